import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import core
from jaxpresmooth._numerics._minimise import minimise
from jaxpresmooth.bandwidths._mixture import mixture_roughness
from jaxpresmooth.bandwidths._pilots import (
    cross_validation_pilot,
    lifetime_density_pilot,
    prediction_error,
    time_density_pilot,
)
from jaxpresmooth.core import _kernels
from jaxpresmooth.core._binning import bin_sample, time_quantile
from jaxpresmooth.core._kernels import as_kernel
from tests import cases, slow

BIWEIGHT = as_kernel("biweight")


def digest_of(sample):
    return bin_sample(sample, (0.2, 0.8))[0]


def test_kernel_constants_equal_the_fractions_worked_by_hand():
    found = [
        _kernels.second_moment(BIWEIGHT),
        _kernels.variance_gain(BIWEIGHT),
        *(_kernels.roughness(BIWEIGHT, derivative) for derivative in range(3)),
    ]
    np.testing.assert_allclose(found, [1 / 7, 25 / 231, 5 / 7, 15 / 7, 45 / 2], rtol=1e-13)


@pytest.mark.parametrize("ratio", [0.01, 0.4, 1.0, 2.5])
def test_combined_roughness_is_that_of_the_convolution(ratio):
    u, step = np.linspace(-4, 4, 16001, retstep=True)
    convolution = np.convolve(slow.kernel(u), slow.kernel(u / ratio) / ratio) * step
    found = _kernels.combined_roughness(BIWEIGHT, jnp.asarray(ratio))
    assert found == pytest.approx(np.sum(convolution**2) * step, rel=1e-5)


@pytest.mark.parametrize("level", [0, 0.2, 0.37, 1])
def test_quantiles_treat_weights_as_repeated_rows(level):
    time, event = cases.lifetimes(0, digits=1)
    weight = np.random.default_rng(0).integers(0, 4, 50)
    found = time_quantile(cases.padded(time, event, weight), jnp.asarray(level, float))
    assert found == pytest.approx(np.quantile(time.repeat(weight), level), abs=1e-12)


@pytest.mark.parametrize("bandwidth", [0.01, 0.23, 3.0])
def test_leave_one_out_equals_the_slow_version(bandwidth):
    time, event = cases.lifetimes(1, digits=2)
    binned = digest_of(cases.padded(time, event))
    found = prediction_error(binned.fine, (bandwidth + 1e-3) / binned.unit, BIWEIGHT)
    found += binned.fine.weight @ (binned.fine.event * (1 - binned.fine.event))
    assert found == pytest.approx(slow.leave_one_out_error(time, event, bandwidth + 1e-3))


@pytest.mark.parametrize("group", cases.GROUPS)
@pytest.mark.parametrize("kernel", ["biweight", "triweight"])
def test_the_cross_validation_pilot_on_alloauto(group, kernel):
    binned = digest_of(cases.padded(*cases.alloauto(group)))
    found = cross_validation_pilot(binned, None, as_kernel(kernel)) * binned.unit
    assert round(float(found), 2) == cases.EXPECTED[group]["selectors"][kernel]["cv_pilot"]


def _rosenbrock(x, a):
    return (a - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2


def test_the_optimiser_and_its_implicit_derivatives():
    # The minimum is at (a, a²).
    def second(a):
        return minimise(_rosenbrock, jnp.array([-1.0, 1.0]), a).parameters[1]

    found = [f(1.5) for f in (second, jax.grad(second), jax.grad(jax.grad(second)))]
    np.testing.assert_allclose(found, [2.25, 3, 2], rtol=1e-9)


def _roughness(density, lower, upper, order):
    at, step = np.linspace(lower - 0.01, upper + 0.01, 2001, retstep=True)
    inside = (at[:-order] + order * step / 2 > lower) & (at[:-order] + order * step / 2 < upper)
    return np.sum((np.diff(density(at), order) / step**order)[inside] ** 2) * step


def test_the_density_pilots_follow_their_formulas_when_one_weibull_fits():
    rng = np.random.default_rng(2)
    life, censoring = rng.weibull(3, 250), 1.2 * rng.weibull(3, 250)
    time = np.sort(np.minimum(life, censoring))
    event = np.isin(time, life).astype(float)
    lower, upper = np.quantile(time, [0.2, 0.8])
    f = stats.weibull_min(
        *stats.weibull_min.fit(stats.CensoredData.right_censored(time, event == 0), floc=0)
    ).pdf
    h = stats.weibull_min(*stats.weibull_min.fit(time, floc=0)).pdf
    ratio = slow.curve("survival", time, event, time) / (1 - np.arange(250) / 250)
    variance = np.mean(ratio**2 * event * (time > lower) * (time < upper))
    expected = [
        (45 / 2 * 7 / (250 * _roughness(h, lower, upper, 3))) ** (1 / 7),
        (45 / 2 * 7 * variance / (250 * _roughness(f, lower, upper, 3))) ** (1 / 7),
        (5 / 7 * 49 * variance / (250 * _roughness(f, lower, upper, 2))) ** (1 / 5),
    ]
    binned = digest_of(cases.padded(time, event, size=256))
    found = [
        time_density_pilot(binned, None, BIWEIGHT),
        lifetime_density_pilot(binned, None, BIWEIGHT, for_curvature=True),
        lifetime_density_pilot(binned, None, BIWEIGHT, for_curvature=False),
    ]
    np.testing.assert_allclose(np.array(found) * binned.unit, expected, rtol=5e-3)


@pytest.mark.parametrize("start", [None, [1.5, 1, 8, 1, 2, 2, 0.4, 0.4]], ids=["own", "given"])
def test_the_mixture_sees_a_bump(start):
    parts = stats.weibull_min(1.5), stats.weibull_min(9)
    levels = (np.arange(4000) + 0.5) / 4000
    time = np.append(parts[0].ppf(levels), parts[1].ppf(levels[1::2]))
    binned = digest_of(core.make_sample(time, np.ones(6000)))
    start = None if start is None else jnp.array(start)
    found = mixture_roughness(binned, start, of_lifetimes=False, points=100)[0] / binned.unit**5
    truth = _roughness(
        lambda t: (2 * parts[0].pdf(t) + parts[1].pdf(t)) / 3, *np.quantile(time, [0.2, 0.8]), 2
    )
    assert found == pytest.approx(truth, rel=0.05)
