"""The groups, causes and windows of one call share one reading of whole periods."""

import numpy as np
import pytest

import jaxpresmooth as jps


def quarters(seed=0, n=900):
    """Completed periods of a hazard that rises from near 0, in three arms."""
    rng = np.random.default_rng(seed)
    life, arm = 12 * rng.weibull(1.4, n), np.arange(n) % 3
    return np.floor(np.minimum(life, 20)), life < 20, arm


def test_colons_rounding_is_guessed_once_and_its_contrasts_say_so():
    colon = jps.datasets.colon()
    rows = np.floor(colon["days"] / 91.3), colon["died"]
    guessed, told = (
        jps.presmooth(*rows, by=colon["treatment"], estimand="h", rounding=rounding)
        for rounding in ("auto", "down")
    )
    ratio = guessed.ratio("Lev+5FU", "Obs")
    assert ratio(1) == pytest.approx(told.ratio("Lev+5FU", "Obs")(1))
    assert ratio(1) == pytest.approx(1.76, abs=0.01)
    for printed in (ratio, guessed.value_at(1).ratio("Lev+5FU", "Obs"), guessed.table(1)):
        assert "rounded down to periods of 1 (assumed" in repr(printed)


def test_one_death_at_time_0_does_not_part_equal_arms():
    time, event, _ = quarters(n=2000)
    time, event = np.r_[time + 1, time + 1, 0], np.r_[event, event, 1]
    fits = jps.presmooth(time, event, by=np.arange(4001) >= 2000, estimand="h")
    np.testing.assert_allclose(fits.ratio(True, False)([3, 6, 12]), 1, atol=0.03)


def test_groups_causes_and_windows_share_the_columns_period():
    time, event, arm = quarters()
    arm = np.where(
        (arm == 0) & ((time % 2 == 1) | (np.arange(900) > 60)), 1, arm
    )  # a few, all even
    cause = event * np.where(time == 0, 1, 1 + np.arange(900) % 2)
    windows = {"covariate": arm, "values": [0, 1], "covariate_bandwidth": 0}
    for fits in (
        jps.presmooth(time, event, by=arm, estimand="h"),
        jps.presmooth(time, event, by=arm, estimand="h", start=2),
        jps.cumulative_incidence(time, cause, estimand="h"),
        jps.conditional(time, event, estimand="h", **windows),
    ):
        assert "The times are rounded down to periods of 1" in repr(fits)


def test_a_large_group_keeps_a_longer_period_and_odd_times_get_a_warning():
    life, arm = np.random.default_rng(0).exponential(5, 800), np.arange(800) % 2
    visits = np.where(arm == 0, np.ceil(life), 3 * np.ceil(life / 3))
    ratio = jps.presmooth(visits, by=arm, estimand="h").ratio(1, 0)
    np.testing.assert_allclose(ratio([1.5, 2.5, 4.5]), 1, atol=0.25)
    for odd in (2.3, 0.5):
        with pytest.warns(jps.PresmoothWarning, match="Group 0: Nearly all times are whole"):
            fits = jps.presmooth(np.r_[odd, np.ceil(life[1:])], by=arm, estimand="h")
        np.testing.assert_allclose(fits[1]([1, 1.5, 2]), 0.2, atol=0.05)
