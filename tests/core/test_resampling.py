"""What each scheme of resampling draws, and what it refuses."""

import jax
import numpy as np
import pytest

from jaxpresmooth import core, inference
from tests import cases, slow
from tests.resamples import KEY, many_resamples


@pytest.mark.parametrize("weight", [[1, 1, 0, 1, 1, 1], [20, 3, 0, 1, 9, 70], [9, 3, 0, 1, 2, 7]])
def test_counts_are_multinomial_within_strata(weight):
    weight, strata = np.array(weight), np.array([*"babbab"])
    counts = np.array(
        many_resamples(core.make_sample(np.arange(6.0), np.ones(6), weight), strata=strata).weight
    )
    for label in "ab":
        own, size = counts[:, strata == label], weight[strata == label].sum()
        shares = weight[strata == label] / size
        np.testing.assert_allclose(own.sum(axis=1), size)
        np.testing.assert_allclose(own.mean(axis=0), size * shares, atol=0.04 * size**0.5)
        expected = size * (np.diag(shares) - np.outer(shares, shares))
        np.testing.assert_allclose(np.cov(own.T), expected, atol=0.025 * size)


def test_clusters_are_drawn_whole():
    cluster = np.array([7, 3, 7, 3, 5, 5])
    weight = many_resamples(core.make_sample(np.arange(6.0), np.ones(6), cluster=cluster)).weight
    np.testing.assert_array_equal(weight[:, [0, 1, 4]], weight[:, [2, 3, 5]])
    np.testing.assert_allclose(weight.var(axis=0), 2 / 3, rtol=0.1)


def test_presmoothed_events_come_from_p_hat_and_unknown_ones_stay_unknown():
    time, event = (x[np.argsort(cases.lifetimes(0)[0])] for x in cases.lifetimes(0))
    event[7] = np.nan
    drawn = many_resamples(core.make_sample(time, event), scheme="presmoothed", presmoothing=0.4)
    assert np.isnan(drawn.event[:, 7]).all()
    is_known = ~np.isnan(event)
    expected = slow.event_probability(time[is_known], event[is_known], 0.4)
    np.testing.assert_allclose(
        (drawn.weight * drawn.event).mean(axis=0)[is_known], expected, atol=0.07
    )


def test_smoothed_times_are_distinct_and_keep_their_variance_and_a_point_mass():
    time = np.minimum(np.random.default_rng(0).gamma(9, size=200), 13)
    drawn = many_resamples(core.make_sample(time, time < 13), scheme="smoothed")
    assert len(np.unique(drawn.time[0])) == 1 + np.sum(drawn.time[0] != 13)
    assert np.mean(drawn.time == 13) == pytest.approx(np.mean(time == 13), abs=0.003)
    assert drawn.time.var() == pytest.approx(time.var(), rel=0.01)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"cluster": [1, 1, 2, 2]}, {"scheme": "smoothed"}, "not supported with clusters"),
        ({"cluster": [1, 1, 2, 2]}, {"strata": [1, 2, 2, 2]}, "rows in several strata"),
        ({"weight": [1, 2, 1, 1]}, {"scheme": "smoothed"}, "frequency weights above 1"),
        ({}, {"scheme": "presmoothed", "covariates": np.ones(4)}, "cuts their link"),
        ({}, {"presmoothing": 1.0}, "takes no presmoothing"),
        ({}, {"scheme": "case"}, "Did you mean 'cases'"),
    ],
)
def test_what_a_scheme_cannot_do_is_refused_by_name(columns, options, message):
    with pytest.raises(ValueError, match=message):
        inference.resample(KEY, core.make_sample([1, 2, 3, 4], [1, 0, 1, 1], **columns), **options)


def test_redrawn_events_refuse_a_covariate_that_varies_within_a_stratum():
    sample, arm = core.make_sample(np.arange(8.0), np.arange(8) % 2), np.arange(8) // 4

    def weights(covariate):
        return inference.resample(KEY, sample, covariate, scheme="presmoothed", strata=arm)[
            0
        ].weight

    with pytest.raises(ValueError, match="vary within a stratum"):
        weights({"arm": arm, "age": np.arange(8.0)})
    assert np.isnan(jax.jit(weights)(np.arange(8.0))).all()
    assert weights(3.5 * arm).sum() == 8
