import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import core, inference
from jaxpresmooth.core import Estimator
from tests import cases, slow

AT = np.array([0.3, 0.6, 1.0])
KEY = jax.random.key(0)


def by_finite_differences(curve, weight, squares):
    slopes = [cases.finite_difference(curve, weight, row) for row in np.eye(len(weight))]
    return np.sqrt(squares @ np.square(slopes))


@pytest.mark.parametrize("estimand", ["survival", "cumulative_hazard", "density", "hazard"])
@pytest.mark.parametrize("kind", ["frequency", "sampling"])
@pytest.mark.slow
def test_the_error_is_the_jackknife_of_the_slow_estimator(estimand, kind):
    time, event, entry = cases.late_entrants(1, 30)
    weight = np.random.default_rng(1).integers(1, 4, 30) * (1 if kind == "frequency" else 0.37)

    def curve(w):
        p = slow.event_probability(time, event, 0.4, w)
        return slow.curve(estimand, time, p, AT, 0.5, w, entry)

    expected = by_finite_differences(curve, weight, weight if kind == "frequency" else weight**2)
    sample = cases.padded(time, event, weight, entry, weight_kind=kind)
    found = inference.standard_error(Estimator(estimand, 0.4, 0.5), sample, AT)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        Estimator("survival", 0.4, presmoother="local_linear"),
        Estimator("survival", presmoother="logistic"),
        Estimator("survival", presmoother="given"),
        Estimator("hazard", 0.4, 0.5, presmoother="product"),
        Estimator("survival", core.Subdensities(0.5, 0.6, 0.7), presmoother="dikta"),
        Estimator("cumulative_hazard", 0.5, presmoother="ipw"),
    ],
    ids=lambda estimator: estimator.presmoother,
)
@pytest.mark.slow
def test_every_presmoother_is_differentiated_through(estimator):
    time, event = cases.lifetimes(2, 30, digits=2)
    if estimator.presmoother in ("dikta", "ipw", "logistic"):
        event[::4] = np.nan
    event = 0.2 + event / 2 if estimator.presmoother == "given" else event
    curve = jax.jit(lambda w: estimator(core.make_sample(time, event, w), AT))
    expected = by_finite_differences(curve, np.ones(30), np.ones(30))
    found = inference.standard_error(estimator, cases.padded(time, event), AT)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_at_bandwidth_0_the_jackknife_is_greenwoods_formula():
    time, event = cases.lifetimes(3, digits=1)
    sample, at = cases.padded(time, event), np.linspace(0, 1, 99)  # more points than rows
    distinct, steps = slow.increments(time, event)
    at_risk = (time >= distinct[:, None]).sum(axis=1)
    terms = np.where(distinct <= at[:, None], steps / (at_risk * (1 - steps) + 1e-300), 0)
    greenwood = slow.curve("survival", time, event, at) * np.sqrt(terms.sum(axis=1))
    np.testing.assert_allclose(inference.standard_error(Estimator(), sample, at), greenwood, 1e-10)


@pytest.mark.parametrize(
    ("estimator", "late"),
    [
        (Estimator("survival", 0.2), True),
        (Estimator("survival", 0.6, tie_limit=4.0), True),
        (Estimator("cumulative_hazard", 0.3, presmoother="ipw"), False),
        (Estimator("hazard", 0.2, 0.3, boundary="left"), False),
    ],
    ids=["late entry", "tie limit", "missing events", "hazard"],
)
@pytest.mark.slow
def test_the_binned_error_is_within_two_percent_of_the_exact_one(estimator, late):
    time, event, entry = cases.late_entrants(4, 4000)
    if estimator.presmoother == "ipw":
        event[::3] = np.nan
    weight = np.random.default_rng(4).uniform(0.5, 2, 4000)
    sample = core.make_sample(time, event, weight, entry if late else None, weight_kind="sampling")
    rows = np.array([40, 400, 1000, 2000, 3000, 3600, 3950])
    exact = inference.standard_error(estimator, sample, sample.time[rows], bins=None)
    whole = inference.standard_error(estimator, sample, sample.time, bins=512)
    np.testing.assert_allclose(whole[rows], exact, rtol=0.02)


@pytest.mark.slow
def test_a_whole_curves_memory_is_linear():
    def scratch(n):
        rows = jax.ShapeDtypeStruct((n,), float)
        program = jax.jit(
            lambda t, e: inference.standard_error(
                Estimator("survival", 0.1), core.make_sample(t, e), t, bins=16
            )
        )
        return program.lower(rows, rows).compile().memory_analysis().temp_size_in_bytes

    assert scratch(10**6) < 100 * 8 * 10**6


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


@pytest.mark.parametrize(
    "estimator",
    [
        Estimator("distribution", 0.3, tie_limit=2.0),
        Estimator("cumulative_hazard", 0.3),
        Estimator("hazard", 0.3, 0.4, boundary="both"),
    ],
    ids=lambda estimator: estimator.estimand,
)
@pytest.mark.slow
def test_closed_influences_equal_autodiff_with_causes_entry_and_clusters(estimator):
    time, event, entry = cases.late_entrants(4, 60)
    rows = np.arange(60)
    sample = core.make_sample(
        time.round(1) + 0.1, event, 1 + rows % 3, entry, cause=rows % 2, cluster=rows // 3
    )
    by_autodiff = jax.jit(lambda s: inference.jackknife(lambda x: estimator(x, AT), s))(sample)
    found = inference.standard_error(estimator, sample, AT)
    np.testing.assert_allclose(found, np.sqrt(np.diag(by_autodiff)), rtol=1e-9)
