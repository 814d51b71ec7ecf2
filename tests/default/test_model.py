"""The default's hazard model, as a pure function."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core
from jaxpresmooth._methods._default import _exposure, _laplace, _posterior
from jaxpresmooth._variance import _limits
from jaxpresmooth._variance._classical import Classical
from tests import cases

AT = np.array([0.3, 0.6, 1.0])


@jax.jit
def curves(sample, at):
    estimator, status = bandwidths.auto(sample, "hazard")
    found = [dataclasses.replace(estimator, estimand=e)(sample, at) for e in "Sh"]
    return jnp.stack(found), estimator.smoothing, status


def dense_covariance(prior):
    """Of the log hazards, by writing each as a sum of the independent terms."""
    size = len(prior.gap)
    level, slope, rows = np.eye(size + 2)[0], np.eye(size + 2)[1], []
    for k in range(size):
        rows.append(level)
        level = prior.memory[k] * level + prior.gap[k] * slope
        slope = prior.decay[k] * slope + np.eye(size + 2)[k + 2]
    return (
        np.array(rows) * np.r_[prior.first_level, prior.first_slope, prior.noise] @ np.array(rows).T
    )


@pytest.mark.parametrize("library", [np, jnp], ids=["NumPy", "JAX"])
@pytest.mark.parametrize("size", [0.5, 10, 1e5])
def test_laplaces_method_finds_the_mode_its_variance_and_the_evidence(size, library):
    z, rng = np.linspace(-1, 1, 12), np.random.default_rng(1)
    at_risk = size * np.linspace(2, 0.1, 12)
    events = rng.poisson(at_risk * np.exp(np.sin(3 * z))).astype(float)

    def both(memory, noise):
        columns = (
            np.full(12, memory),
            rng.uniform(0.1, 0.3, 12),
            np.full(12, 0.8),
            np.full(12, noise),
        )
        prior = _laplace.Prior(*columns, np.array(3.0), np.array(2.0))
        precision = np.linalg.inv(dense_covariance(prior))
        mode = optimize.root(
            lambda f: events - at_risk * np.exp(f) - precision @ f, np.sin(3 * z)
        ).x
        covariance = np.linalg.inv(precision + np.diag(at_risk * np.exp(mode)))
        fit = events @ mode - at_risk @ np.exp(mode) - mode @ precision @ mode / 2
        data = jax.tree.map(library.asarray, (prior, events, at_risk))
        ours = _laplace.start_at(_laplace.first_guess(*data[1:]))
        step = _laplace.newton_step if library is np else jax.jit(_laplace.newton_step)
        for _ in range(12):
            ours = step(*data, ours)
        evidence = float(_laplace.log_evidence_of(ours, *data[1:]))
        ours = jax.tree.map(np.asarray, ours)
        np.testing.assert_allclose(ours.log_hazard, mode, atol=1e-6)
        np.testing.assert_allclose(ours.variance, np.diag(covariance), rtol=1e-5)
        rises = np.diag(np.diff(np.diff(covariance, axis=0), axis=1))
        np.testing.assert_allclose(ours.rise_variance[:-1], rises, rtol=1e-5)
        return evidence - fit - np.linalg.slogdet(covariance @ precision)[1] / 2

    assert both(1.0, 0.5) == pytest.approx(both(0.7, 9.0), abs=1e-5)


def test_time_at_risk_is_the_integral_of_each_nodes_hat():
    nodes, time, weight = np.array([1.0, 2, 4, 8]), np.array([0.5, 1.5, 4, 7]), np.arange(1.0, 5)

    def hat(k):
        return lambda t: np.interp(t, nodes, np.eye(4)[k]) * weight[time > t].sum()

    expected = [integrate.quad(hat(k), 0, 8, points=[*nodes, *time])[0] for k in range(4)]
    np.testing.assert_allclose(_exposure._time_at_risk(nodes, time, weight, 0 * time), expected)


@pytest.mark.parametrize("digits", [None, 1])
@pytest.mark.slow
def test_order_padding_units_and_repeats_change_nothing(digits):
    time, event = cases.lifetimes(0, 30, digits=digits)
    counts, order = np.arange(30) % 2 + 1, np.random.default_rng(0).permutation(45)
    expected, width, status = curves(cases.padded(time, event, counts), AT)
    repeated = cases.padded(*(np.repeat(x, counts)[order] for x in (86400 * time, event)))
    found, in_seconds, _ = curves(repeated, 86400 * AT)
    np.testing.assert_allclose(found * np.array([[1.0], [86400]]), expected, rtol=1e-7)
    assert (int(status), float(in_seconds)) == (0, pytest.approx(86400 * float(width)))


@pytest.mark.parametrize(("digits", "copies"), [(None, 1), (1, 1), (None, 40), (1, 40)])
def test_jax_and_numpy_give_the_same_curves(digits, copies):
    time, event = cases.lifetimes(3, digits=digits)
    found = curves(cases.padded(time, event, np.full(50, copies)), AT)[0]
    for pure, estimand in zip(found, "Sh", strict=True):
        fit = jps.presmooth(time, event, weight=np.full(50, copies), estimand=estimand)
        np.testing.assert_allclose(fit(AT), pure, rtol=1e-7)


@pytest.mark.slow
def test_the_estimator_fits_itself_to_another_sample():
    first, second = (cases.padded(*cases.lifetimes(seed, shapes=(1 + seed, 1))) for seed in (0, 2))
    estimator = bandwidths.auto(first, "hazard").estimator
    np.testing.assert_allclose(estimator(second, AT), curves(second, AT)[0][1])


@pytest.mark.parametrize("estimand", ["survival", "cumulative_hazard"])
@pytest.mark.slow
def test_the_presmoothed_sample_has_the_defaults_step_curve(estimand):
    sample = cases.padded(*cases.lifetimes(1, digits=1))
    estimator = bandwidths.auto(sample, estimand).estimator
    found = getattr(core, estimand)(estimator.presmooth(sample), AT)
    np.testing.assert_allclose(
        found, jps.presmooth(*cases.lifetimes(1, digits=1), estimand=estimand)(AT)
    )


@pytest.mark.parametrize(
    ("time", "event", "status"),
    [
        ([1], [1], 6),
        ([0, 0], [1, 1], 6),
        ([2, 2, 2], [1, 0, 1], 6),
        ([1, 2, 3], [0, 0, 0], 5),
        ([0, 0, 1e9], [1, 1, 0], 0),
    ],
)
def test_degenerate_samples_get_finite_curves_and_a_status(time, event, status):
    found = curves(cases.padded(time, event), AT)
    assert cases.all_finite((found[0][0], found[1:]))
    np.testing.assert_array_equal(np.isfinite(found[0][1]), max(time) >= AT)
    assert found[2] == status


def test_a_fit_that_is_stopped_early_says_so(monkeypatch):
    time, event = cases.lifetimes(0, 100, shapes=(6, 4))
    monkeypatch.setattr(_posterior, "_SMOOTH_STEPS", 1)
    with pytest.warns(jps.PresmoothWarning, match="did not converge"):
        fit = jps.presmooth(time, event)
    np.testing.assert_allclose(fit(AT), jps.presmooth(time, event, presmoothing="none")(AT))


@pytest.mark.slow
def test_a_large_float32_sample_shows_a_narrow_spike_and_a_heavy_tail():
    def hazard(t):
        return 0.5 + 0.1 * stats.norm.pdf(t, 0.8, 0.02)

    # Quasi-random, so that what is left is the method's bias.
    grid, draws = np.linspace(0, 40, 400001), stats.qmc.Sobol(2, seed=0).random(2**17).T
    life = np.interp(-np.log(draws[0]), np.cumsum(hazard(grid)) / 10000, grid)
    censoring, at = -2 * np.log(draws[1]), np.linspace(0.6, 1, 21, dtype="float32")
    sample = core.make_sample(np.minimum(life, censoring).astype("float32"), life < censoring)
    found, _, status = curves(sample, at)
    assert (found.dtype, status) == ("float32", 0)
    np.testing.assert_allclose(found[1], hazard(at), rtol=0.06)

    tail = stats.lognorm(4, scale=np.e**3)
    at = tail.ppf(np.linspace(0.01, 0.99, 21)).astype("float32")
    sample = core.make_sample(tail.ppf(draws[0]).astype("float32"), life > 0)
    np.testing.assert_allclose(curves(sample, at)[0][1], tail.pdf(at) / tail.sf(at), rtol=0.06)


def test_one_absurd_time_does_not_move_the_hazard():
    time, event = cases.lifetimes(5, 63)
    plain, spoilt = (
        curves(cases.padded(np.append(time, x), np.append(event, 0)), AT) for x in (3, 1e7)
    )
    assert spoilt[2] == 0
    np.testing.assert_allclose(spoilt[0][1, :2], plain[0][1, :2], rtol=0.25)


@pytest.mark.slow
def test_the_whole_method_is_differentiable_and_its_error_is_near_its_jackknife():
    time, event = cases.lifetimes(4, 64)
    direction = np.random.default_rng(4).normal(size=64)

    estimator = bandwidths.auto(cases.padded(time, event), "hazard").estimator

    @jax.jit
    @jax.value_and_grad
    def with_slopes(weight):
        return estimator(core.make_sample(time, event, weight), AT[1])

    def hazard(weight):
        return with_slopes(weight)[0]

    # Below a weight of 1 a row is one lighter subject, so the derivative is taken above that.
    weight = np.full(64, 1.01)
    slopes = with_slopes(weight)[1]
    assert float(slopes @ direction) == pytest.approx(
        float(cases.finite_difference(hazard, weight, direction)), rel=1e-4
    )
    error = jps.presmooth(time, event, estimand="hazard").standard_error(AT[1])
    # The posterior also allows for bias, so its error is the larger.
    assert 0.9 < error / np.linalg.norm(slopes) < 1.5


@pytest.mark.parametrize("events", [0, 3, 10, 30, 57, 60])
def test_without_censoring_the_limits_are_jeffreyss_or_at_the_ends_the_exact_ones(events):
    share = np.array(events / 60)
    counts = Classical(share, share * (1 - share) / 60, np.array(1 / 60))
    expected = {0: (0, 1 - 0.025 ** (1 / 60)), 60: (0.025 ** (1 / 60), 1)}.get(
        events, stats.beta.ppf([0.025, 0.975], events + 0.5, 60.5 - events)
    )
    found = _limits.probability_limits(counts, stats.norm.ppf(0.975))
    # The cube root is least exact for a count of 0, where it is 1.3% short.
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_count_has_gamma_limits():
    counts = Classical(np.array([0, 0.07]), np.array([0, 0.0007]), np.full(2, 0.01))
    lower, upper = _limits.hazard_limits(counts, stats.norm.ppf(0.975))
    np.testing.assert_allclose(100 * lower, [0, stats.gamma.ppf(0.025, 7.5)], rtol=0.005)
    np.testing.assert_allclose(100 * upper, stats.gamma.ppf(0.975, [1, 7.5]), rtol=0.01)


@pytest.mark.parametrize("points", [1, 5, 200])
def test_the_bands_critical_values_are_those_of_simulated_processes(points):
    noise, level = np.random.default_rng(0).normal(size=(20000, 200)), np.array(0.95)
    variances = np.geomspace(1, 40, points)
    walk = np.cumsum(noise[:, :points] * np.sqrt(np.diff(variances, prepend=0)), axis=1)
    expected = np.quantile(np.abs(walk / np.sqrt(variances)).max(axis=1), 0.95)
    assert _limits.step_critical(np.diff(np.log(variances)), level) == pytest.approx(
        expected, abs=0.08
    )

    at = np.linspace(50, 150, points)
    weights = stats.norm.pdf(np.arange(200)[:, None], at, 10)
    smooth = noise @ (weights / np.linalg.norm(weights, axis=0))
    expected = np.quantile(np.abs(smooth).max(axis=1), 0.95)
    assert _limits.smooth_critical(at / (10 * 2**0.5), level) == pytest.approx(expected, abs=0.08)
