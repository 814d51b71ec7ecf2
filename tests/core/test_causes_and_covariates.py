import jax
import numpy as np
import pytest

from jaxpresmooth import bandwidths, core, inference
from jaxpresmooth.bandwidths._covariate import prediction_errors
from jaxpresmooth.core import Estimator
from jaxpresmooth.core._kernels import as_kernel
from tests import cases, slow

TIME, EVENT, ENTRY = cases.late_entrants(0, 64)
TIME = np.ceil(20 * TIME) / 20
CAUSE = EVENT * (1 + np.arange(64) % 3)
X = np.random.default_rng(0).normal(size=64)
AT = np.array([0.3, 0.6, 1.0, 1.5])


def slow_incidence(own, any_cause, weight=None):
    distinct, steps = slow.increments(TIME, any_cause, weight, ENTRY)
    masses = np.append(1, np.cumprod(1 - steps)[:-1]) * slow.increments(TIME, own, weight, ENTRY)[1]
    return np.array([masses[distinct <= t].sum() for t in AT])


@pytest.mark.parametrize("bandwidth", [0, 0.3, np.inf])
def test_a_causes_curves_equal_the_slow_ones(bandwidth):
    sample = core.make_sample(TIME, EVENT, entry=ENTRY, cause=CAUSE == 1)
    own, any_cause = (slow.event_probability(TIME, x * 1.0, bandwidth) for x in (CAUSE == 1, EVENT))
    found = Estimator("distribution", bandwidth)(sample, AT)
    np.testing.assert_allclose(found, slow_incidence(own, any_cause), rtol=1e-12)
    for estimand in ("cumulative_hazard", "hazard"):
        expected = slow.curve(estimand, TIME, own, AT, 0.4, entry=ENTRY)
        np.testing.assert_allclose(Estimator(estimand, bandwidth, 0.4)(sample, AT), expected, 1e-12)


def test_unknown_causes_are_shared_out_as_the_known_ones_nearby_are():
    is_known = (np.arange(64) % 4 > 0) | (EVENT == 0)
    share = slow.event_probability(TIME, (CAUSE == 1) * 1.0, 2.0, EVENT * is_known)
    own = np.where(is_known, CAUSE == 1, share)
    sample = core.make_sample(
        TIME, EVENT, entry=ENTRY, cause=np.where(is_known, CAUSE == 1, np.nan)
    )
    found = Estimator("distribution", cause_bandwidth=2.0)(sample, AT)
    np.testing.assert_allclose(found, slow_incidence(own, EVENT), rtol=1e-12)
    assert np.isnan(core.distribution(sample, 9.0))


@pytest.mark.parametrize("presmoother", ["kernel", "dikta", "ipw"])
@pytest.mark.parametrize("bandwidth", [0.0, 0.06, 0.5])
def test_survival_and_the_incidences_sum_to_1(presmoother, bandwidth):
    event = np.where((np.arange(64) % 5 == 0) & (presmoother != "kernel"), np.nan, EVENT)
    causes = np.where(np.arange(64) % 7 == 0, np.nan, np.arange(1, 4)[:, None] == CAUSE)
    estimator = Estimator("distribution", bandwidth, presmoother=presmoother, cause_bandwidth=0.2)
    incidences = jax.vmap(lambda c: estimator(core.make_sample(TIME, event, cause=c), AT))(causes)
    survival = Estimator("S", bandwidth, presmoother=presmoother)(core.make_sample(TIME, event), AT)
    np.testing.assert_allclose(survival + incidences.sum(axis=0), 1, rtol=1e-13)


@pytest.mark.parametrize("presmoother", ["logistic", "local_linear"])
def test_presmoothers_whose_causes_would_not_add_up_are_refused(presmoother):
    with pytest.raises(ValueError, match="not supported"):
        Estimator(presmoother=presmoother)(core.make_sample(TIME, EVENT, cause=CAUSE == 1), AT)


