"""The pure SiZer map, against direct sums and its critical values' formulas."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import core, inference
from tests import cases, slow

TIME, EVENT, ENTRY = cases.late_entrants(0, 60)
WEIGHT = np.random.default_rng(0).integers(1, 4, 60)
WIDTHS = np.array([0.1, 0.4])


def small_map(estimand="hazard", **options):
    options.setdefault("time_range", (0.0, TIME.max()))
    return inference.sizer(
        cases.padded(TIME, EVENT, WEIGHT, ENTRY), estimand, bandwidths=WIDTHS, **options
    )


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=3e-3 * np.abs(expected).max())


def survival_before(at):
    return slow.curve("survival", TIME, EVENT, at - 1e-12, weight=WEIGHT, entry=ENTRY)


def at_risk(at):
    return ((at[:, None] > ENTRY) & (at[:, None] <= TIME)) @ WEIGHT


@pytest.mark.parametrize("estimand", ["hazard", "density"])
def test_the_papers_binned_map_equals_the_direct_sums(estimand):
    found = small_map(estimand, smoother="kernel")
    each = EVENT / at_risk(TIME) * (survival_before(TIME) if estimand == "density" else 1)
    for row, h in enumerate(WIDTHS):
        u = (np.asarray(found.times)[:, None] - TIME) / h
        slopes = -u * stats.norm.pdf(u) / h**2
        slope = slopes @ (WEIGHT * each)
        assert_close(found.estimate[row], stats.norm.pdf(u) / h @ (WEIGHT * each))
        assert_close(found.slope[row], slope)
        variance = slopes**2 @ (WEIGHT * each**2) - slope**2 / WEIGHT.sum()
        assert_close(found.standard_error[row] ** 2, variance)
        assert_close(found.effective_size[row], np.exp(-(u**2) / 2) @ (WEIGHT * EVENT))


@pytest.mark.parametrize("estimand", ["hazard", "density"])
@pytest.mark.slow
def test_the_local_linear_map_equals_least_squares_on_events_over_exposure(estimand):
    found, (fine, step) = small_map(estimand), np.linspace(0, TIME.max(), 6001, retstep=True)
    fine = fine[1:] - step / 2
    exposure = step * at_risk(fine) / (survival_before(fine) if estimand == "density" else 1)
    for row, h in enumerate(WIDTHS):
        expected = []
        for t in np.asarray(found.times[:300:20]):
            design, at_events = (np.stack([1 + 0 * x, x - t]) for x in (fine, TIME))
            near, near_events = stats.norm.pdf(fine, t, h), stats.norm.pdf(TIME, t, h)
            inverse = np.linalg.inv(design * near * exposure @ design.T)
            level, slope = inverse @ (at_events * near_events) @ (WEIGHT * EVENT)
            flat = near_events @ (WEIGHT * EVENT) / (near @ exposure)
            observed = (inverse[1] @ at_events * near_events) ** 2 @ (WEIGHT * EVENT)
            modelled = flat * (inverse[1] @ design * near) ** 2 @ exposure
            expected.append((max(level, 0), slope, np.sqrt((observed + 2 * modelled) / 3)))
        for values, column in zip(found[3:6], np.transpose(expected), strict=True):
            assert_close(values[row, :300:20], column)


@pytest.mark.parametrize("threshold", ["pointwise", "blocks", "row"])
@pytest.mark.slow
def test_critical_values_follow_their_formulas(threshold):
    found = jax.tree.map(np.asarray, small_map(threshold=threshold, alpha=0.1))
    size = np.asarray(found.effective_size)
    theta = 2 * stats.norm.cdf(np.sqrt(3 * np.log(401)) * TIME.max() / 400 / (2 * WIDTHS)) - 1
    tests = {
        "pointwise": 1,
        "blocks": WEIGHT.sum() / np.mean(size, axis=1, where=size >= 5),
        "row": 401 * theta,
    }[threshold]
    np.testing.assert_allclose(found.critical_value, stats.norm.ppf((1 + 0.9 ** (1 / tests)) / 2))
    z = np.asarray(found.slope) / np.maximum(found.standard_error, 1e-300)
    np.testing.assert_array_equal(
        found.sign, np.sign(z) * (np.abs(z) > found.critical_value[:, None]) * (size >= 5)
    )


@pytest.mark.slow
def test_weights_equal_repeated_rows_in_any_unit():
    repeated = core.make_sample(
        7 * TIME.repeat(WEIGHT), EVENT.repeat(WEIGHT), entry=7 * ENTRY.repeat(WEIGHT)
    )
    found, expected = inference.sizer(repeated, bandwidths=7 * WIDTHS), small_map(time_range=None)
    np.testing.assert_allclose(found.slope * 49, expected.slope, atol=1e-7)
    np.testing.assert_allclose(found.standard_error * 49, expected.standard_error, rtol=1e-6)


@pytest.mark.slow
def test_a_constant_hazard_gets_colour_about_as_often_as_alpha_allows():
    def is_coloured(key):
        life, censoring = jax.random.exponential(key, (2, 200))
        sample = core.make_sample(jax.numpy.minimum(life, 2 * censoring), life < 2 * censoring)
        return (inference.sizer(sample, points=101, alpha=0.2, rounding="none").sign != 0).any()

    coloured = jax.lax.map(is_coloured, jax.random.split(jax.random.key(0), 200))
    assert np.mean(coloured) == pytest.approx(0.2, abs=3 * np.sqrt(0.2 * 0.8 / 200))


def test_the_maps_threshold_lies_between_one_tests_and_bonferronis_even_far_in_the_tail():
    for alpha in (0.1, 0.01, 1e-5):
        critical = float(small_map(alpha=alpha).critical_value[0])
        assert stats.norm.isf(alpha / 2) < critical < stats.norm.isf(alpha / 2 / 802)
