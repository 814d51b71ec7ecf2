"""What must hold for both selectors."""

import functools

import jax
import numpy as np
import pytest

from jaxpresmooth import bandwidths, core
from jaxpresmooth.bandwidths import Status
from tests import cases

SELECTORS = {
    "plugin": bandwidths.plugin,
    "bootstrap": functools.partial(bandwidths.bootstrap, jax.random.key(0), resamples=50),
}
TIME, EVENT = cases.lifetimes(0)


@pytest.fixture(
    params=[(s, e) for s in SELECTORS for e in ("survival", "density", "hazard")], ids="-".join
)
def select(request):
    selector, estimand = request.param
    return functools.partial(SELECTORS[selector], estimand=estimand)


def chosen_by(select, *columns, **options):
    chosen = select(cases.padded(*columns, **options))
    return np.array(jax.tree.leaves(chosen[:3]))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_order_padding_units_and_repeats_change_nothing(select, seed):
    rng = np.random.default_rng(seed)
    time, event = cases.lifetimes(seed, 30, digits=2)
    weight = rng.integers(1, 3, 30)
    expected = chosen_by(select, time, event, weight)
    shuffle = rng.permutation(30)
    junk = [np.append(x, y) for x, y in ((time, [0.555, 99]), (event, [1, 0]), (weight, [0, 0]))]
    for columns in (
        (time[shuffle], event[shuffle], weight[shuffle]),
        junk,
        (time.repeat(weight), event.repeat(weight)),
    ):
        np.testing.assert_allclose(chosen_by(select, *columns), expected, rtol=1e-7)
    for unit in (365.25, 1 / 365.25, 86400.0 * 365.25):
        np.testing.assert_allclose(
            chosen_by(select, time * unit, event, weight) / unit, expected, rtol=1e-7
        )


@pytest.mark.parametrize("selector", SELECTORS)
@pytest.mark.slow
def test_padding_past_the_number_of_bins_changes_nothing(selector):
    found = [chosen_by(SELECTORS[selector], TIME, EVENT, size=size) for size in (64, 2048)]
    np.testing.assert_allclose(*found, rtol=1e-7)


DEGENERATE = {
    "no events": ((TIME, 0 * EVENT), Status.NO_EVENTS),
    "one row": (([3.0], [1]), Status.TOO_FEW_TIMES),
    "one time": ((np.full(9, 3.0), np.arange(9) % 2), Status.TOO_FEW_TIMES),
    "all at 0": ((np.zeros(9), np.ones(9)), Status.TOO_FEW_TIMES),
    "no weight": ((TIME, EVENT, 0 * TIME), Status.TOO_FEW_TIMES),
    "a NaN": ((np.append(TIME, np.nan), np.append(EVENT, 1)), Status.INVALID_SAMPLE),
    "a negative time": ((TIME - 0.5, EVENT), Status.INVALID_SAMPLE),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degenerate_sample_gets_a_status_and_finite_bandwidths(select, name):
    columns, status = DEGENERATE[name]
    chosen = select(cases.padded(*columns))
    assert Status(int(chosen.status)) == status
    assert cases.all_finite(chosen[:3])
    assert chosen.presmoothing == 0
    assert chosen.smoothing is None or chosen.smoothing > 0


AWKWARD = {
    "no censoring": (TIME, 1 + 0 * EVENT),
    "constant p": (np.repeat(TIME[:25], 2), np.arange(50) % 2),
    "separated": (TIME, np.median(TIME) > TIME),
    "some zeros": (np.where(np.arange(50) < 3, 0, TIME), EVENT),
    "a third zeros": (np.where(np.arange(50) < 17, 0, TIME), EVENT),
    "heavy ties": (np.ceil(2 * TIME), EVENT),
    "nearly one time": (np.where(np.arange(50) < 46, 1.0, TIME), EVENT),
    "two rows": ([1.0, 2.0], [1, 0]),
    "one event": (TIME, np.arange(50) == 7),
    "far from 0": (TIME + 2000, EVENT),
    "very skewed": (TIME**8, EVENT),
    "huge counts": (TIME, EVENT, np.full(50, 1e7)),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_sample_gets_usable_bandwidths(select, name):
    chosen, span = select(cases.padded(*AWKWARD[name])), np.ptp(AWKWARD[name][0])
    assert Status(int(chosen.status)) not in (Status.NOT_CONVERGED, Status.INVALID_SAMPLE)
    assert cases.all_finite(chosen[:3])
    assert 0 <= chosen.presmoothing <= span * (1 + 1e-12)
    assert chosen.smoothing is None or 0 < chosen.smoothing <= span * (1 + 1e-12)


def test_without_censoring_there_is_nothing_to_presmooth(select):
    assert select(cases.padded(*AWKWARD["no censoring"])).presmoothing == 0


def test_sampling_weights_matter_only_in_proportion():
    weight = np.random.default_rng(0).uniform(0.3, 3, 50)
    for select in SELECTORS.values():
        found = [
            chosen_by(select, TIME, EVENT, c * weight, weight_kind="sampling") for c in (1, 10)
        ]
        np.testing.assert_allclose(*found, rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"estimand": "hazzard"}, "Did you mean 'hazard'"),
        ({"integration_points": 0}, "integration_points"),
        ({"weight_quantiles": (0.8, 0.2)}, "two increasing"),
        ({"bins": 2.5}, "bins"),
        ({"estimand": "h", "mixture_start": [1, 2]}, "8 numbers"),
        ({"estimand": "h", "pilot_grid": []}, "pilot_grid"),
    ],
)
@pytest.mark.parametrize("selector", SELECTORS)
def test_a_bad_option_is_named(selector, options, cause):
    with pytest.raises(ValueError, match=cause):
        SELECTORS[selector](cases.padded(TIME, EVENT), **options)


@pytest.mark.parametrize("selector", SELECTORS)
def test_rounded_times_do_not_give_a_hazard_of_spikes(selector):
    rng = np.random.default_rng(0)
    life, censoring = rng.exponential(6, 500), rng.exponential(12, 500)
    rows, counts = np.unique(
        np.c_[np.ceil(np.minimum(life, censoring)), life <= censoring], axis=0, return_counts=True
    )
    sample = cases.padded(*rows.T, counts)
    chosen = SELECTORS[selector](sample, estimand="hazard")
    curve = core.hazard(
        core.smooth_events(sample, chosen.presmoothing), np.arange(4, 7, 0.5), chosen.smoothing
    )
    assert int(chosen.status) <= Status.UPPER_LIMIT
    np.testing.assert_allclose(curve, 1 / 6, rtol=0.4)
