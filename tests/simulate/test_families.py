"""The usual families of lifetimes."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import simulate

KEY = jax.random.key(0)


def test_true_curves_equal_scipys():
    at, expected = np.array([0.05, 0.5, 2]), stats.weibull_min(2.5, loc=0.1, scale=1.5)
    found = simulate.weibull(2.5, 1.5, shift=0.1)
    np.testing.assert_allclose(found.density(at), expected.pdf(at))
    np.testing.assert_allclose(found.hazard(at), expected.pdf(at) / expected.sf(at))
    np.testing.assert_allclose(found.quantile(0.3), expected.ppf(0.3))


def piecewise_survival(t):
    return np.exp(-0.5 * np.minimum(t, 1) - 2 * np.clip(t - 1, 0, 0.5) - np.maximum(t - 1.5, 0))


FAMILIES = {
    "piecewise": (
        lambda: simulate.piecewise_exponential([0.5, 2, 1], [1, 1.5]),
        piecewise_survival,
    ),
    "uniform": (lambda: simulate.uniform(0.1, 4.0), stats.uniform(0.1, 3.9).sf),
    "mixture": (
        lambda: simulate.mixture([simulate.uniform(0, 1), simulate.weibull(1.0)], [1, 3]),
        lambda t: (stats.uniform.sf(t) + 3 * np.exp(-t)) / 4,
    ),
    "cured": (lambda: simulate.cured(simulate.weibull(1.0), 0.3), lambda t: 0.3 + 0.7 * np.exp(-t)),
    "delayed effect": (
        lambda: simulate.weibull(2.0).with_hazard_ratio(0.5, delay=1.0),
        lambda t: np.exp(-np.minimum(t**2, (1 + t**2) / 2)),
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_has_its_curves_and_quantiles_as_a_pytree(name):
    build, survival = FAMILIES[name]
    at, lifetime = np.array([0.2, 0.9, 1.2, 2.5]), pickle.loads(pickle.dumps(build()))
    curves = jax.jit(lambda x: (x.survival(at), x.density(at), x.quantile(1 - survival(at))))
    slope = (survival(at - 1e-6) - survival(at + 1e-6)) / 2e-6
    np.testing.assert_allclose(curves(lifetime), (survival(at), slope, at), rtol=1e-7)


BY_SUBJECT = {
    "shape": lambda x: simulate.weibull(x),
    "scale": lambda x: simulate.weibull(2.0, x),
    "shift": lambda x: simulate.weibull(2.0, shift=x),
    "alpha": lambda x: simulate.chen(x, 0.7),
    "rate": lambda x: simulate.piecewise_exponential([x]),
    "changes": lambda x: simulate.piecewise_exponential([1.0, x, 2.0], [x, 1.0]),
    "stop": lambda x: simulate.uniform(0.1, x),
    "shares": lambda x: simulate.mixture([simulate.weibull(1.0), simulate.weibull(3.0)], [x, 1]),
    "cured": lambda x: simulate.cured(simulate.weibull(1.0), x),
    "ratio": lambda x: simulate.Lifetime(jnp.square).with_hazard_ratio(x, delay=0.2),
    "delay": lambda x: simulate.weibull(2.0).with_hazard_ratio(0.5, delay=x),
}


@pytest.mark.parametrize("name", BY_SUBJECT)
def test_a_parameter_for_each_subject_gives_each_its_own_lifetime(name):
    @jax.jit
    def values(life):
        return jnp.stack(
            jnp.broadcast_arrays(life.draw(KEY, 3), life.hazard(0.4), life.quantile(0.05))
        )

    levels, build = [0.5, 0.6, 0.9], BY_SUBJECT[name]
    expected = [values(build(x))[:, i] for i, x in enumerate(levels)]
    np.testing.assert_allclose(values(build(levels)).T, expected, rtol=1e-12)
    assert build(np.array(levels)).draw(KEY, 3, np.float32).dtype == np.float32


def test_a_traced_scale_below_zero_gives_draws_that_fail():
    assert np.isnan(jax.jit(lambda x: simulate.weibull(1.0, x).draw(KEY, 3))(-1.0)).all()
