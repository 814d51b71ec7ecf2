"""The selector of a bandwidth for each time."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core, inference
from tests import cases


@pytest.mark.slow
def test_the_varying_bandwidth_follows_theory_and_stays_bounded():
    sample = core.make_sample(*cases.lifetimes(0, 10**5, shapes=(4, 8)))
    overall = bandwidths.plugin(sample, weight_quantiles=(0.2, 0.9))  # α is 0 inside
    varying = bandwidths.varying(sample, overall, weight_quantiles=(0.2, 0.9))
    with pytest.raises(ValueError, match="what plugin chose for the hazard"):
        bandwidths.varying(sample, overall, "hazard")

    def hazards(t):
        return 4 * t**3, 8 * t**7 / 1.2**8

    theory = inference.asymptotic_error(
        lambda t: hazards(t)[0] / sum(hazards(t)),
        lambda t: jnp.exp(-(t**4) - (t / 1.2) ** 8),
        varying.times,
        0,
        10**5,
    ).optimal_bandwidth
    assert np.median(np.abs(np.log(varying.values / theory))) < 0.25
    assert theory.max() > 5 * overall.presmoothing > varying.values.max()


@pytest.mark.x64_off
@pytest.mark.slow
def test_a_varying_bandwidth_narrows_at_a_bump_and_finds_it_better():
    grid = np.linspace(0, 9, 9001)
    hazard = 0.3 + 3 * np.exp(-(((grid - 0.6) / 0.08) ** 2))
    time = np.interp(
        np.random.default_rng(0).exponential(size=1000), np.cumsum(hazard) / 1000, grid
    )
    fit = jps.presmooth(time, time < 9, estimand="h", bandwidth="varying", presmoothing="none")
    constant = jps.presmooth(
        time, time < 9, estimand="h", bandwidth=fit.bandwidth.smoothing, presmoothing="none"
    )
    at, values = fit.bandwidth.varying
    assert np.interp(0.6, at, values) < fit.bandwidth.smoothing < np.interp(3, at, values)
    errors = [np.mean((one(grid[:4000:20]) - hazard[:4000:20]) ** 2) for one in (fit, constant)]
    assert errors[0] < errors[1]
