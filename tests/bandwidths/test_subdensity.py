"""The selectors of a subdensity's bandwidth, against their criteria written out."""

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core
from jaxpresmooth.bandwidths import Status
from tests import cases, slow

KEY = jax.random.key(0)
TIME, EVENT = cases.lifetimes(0)
INCOMPLETE = np.where(np.random.default_rng(0).random(50) < 0.7, EVENT, np.nan)
GRID = np.geomspace(0.05, 1.5, 200)


def select(*columns, **options):
    return bandwidths.subdensity(KEY, cases.padded(*columns or (TIME, INCOMPLETE)), **options)


@pytest.mark.parametrize(("selector", "days"), [("cv", 451.2), ("tsb", 566.4)])
def test_the_women_of_pbc_on_the_papers_grid(selector, days):
    data = jps.datasets.pbc()
    women = data["sex"] == "f"
    sample = core.make_sample(data["time"][women], data["status"][women] == 2)
    grid = 4800 * np.linspace(0.001, 0.5, 500)
    chosen = bandwidths.subdensity(
        None, sample, "times", selector=selector, steps=1, kernel="epanechnikov", grid=grid
    )
    assert chosen.bandwidth == pytest.approx(days)


def slow_criterion(selector, bandwidth, pilot):
    members, (at, step) = (INCOMPLETE == 1) / 50, np.linspace(-4, 6, 4001, retstep=True)
    if selector == "cv":
        pairs = slow.kernel((TIME[:, None] - TIME) / bandwidth) / bandwidth * (1 - np.eye(50))
        square = np.sum(slow.kernel_sum(TIME, members, at, bandwidth) ** 2) * step
        return square - 2 * members @ pairs @ members * 50 / 49
    variance = members.sum() * (5 / 7) / (50 * bandwidth)
    if selector == "asb":
        curvature = np.sum(slow.kernel_sum(TIME, members, at, pilot, derivative=2) ** 2) * step
        return variance + bandwidth**4 * curvature / (4 * 49)
    estimate = slow.kernel_sum(TIME, members, at, pilot)
    twice = np.convolve(estimate, slow.kernel((at - 1) / bandwidth) / bandwidth, "same") * step
    return variance + step * np.sum((twice - estimate) ** 2 - (selector == "tsb") * twice**2 / 50)


@pytest.mark.parametrize("selector", ["cv", "tsb", "scv", "asb"])
def test_each_criterion_equals_the_slow_one(selector):
    chosen = select(selector=selector, grid=GRID)
    expected = [slow_criterion(selector, b, float(chosen.pilot)) for b in GRID[::33]]
    np.testing.assert_allclose(chosen.surface.mise[::33], expected, rtol=5e-3)
    assert chosen.bandwidth == pytest.approx(GRID[chosen.surface.mise.argmin()], rel=0.01)


def test_the_first_step_is_the_pilot_of_the_second():
    assert select(selector="tsb", steps=1).pilot == select(selector="cv").bandwidth
    assert select(selector="tsb", steps=2).pilot == select(selector="tsb", steps=1).bandwidth


def test_eisb_approaches_tsb_as_resamples_grow():
    limit = select(selector="tsb", steps=1).surface.mise
    errors = [
        np.abs(select(steps=1, resamples=b).surface.mise / limit - 1).max() for b in (32, 3200)
    ]
    # One ISE varies by less than its mean, so this is over three standard errors.
    assert errors[1] < 3 / np.sqrt(3200)
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize("selector", ["eisb", "tsb", "asb"])
def test_units_and_repeats_change_nothing(selector):
    weight = np.arange(30) % 2 + 1
    rows, options = (TIME[:30], INCOMPLETE[:30]), {"selector": selector, "resamples": 32}
    expected = float(select(*rows, weight, **options).bandwidth)
    assert select(
        *(column.repeat(weight) for column in rows), **options
    ).bandwidth == pytest.approx(expected)
    assert select(86400 * rows[0], rows[1], weight, **options).bandwidth / 86400 == pytest.approx(
        expected
    )


def test_rounded_times_get_windows_that_span_their_gaps():
    chosen = select(np.round(4 * TIME), INCOMPLETE, selector="cv")
    assert chosen.bandwidth >= 1.5
    assert int(chosen.status) == Status.OK


@pytest.mark.parametrize(
    ("rows", "status"),
    [((TIME, np.nan * TIME), Status.NO_EVENTS), (([2.0], [1]), Status.TOO_FEW_TIMES)],
)
def test_a_degenerate_sample_gets_a_status_and_a_positive_bandwidth(rows, status):
    chosen = select(*rows, resamples=32)
    assert Status(int(chosen.status)) == status
    assert 0 < chosen.bandwidth < np.inf


def test_a_rescaled_kernel_gets_a_rescaled_bandwidth():
    wide = core.Kernel(lambda u: 1 - (u / 2) ** 2, support=2)
    found = [select(selector="asb", kernel=kernel).bandwidth for kernel in ("epanechnikov", wide)]
    # The first pilot is a point of a grid, and the two grids differ.
    assert found[0] == pytest.approx(2 * float(found[1]), rel=0.05)
