"""Neither the unit of time nor the order of the rows changes an estimate or its limits."""

import numpy as np
import pytest

import jaxpresmooth as jps

pytestmark = pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")

UNITS = 1 / 12, 1 / 365.25, 0.1, 7, 86400


def assert_no_unit(time, event, estimand, **options):
    """Compare the curve, its limits and those for contrasts, at every half unit of time."""
    time, event = np.asarray(time, float), np.asarray(event)
    at, rng = np.arange(2 * time.max() + 1) / 2, np.random.default_rng(0)

    def answers(unit, order):
        scaled = {k: v * unit if k in ("entry", "start") else v for k, v in options.items()}
        scaled = {k: v[order] if np.ndim(v) else v for k, v in scaled.items()}
        fit = jps.presmooth(time[order] * unit, event[order], estimand=estimand, **scaled)
        found = fit.value_at(at * unit)
        return np.array([found.lower, found.upper, *found._bounded()]) * unit ** (estimand in "fh")

    expected = answers(1, np.arange(len(time)))
    for unit in UNITS:
        found = answers(unit, rng.permutation(len(time)))
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("estimand", "SHfh")
def test_a_node_at_the_end_of_the_bulk(estimand):
    assert_no_unit([4, 4, 2, 6, 3, 5, 2, 2, 1, 4], [1, 1, 1, 1, 0, 0, 1, 1, 1, 1], estimand)


def test_a_stretch_with_nobody_at_risk():
    entry = np.array([0, 0, 0, 2, 1, 7, 1, 0])
    assert_no_unit([2, 3, 3, 5, 4, 9, 3, 1], [1, 1, 1, 1, 1, 1, 1, 0], "h", entry=entry)


def test_a_node_at_time_zero():
    assert_no_unit([2.5, 5.5, 4.5], [1, 1, 0], "S")


def test_gaps_on_the_thresholds_for_whole_periods():
    assert_no_unit(np.cumsum([8] * 12 + [9, 8, 7, 10]), np.arange(16) % 3 > 0, "h")


@pytest.mark.parametrize("seed", range(24))
def test_random_whole_numbers(seed):
    rng = np.random.default_rng(seed)
    n, times = (
        rng.choice([5, 12, 40]),
        rng.choice([np.arange(9), [2, 5, 8, 15, 20, 21, 32, 39, 40]]),
    )
    time, event = rng.choice(times, n), rng.random(n) < 0.75
    designs = (
        {},
        {"entry": np.maximum(time - rng.integers(1, 4, n), 0)},
        {"start": np.sort(time)[n // 4]},
        {"weight": rng.integers(1, 4, n)},
        {"rounding": "down"},
        {"rounding": "none"},
    )
    assert_no_unit(time, event, "Shfh"[seed // 6], **designs[seed % 6])


@pytest.mark.parametrize(
    ("time", "event", "bandwidth"),
    [
        ([5, 9, 9, 9, 10, 10], [1, 1, 0, 1, 1, 1], "plugin"),  # the pilot's grid could be either
        (np.arange(1, 7), [1, 0, 0, 0, 1, 1], "plugin"),  # its errors are tied
        ([2, 4, 9, 10, 10, 20, 20, 20, 20, 20], [1] * 10, "plugin"),  # they are 0
        ([4, 4, 5, 5, 6, 6, 7, 7, 8, 8], [1, 0, 1, 1, 0, 1, 1, 1, 1, 1], "varying"),
    ],
)
@pytest.mark.slow
def test_the_selectors(time, event, bandwidth):
    assert_no_unit(time, event, "f", bandwidth=bandwidth)
