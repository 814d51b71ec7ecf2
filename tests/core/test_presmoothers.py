import jax
import numpy as np
import pytest
from scipy import optimize, special

from jaxpresmooth import core
from tests import cases, slow

TIME, EVENT = (
    column[np.argsort(cases.lifetimes(0, digits=2)[0])] for column in cases.lifetimes(0, digits=2)
)
WEIGHT = np.random.default_rng(0).uniform(0.5, 2, 50)
KNOWN = np.random.default_rng(1).random(50) < 0.7
INCOMPLETE = np.where(KNOWN, EVENT, np.nan)
AT = np.linspace(0.013, 1.7, 9)


def sample_of(event, weight=WEIGHT):
    return core.make_sample(TIME, event, weight)


def subdensity(members, bandwidth, at=TIME):
    return slow.kernel_sum(TIME, WEIGHT * members, at, bandwidth) / WEIGHT.sum()


def test_subdensities_and_both_ratios_equal_the_slow_ones():
    sample, bandwidths = sample_of(INCOMPLETE), core.Subdensities(0.413, 0.613, 0.513)
    members = core.Subdensities(KNOWN * EVENT, KNOWN, 1)
    for of, member in members._asdict().items():
        np.testing.assert_allclose(
            core.subdensity(sample, AT, 0.3, of), subdensity(member, 0.3, AT), atol=1e-13
        )
    p1, pi1, h = map(subdensity, members, bandwidths)
    np.testing.assert_allclose(core.dikta_events(sample, bandwidths).event, np.minimum(p1 / pi1, 1))
    weighted = members.events / np.minimum(pi1 / h, 1)
    np.testing.assert_allclose(core.ipw_events(sample, bandwidths).event[:-3], weighted[:-3])


@pytest.mark.parametrize("bandwidth", [0.0, 0.3, np.inf])
def test_with_nothing_missing_ipw_is_classical_and_dikta_is_presmoothed(bandwidth):
    sample = sample_of(EVENT)
    for found, expected in (
        (core.ipw_events(sample, bandwidth), sample),
        (core.dikta_events(sample, bandwidth), core.smooth_events(sample, bandwidth)),
    ):
        np.testing.assert_allclose(
            core.survival(found, AT), core.survival(expected, AT), atol=1e-13
        )


def test_the_guards_keep_survival_in_the_unit_interval():
    sample = core.make_sample([1.0, 2, 10, 20, 20.5], [1, 0, np.nan, np.nan, 1])
    # A ratio of 2 is capped; the lone row at 10 gets the overall 2/3.
    dikta = core.dikta_events(sample, core.Subdensities(0.1, 0.2, 1.0))
    np.testing.assert_allclose(dikta.event, [1, 0, 2 / 3, 2 / 3, 1])
    ipw = core.ipw_events(sample, np.inf)
    np.testing.assert_allclose(ipw.event, [5 / 3, 0, 0, 0, 1])
    assert core.survival(ipw, 30.0) == 0


def test_deletion_that_depends_on_time_biases_only_the_dropping_of_rows():
    rng = np.random.default_rng(2)
    life, censoring = rng.exponential(1, 20_000), rng.exponential(2, 20_000)
    time = np.minimum(life, censoring)
    known = rng.random(20_000) < special.expit(2 * time - 1)
    sample = core.make_sample(time, np.where(known, life <= censoring, np.nan))
    at, bandwidths = np.array([0.25, 0.5, 1, 1.5]), core.Subdensities(0.1, 0.1, 0.1)
    for fill in (core.dikta_events, core.ipw_events):
        np.testing.assert_allclose(
            core.survival(fill(sample, bandwidths), at), np.exp(-at), atol=0.015
        )
    dropped = core.make_sample(time, life <= censoring, known)
    assert np.all(core.survival(dropped, at) - np.exp(-at) > 0.05)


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
    p = subdensity(EVENT, 0.6, AT) / subdensity(1, 0.6, AT)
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


def test_gradients_pass_through_unknown_events():
    def total(weight):
        sample = sample_of(INCOMPLETE, weight)
        filled = (
            core.dikta_events(sample, (0.5, 0.6, 0.7)),
            core.ipw_events(sample, 0.5),
            core.logistic_events(sample),
        )
        return sum(core.survival(one, 0.8) for one in filled)

    value_and_grad, direction = (
        jax.jit(jax.value_and_grad(total)),
        np.random.default_rng(4).normal(size=50),
    )
    expected = cases.finite_difference(lambda w: value_and_grad(w)[0], WEIGHT, direction)
    assert value_and_grad(WEIGHT)[1] @ direction == pytest.approx(float(expected), rel=1e-5)
