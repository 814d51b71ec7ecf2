"""The log-rank scores: against slow versions, with soft groups, and their gradients."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import core, inference
from tests import cases, slow
from tests.presmoothers import kernel

TIME, EVENT, GROUP = np.arange(1.0, 5), np.ones(4), np.array([0, 1, 0, 1])
PADDED_GROUP = np.arange(64) % 2


def slow_scores(time, event, entry, group, bandwidth, rho, gamma):
    p = np.empty(len(time))
    for k in range(3):
        p[group == k] = slow.event_probability(time[group == k], event[group == k], bandwidth)
    observed, expected, covariance = np.zeros(3), np.zeros(3), np.zeros((3, 3))
    for t in np.unique(time):
        before = slow.curve("survival", time, event, [t - 1e-9], entry=entry)[0]
        emphasis = before**rho * (1 - before) ** gamma
        at_risk = np.bincount(group[(entry < t) & (t <= time)], minlength=3)
        deaths = np.bincount(group, p * (time == t))
        r, d, share = at_risk.sum(), deaths.sum(), at_risk / at_risk.sum()
        observed, expected = observed + emphasis * deaths, expected + emphasis * d * share
        spread = np.diag(share) - np.outer(share, share)
        covariance += emphasis**2 * d * (r - d) / max(r - 1, 1) * spread
    return observed, expected, covariance


@pytest.mark.parametrize("bandwidth", [None, 0.0, 0.5])
def test_scores_equal_the_slow_ones(bandwidth):
    time, event, entry = cases.late_entrants(0)
    time, group = np.ceil(10 * time) / 10, np.arange(64) % 3
    sample = cases.padded(time, event, entry=entry)
    found = inference.logrank(sample, group, 3, presmoothing=bandwidth, rho=0.5, gamma=1)
    expected = slow_scores(time, event, entry, group[:50], bandwidth or 0, 0.5, 1)
    for ours, theirs in zip(found[: 2 if bandwidth else 3], expected, strict=False):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    statistic, df, p_value = inference.chi_square(found)
    assert df == 2
    assert p_value == pytest.approx(stats.chi2.sf(statistic, 2))


def test_the_presmoothed_variance_is_that_of_its_scores_under_unequal_censoring():

    rng, group = np.random.default_rng(1), np.arange(64) % 2
    life, censoring = rng.exponential(1, (4000, 64)), rng.exponential(0.3 + group, (4000, 64))

    def scores(time, event):
        found = inference.logrank(core.make_sample(time, event), group, presmoothing=0.3)
        return (found.observed - found.expected)[0], found.covariance[0, 0]

    excess, variance = jax.jit(jax.vmap(scores))(np.minimum(life, censoring), life < censoring)
    assert 0.035 < np.mean(excess**2 / variance > stats.chi2.ppf(0.95, 1)) < 0.065


def test_a_row_of_no_group_spoils_the_scores():
    sample = cases.padded(*cases.lifetimes(0))
    assert np.isnan(inference.logrank(sample, np.arange(64) % 4, 3).observed).all()


def statistic(weight, event=EVENT, group=GROUP):
    scores = inference.logrank(core.make_sample(TIME, event, weight), group)
    return inference.chi_square(scores).statistic


def test_without_events_the_log_rank_gradient_is_zero():
    np.testing.assert_array_equal(jax.grad(statistic)(EVENT, np.zeros(4)), 0)


def test_a_row_of_weight_zero_keeps_its_group():
    def observed(weight):
        return inference.logrank(core.make_sample(TIME, EVENT, weight), GROUP).observed[1]

    np.testing.assert_allclose(jax.grad(observed)(np.array([1.0, 0, 1, 1])), [0, 1, 0, 1])


def test_soft_groups_are_rows_split_by_their_shares():
    (time, event), shares = (
        cases.lifetimes(0, 20, digits=1),
        np.random.default_rng(0).dirichlet([1] * 3, 20),
    )
    split = core.make_sample(time.repeat(3), event.repeat(3), shares.ravel())
    expected = inference.logrank(split, np.tile(np.arange(3), 20), 3)
    jax.tree.map(
        np.testing.assert_allclose,
        inference.logrank(core.make_sample(time, event), shares),
        expected,
    )
    share = np.array([0.2, 0.9, 0, 1])
    assert statistic(EVENT, group=share) == statistic(EVENT, group=np.c_[1 - share, share])
    assert np.isnan(statistic(EVENT, group=np.c_[share, share]))


def test_the_statistics_gradient_is_right_where_groups_are_alike():
    # Three groups with the same risk sets give the covariance two equal eigenvalues.
    time, shares = np.repeat(TIME, 3), 0.1 + 0.7 * np.tile(np.eye(3), (4, 1))
    sample = core.make_sample(time, np.arange(12) % 3 == 0)

    @jax.jit
    def test(shares):
        return inference.chi_square(inference.logrank(sample, shares)).statistic

    direction = np.random.default_rng(0).normal(size=(12, 3))
    direction -= direction.mean(axis=1, keepdims=True)
    expected = cases.finite_difference(test, shares, direction)
    assert np.sum(jax.grad(test)(shares) * direction) == pytest.approx(float(expected), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("bandwidth", "fields"), [(0.4, 2), (np.inf, 3)])
def test_the_logrank_test_by_autodiff_is_the_kernels_closed_form(bandwidth, fields):
    # The closed form's covariance takes p̂ as level within a window, which is exact at infinity.
    time, event, entry = cases.late_entrants(2)
    sample = cases.padded(time, event, entry=entry)
    method = core.Estimator(presmoother=jax.tree_util.Partial(kernel, bandwidth=bandwidth))
    found = inference.logrank(sample, PADDED_GROUP, rho=1.0, estimator=method)
    expected = inference.logrank(sample, PADDED_GROUP, rho=1.0, presmoothing=bandwidth)
    for ours, theirs in zip(found[:fields], expected[:fields], strict=True):
        assert np.array(ours) == pytest.approx(np.array(theirs))
