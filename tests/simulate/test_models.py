import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import simulate

KEY, N = jax.random.key(0), 40_000
# Each with the shares censored and missing that its paper prints.
MODELS = {
    "2013 I": (lambda: simulate.paper_2013("I"), 0.48, 0),
    "2013 II": (lambda: simulate.paper_2013("II"), 0.73, 0),
    "2013 III": (lambda: simulate.paper_2013("III"), 0.71, 0),
    "2013 IV": (lambda: simulate.paper_2013("IV"), 0.41, 0),
    "2003 1": (lambda: simulate.paper_2003(1), 0.33, 0),
    "2003 4": (lambda: simulate.paper_2003(4), 0.33, 0),
    "missing 1": (lambda: simulate.paper_missing(1, 0.3), 0.3, 0.38),
    "missing 2": (lambda: simulate.paper_missing(2, 0.25, 0.19), 0.25, 0.19),
    "missing 3": (lambda: simulate.paper_missing(3, 0.15, 0.35), 0.15, 0.35),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_draws_have_the_papers_shares_and_the_models_distribution(name):
    build, censored, missing = MODELS[name]
    model = build()

    @jax.jit
    def draw():
        time, event = model.draw(KEY, N)
        return event, model.event_probability(time), model.observed.distribution(time)

    event, p, levels = map(np.asarray, draw())
    known = ~np.isnan(event)
    # The papers print two digits, and the 2003 report "0.32 to 0.34".
    assert 1 - p.mean() == pytest.approx(censored, abs=0.015)
    assert 1 - known.mean() == pytest.approx(missing, abs=0.015)
    assert np.mean(event[known] - p[known]) == pytest.approx(0, abs=0.01)
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_true_curves_equal_scipys():
    at, expected = np.array([0.05, 0.5, 2]), stats.weibull_min(2.5, loc=0.1, scale=1.5)
    found = simulate.weibull(2.5, 1.5, shift=0.1)
    np.testing.assert_allclose(found.density(at), expected.pdf(at))
    np.testing.assert_allclose(found.hazard(at), expected.pdf(at) / expected.sf(at))
    np.testing.assert_allclose(found.quantile(0.3), expected.ppf(0.3))


def test_true_curves_have_their_limits_at_time_zero():
    assert simulate.weibull(1.0).hazard(0.0) == 1
    assert simulate.paper_2013("I").event_probability(0.0) == pytest.approx(1)


def test_a_cumulative_hazard_is_enough_for_a_model_of_ones_own():
    levels = np.array([1e-6, 0.5, 0.999])
    found = simulate.Lifetime(lambda t: jnp.log1p(t**3)).quantile(levels)
    np.testing.assert_allclose(found, stats.fisk(3).ppf(levels), rtol=1e-12)


def test_the_first_missing_simulation_has_its_printed_event_probability():
    at = np.array([0.2, 0.9])
    np.testing.assert_allclose(
        simulate.paper_missing(1, 0.1).event_probability(at), 12 * 0.9 / 11 * (1 - at**2 / 4)
    )


@pytest.mark.parametrize("arguments", [(4, 0.2), (1, 0.05), (2, 0.2), (3, 0.2, 0.7)])
def test_impossible_simulations_are_refused(arguments):
    with pytest.raises(ValueError, match="imulation"):
        simulate.paper_missing(*arguments)


def test_the_cured_have_infinite_times_and_are_censored():
    cured = simulate.Lifetime(lambda t: jnp.minimum(t, 1))
    assert cured.quantile(jnp.array([0.5, 0.7])).tolist() == pytest.approx([np.log(2), np.inf])
    time, event = simulate.Model(cured, simulate.Lifetime(lambda t: 0 * t)).draw(
        jax.random.key(0), 4000
    )
    np.testing.assert_array_equal(event, time <= 1)
    np.testing.assert_array_equal(event, np.isfinite(time))
    assert event.mean() == pytest.approx(1 - np.exp(-1), abs=0.025)
    assert np.isnan(simulate.Lifetime(lambda t: jnp.nan * t).quantile(0.5))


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


def test_subjects_lifetimes_broadcast_against_times_and_share_one_scale_of_censoring():
    rates, at = np.array([1.0, 4.0]), np.array([[0.5], [1.0], [2.0]])
    life = simulate.weibull(1.0).with_hazard_ratio(rates)
    np.testing.assert_allclose(life.survival(at), np.exp(-at * rates))
    # A censoring rate of 2 censors 2/3 and 1/3.
    model = simulate.Model(life, simulate.weibull(1.0)).with_censored_share(0.5)
    assert model.censoring.hazard(1.0) == pytest.approx(2, rel=1e-3)


def test_censoring_is_solved_for_a_share_or_left_out():
    model = simulate.Model(simulate.weibull(1.0), simulate.weibull(1.0))
    # A censoring rate of c censors c/(1 + c).
    rate = jax.jit(lambda share: model.with_censored_share(share).censoring.hazard(1.0))(0.75)
    assert rate == pytest.approx(3, rel=1e-4)
    assert simulate.Model(simulate.weibull(1.0), None).draw(KEY, 100)[1].all()
    with pytest.raises(ValueError, match="above the cured share"):
        simulate.Model(simulate.cured(model.lifetime, 0.5), model.censoring).with_censored_share(
            0.3
        )


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: simulate.weibull(1.0, -2.0), "scale must be positive"),
        (lambda: simulate.Lifetime(lambda t: jnp.exp(-t)), "survival function"),
        (lambda: simulate.Lifetime(simulate.weibull(2.0, 500.0).survival), "survival function"),
        (lambda: simulate.uniform(2.0, 1.0), "stop - start"),
        (lambda: simulate.piecewise_exponential([1, 2], [1, 2]), "one fewer"),
        (lambda: simulate.cured(simulate.weibull(1.0), 30), "at most 1"),
        (lambda: simulate.weibull(1.0, [1, 2]).draw(KEY, 3), "scale must be one number, or one"),
        (lambda: simulate.weibull(1.0, np.ones((3, 1))).draw(KEY, 3), "scale must be one number"),
        (lambda: simulate.weibull([1, 2]).survival(np.ones(3)), r"shape \(2,\), times \(3,\)"),
        (lambda: simulate.weibull("two"), "shape must be a number"),
        (lambda: simulate.uniform([0, 1], [2, 3, 4]), "start and stop"),
        (lambda: simulate.paper_2013("I").with_censored_share([0.2, 0.4]), "share must be one"),
    ],
)
def test_impossible_lifetimes_are_refused(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_a_traced_scale_below_zero_gives_draws_that_fail():
    assert np.isnan(jax.jit(lambda x: simulate.weibull(1.0, x).draw(KEY, 3))(-1.0)).all()
