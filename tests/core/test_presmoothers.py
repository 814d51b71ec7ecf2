"""The kernel, logistic, local-linear and product presmoothers."""

import numpy as np
import pytest
from scipy import optimize, special

from jaxpresmooth import core
from tests import cases, slow
from tests.core.incomplete import EVENT, INCOMPLETE, TIME, WEIGHT, sample_of, slow_subdensity

AT = np.linspace(0.013, 1.7, 9)


@pytest.mark.parametrize("event", [EVENT, INCOMPLETE], ids=["complete", "incomplete"])
def test_logistic_presmoothing_is_the_maximum_likelihood_fit(event):
    design, known = np.c_[np.ones(50), TIME], ~np.isnan(event)
    line = optimize.root(
        lambda b: design.T @ (WEIGHT * known * (EVENT - special.expit(design @ b))), [0, 0]
    ).x
    np.testing.assert_allclose(
        core.logistic_events(sample_of(event)).event, special.expit(design @ line), atol=1e-7
    )


@pytest.mark.parametrize(
    "event", [TIME < 0.555, TIME >= 0, TIME < 0], ids=["separated", "all", "none"]
)
def test_logistic_presmoothing_without_an_optimum_gives_back_the_events(event):
    np.testing.assert_allclose(core.logistic_events(sample_of(1.0 * event)).event, event, atol=0.01)


@pytest.mark.parametrize("n", [50, 600], ids=["direct", "by moments"])
@pytest.mark.parametrize("bandwidth", [0.3033, 3.0, np.inf])
def test_local_linear_presmoothing_is_weighted_least_squares(n, bandwidth):
    time, event = cases.lifetimes(3, n, digits=2)
    sample = core.make_sample(time, event)

    def fitted(t):
        weights = slow.kernel((time - t) / bandwidth)
        if np.ptp(time[weights > 0]) == 0:
            return np.average(event, weights=weights)
        return np.polyfit(time - t, event, 1, w=np.sqrt(weights))[1]

    expected = np.clip([fitted(t) for t in np.sort(time)], 0, 1)
    np.testing.assert_allclose(
        core.local_linear_events(sample, bandwidth).event, expected, atol=1e-6
    )


def test_far_padding_does_not_flatten_the_local_line():
    sample = core.make_sample([1, 2, 3, 1e12], [1, 0.5, 0, 0], [1, 1, 1, 0])
    np.testing.assert_allclose(
        core.local_linear_events(sample, np.inf).event[:3], [1, 0.5, 0], atol=1e-12
    )


def test_the_product_hazard_is_its_two_factors():
    p = slow_subdensity(EVENT, 0.6, AT) / slow_subdensity(1, 0.6, AT)
    leaving = slow.curve("hazard", TIME, np.ones(50), AT, 0.4, WEIGHT)
    np.testing.assert_allclose(core.product_hazard(sample_of(EVENT), AT, 0.6, 0.4), p * leaving)


@pytest.mark.parametrize("ends", [([0, 10], [1, 11]), ([10.0, 0.0], [11.0, 1.0])])
def test_a_varying_bandwidth_takes_whole_numbers_and_any_order(ends):
    for varying in (core.Varying(*ends), core.Varying(*map(np.array, ends))):
        assert varying(0.9) == pytest.approx(1.9)
        with pytest.raises(ValueError, match="must be one number"):
            core.local_linear_events(sample_of(EVENT), varying)


def test_a_varying_bandwidth_applies_to_the_whole_sum_up_to_its_time():
    sample, bandwidth = sample_of(EVENT), core.Varying(TIME, 0.3 + 0.2 * TIME)
    at = TIME[5::6]
    expected = [
        slow.curve(
            "cumulative_hazard",
            TIME,
            slow.event_probability(TIME, EVENT, 0.3 + 0.2 * t, WEIGHT),
            [t],
            weight=WEIGHT,
        )[0]
        for t in at
    ]
    np.testing.assert_allclose(
        core.cumulative_hazard(core.smooth_events(sample, bandwidth), at), expected, rtol=1e-3
    )
    constant = core.smooth_events(sample, core.Varying(TIME, 0 * TIME + 0.4))
    np.testing.assert_allclose(
        core.survival(constant, AT), core.survival(core.smooth_events(sample, 0.4), AT)
    )


def test_an_infinite_bandwidth_gives_a_constant_probability():
    for n in (50, 700):
        time, event = cases.lifetimes(1, n)
        np.testing.assert_allclose(
            core.smooth_events(core.make_sample(time, event), np.inf).event, event.mean()
        )
