"""The public limits, bands and resampled errors of a curve."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import core, inference
from jaxpresmooth.core import Estimator
from tests import cases

KEY = jax.random.key(0)


@pytest.mark.parametrize("kind", ["frequency", "sampling"])
def test_the_bootstrap_error_of_a_proportion_is_the_textbook_one(kind):
    """Without censoring, S is a weighted proportion."""
    time, weight = np.arange(1.0, 61), np.tile([1.0, 2, 5], 20)
    share = weight[time > 20].sum() / weight.sum()
    squares = weight if kind == "frequency" else weight**2
    expected = np.sqrt(squares @ ((time > 20) - share) ** 2) / weight.sum()
    sample = cases.padded(time, np.ones(60), weight, weight_kind=kind)
    found = inference.standard_error(Estimator(), sample, 20.0, key=KEY, resamples=5000)
    assert found == pytest.approx(expected, rel=0.04)  # four Monte Carlo errors


def test_the_bootstrap_redraws_events_and_keeps_unknown_ones():
    """With one time and a constant p̂, F is the share of events among the 40 known rows."""
    event = np.r_[np.ones(10), np.zeros(30), np.full(20, np.nan)]
    estimator, sample = (
        Estimator("distribution", np.inf, presmoother="dikta"),
        cases.padded(np.ones(60), event),
    )
    found = inference.standard_error(estimator, sample, 1.0, key=KEY, resamples=5000)
    assert found == pytest.approx(np.sqrt(0.25 * 0.75 / 40), rel=0.04)


def test_a_band_has_the_critical_value_of_a_brownian_bridge():
    time, shares = np.arange(1.0, 2001), np.linspace(0.1, 0.9, 9)
    sample, classical = core.make_sample(time, np.ones(2000)), Estimator(presmoother="none")
    lower, upper = inference.band(
        KEY, classical, sample, 2000 * shares, scale="linear", resamples=4000, bins=128
    )
    spread = np.sqrt(shares * (1 - shares))
    covariance = np.minimum.outer(shares, shares) - np.outer(shares, shares)
    bridge = np.random.default_rng(0).multivariate_normal(np.zeros(9), covariance, 10**5)
    critical = np.quantile(np.abs(bridge / spread).max(axis=1), 0.95)
    np.testing.assert_allclose((upper - lower) / 2, critical * spread / 2000**0.5, rtol=0.04)


def test_undersmoothing_covers_where_a_wide_bandwidth_does_not():
    """Nobody is censored early, so a constant p̂ is badly biased there."""
    rng = np.random.default_rng(5)
    life, censoring = rng.exponential(1, (400, 64)), 0.4 + rng.exponential(0.3, (400, 64))

    def coverage(undersmooth):
        def limits(time, event):
            sample = core.make_sample(time, event)
            return inference.interval(Estimator("S", jnp.inf), sample, 0.3, undersmooth=undersmooth)

        lower, upper = jax.jit(jax.vmap(limits))(np.minimum(life, censoring), life < censoring)
        return np.mean((np.array(lower) <= np.exp(-0.3)) & (np.exp(-0.3) <= np.array(upper)))

    assert coverage(undersmooth=False) < 0.6
    assert coverage(undersmooth=True) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 400)


def test_errors_have_finite_gradients_and_degenerate_samples_have_finite_limits():
    time, event = cases.lifetimes(6, digits=1)

    sample = cases.padded(time, event)

    def width(bandwidth, event):
        rows = core.with_event(sample, event)
        lower, upper = inference.interval(Estimator("S", bandwidth), rows, np.array([0, 0.5, 9]))
        return jnp.sum(upper - lower)

    event = sample.event
    program = jax.jit(jax.value_and_grad(width))
    assert all(cases.all_finite(program(0.1, e)) for e in (event, 0 * event, 1 + 0 * event))
