import jax
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import core, inference
from tests import cases, slow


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