@pytest.mark.slow
def test_the_presmoothed_incidences_error_is_its_jackknife_and_survives_binning():
    def curve(w):
        own, any_cause = (
            slow.event_probability(TIME, x * 1.0, 0.3, w) for x in (CAUSE == 1, EVENT)
        )
        return slow_incidence(own, any_cause, w)

    slopes = [cases.finite_difference(curve, np.ones(64), row) for row in np.eye(64)]
    estimator = Estimator("distribution", 0.3)
    sample = core.make_sample(TIME, EVENT, entry=ENTRY, cause=CAUSE == 1)
    found = inference.standard_error(estimator, sample, AT)
    np.testing.assert_allclose(found, np.linalg.norm(slopes, axis=0), rtol=1e-6)
    # Each distinct time gets its own bin, so nothing is lost.
    sample = core.make_sample(TIME, EVENT, cause=CAUSE == 1)
    exact, binned = (inference.standard_error(estimator, sample, AT, bins=b) for b in (None, 48))
    np.testing.assert_allclose(binned, exact, rtol=1e-9)


def test_berans_estimator_and_its_error_equal_the_slow_ones():
    counts = 1.0 + np.arange(64) % 2

    def curve(w, value=0.5):
        w = w * (slow.kernel((value - X) / 2.0) + 1e-200)
        return slow.curve(
            "survival", TIME, slow.event_probability(TIME, EVENT, 0.4, w), AT, weight=w
        )

    sample, estimator = core.make_sample(TIME, EVENT, counts), Estimator("S", 0.4)
    found = core.conditional(estimator, sample, X, np.array([-0.5, 0.5, 9]), 2.0, AT)
    np.testing.assert_allclose(found[:2], [curve(counts, -0.5), curve(counts)], rtol=1e-12)
    assert np.isnan(found[2]).all()
    slopes = np.array([cases.finite_difference(curve, counts, row) for row in np.eye(64)])
    error = inference.standard_error(estimator, core.localize(sample, X, 0.5, 2.0), AT)
    np.testing.assert_allclose(error, np.sqrt(counts @ slopes**2), rtol=1e-6)


def test_the_covariates_criterion_is_leave_one_out_error():
    score = np.round(X, 1)  # each value gets a bin of its own
    ends = np.quantile(TIME, [0.2, 0.35, 0.5, 0.65, 0.8])

    def expected(until):
        return slow.curve("cumulative_hazard", TIME, EVENT, until, entry=ENTRY)

    residuals = np.column_stack(
        [
            EVENT * (end >= TIME) - expected(TIME.clip(max=end)) + expected(ENTRY.clip(max=end))
            for end in ends
        ]
    )
    inside = (np.mean(score[:, None] >= score, 1) > 0.05) & (
        np.mean(score[:, None] > score, 1) < 0.95
    )
    window = slow.kernel((score[:, None] - score) / 1.5) * (1 - np.eye(64))
    misses = residuals - window @ residuals / window.sum(axis=1, keepdims=True)
    sample = core.make_sample(TIME, EVENT, entry=ENTRY)
    found = prediction_errors(sample, score[sample.order], np.array([1.5]), as_kernel("biweight"))
    assert found[0] == pytest.approx(np.sum(misses[inside] ** 2))


def test_the_covariates_bandwidth_has_no_unit_and_narrows_for_a_wavy_effect():
    rng = np.random.default_rng(1)
    x, life = rng.uniform(size=2000), rng.exponential(size=2000)

    def chosen(x, rate):
        return bandwidths.covariate(core.make_sample(life / rate, np.ones(2000)), x)

    wavy = np.exp(1.5 * np.sin(20 * x))
    assert chosen(x, wavy) < chosen(x, 1) / 2
    assert chosen(1900 - 365 * x, wavy) == pytest.approx(365 * chosen(x, wavy))


def test_a_varying_bandwidth_is_each_points_own():
    varying = core.Varying(np.array([0.5, 1.0]), np.array([0.2, 0.7]))
    expected = [
        slow.curve("hazard", TIME, EVENT, [t], b)[0]
        for t, b in zip(AT, [0.2, 0.3, 0.7, 0.7], strict=True)
    ]
    np.testing.assert_allclose(core.hazard(core.make_sample(TIME, EVENT), AT, varying), expected)
