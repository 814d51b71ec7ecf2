"""The estimators for unknown events: Dikta's, and inverse probability weighting."""

import jax
import numpy as np
import pytest
from scipy import special

from jaxpresmooth import core
from tests import cases
from tests.core.incomplete import EVENT, INCOMPLETE, KNOWN, WEIGHT, sample_of, slow_subdensity

AT = np.linspace(0.013, 1.7, 9)


def test_subdensities_and_both_ratios_equal_the_slow_ones():
    sample, bandwidths = sample_of(INCOMPLETE), core.Subdensities(0.413, 0.613, 0.513)
    members = core.Subdensities(KNOWN * EVENT, KNOWN, 1)
    for of, member in members._asdict().items():
        np.testing.assert_allclose(
            core.subdensity(sample, AT, 0.3, of), slow_subdensity(member, 0.3, AT), atol=1e-13
        )
    p1, pi1, h = map(slow_subdensity, members, bandwidths)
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
