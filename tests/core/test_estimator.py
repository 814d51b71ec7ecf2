"""`Estimator` with competing causes, unknown causes and a varying bandwidth."""

import jax
import numpy as np
import pytest

from jaxpresmooth import core
from jaxpresmooth.core import Estimator
from tests import slow
from tests.causes import AT, CAUSE, ENTRY, EVENT, TIME, slow_incidence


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


def test_a_varying_bandwidth_is_each_points_own():
    varying = core.Varying(np.array([0.5, 1.0]), np.array([0.2, 0.7]))
    expected = [
        slow.curve("hazard", TIME, EVENT, [t], b)[0]
        for t, b in zip(AT, [0.2, 0.3, 0.7, 0.7], strict=True)
    ]
    np.testing.assert_allclose(core.hazard(core.make_sample(TIME, EVENT), AT, varying), expected)


def test_text_for_a_bandwidth_names_the_remedy():
    with pytest.raises(ValueError, match=r"Estimator\(presmoother='none'\)"):
        core.Estimator(presmoothing="none")
