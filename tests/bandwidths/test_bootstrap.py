"""The bootstrap selector, against resamples written out as rows and against the paper."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import bandwidths, core
from jaxpresmooth.bandwidths import Pilots, Status
from jaxpresmooth.core import _table_resampling
from jaxpresmooth.core._resampling import uniforms
from tests import cases, slow

KEY = jax.random.key(0)
B1, B2 = np.array([0, 0.21, 0.63, np.inf]), np.array([0.33, 0.8])
R_GRIDS = {"presmoothing_grid": "survPresmooth", "smoothing_grid": "survPresmooth"}


def slow_mise(estimand, time, event, entry, resamples):
    """Equation 9 of López-de-Ullibarri and Jácome (2013), with each resample written as rows."""
    order = np.argsort(time, kind="stable")
    time, event, entry = time[order], event[order], entry[order]
    p = slow.event_probability(time, event, 0.5)
    lower, upper = np.quantile(time, [0.2, 0.8])
    is_step = estimand in ("survival", "cumulative_hazard")
    edges = np.unique(time.clip(lower, upper)) if is_step else np.linspace(lower, upper, 101)
    at = (edges[1:] + edges[:-1]) / 2
    truth = slow.curve(estimand, time, p, at, 0.6, entry=entry)
    total = np.zeros((len(B1), len(B2)))
    for number in range(resamples):
        for_row, for_event = np.array(uniforms(jax.random.fold_in(KEY, number), 0), float)[
            :, : len(time)
        ]
        row = (for_row * len(time)).astype(int)
        for i, j in np.ndindex(total.shape):
            p_star = slow.event_probability(time[row], 1.0 * (for_event < p[row]), B1[i])
            curve = slow.curve(estimand, time[row], p_star, at, B2[j], entry=entry[row])
            total[i, j] += np.diff(edges) @ (curve - truth) ** 2
    return (total[:, 0] if is_step else total) / resamples


@pytest.mark.parametrize(
    ("estimand", "late"),
    [
        ("survival", False),
        ("cumulative_hazard", False),
        ("density", False),
        ("hazard", False),
        ("survival", True),
        ("hazard", True),
    ],
)
@pytest.mark.slow
def test_counts_equal_resamples_written_out_as_rows(estimand, late, monkeypatch):
    # Three chunks of three, so the last has a surplus resample.
    monkeypatch.setattr(_table_resampling, "_MAX_RESAMPLES_IN_CHUNK", 3)
    time, event, entry = cases.late_entrants(0)
    time, entry = np.ceil(time * 20) / 20, np.floor(entry * 20) / 20
    chosen = bandwidths.bootstrap(
        KEY,
        cases.padded(time, event, entry=entry if late else None),
        estimand,
        resamples=8,
        presmoothing_grid=B1,
        smoothing_grid=B2,
        pilots=Pilots(0.5, lifetime_density=0.6),
    )
    expected = slow_mise(estimand, time, event, entry * late, 8)
    np.testing.assert_allclose(chosen.surface.mise, expected, rtol=1e-10)
    assert chosen.presmoothing == pytest.approx(
        B1[np.unravel_index(expected.argmin(), expected.shape)[0]]
    )


@pytest.mark.parametrize(
    ("estimand", "printed"),
    [
        ("survival", ([6.06], [7.83])),
        ("cumulative_hazard", ([6.06], [7.83])),
        ("density", ([8.56, 10.78], [11.06, 22.07])),
        ("hazard", ([6.06, 12.09], [9.86, 24.76])),
    ],
)
def test_the_papers_table_2_to_a_grid_step(estimand, printed):
    r_pilots = (
        Pilots(14.18452, lifetime_density=8.141656),
        Pilots(12.72627, lifetime_density=21.30323),
    )
    for group, pilots, expected in zip(cases.GROUPS, r_pilots, printed, strict=True):
        sample = cases.padded(*cases.alloauto(group))
        chosen = bandwidths.bootstrap(KEY, sample, estimand, pilots=pilots, **R_GRIDS)
        steps_away = 20 * np.log10(np.array(chosen[: len(expected)]) / expected)
        assert np.abs(steps_away).max() < 1.02


def test_the_default_grid_holds_the_minimum_that_the_papers_misses():
    sample = cases.padded(*cases.alloauto("allo"))
    assert int(bandwidths.bootstrap(KEY, sample, **R_GRIDS).status) == Status.GRID_EDGE
    chosen = bandwidths.bootstrap(KEY, sample)
    assert int(chosen.status) == Status.OK
    assert chosen.surface.presmoothing[1] < chosen.presmoothing < 6.06


def test_without_presmoothing_only_the_smoothing_bandwidth_is_chosen():
    sample = cases.padded(*cases.alloauto("allo"))
    both = bandwidths.bootstrap(KEY, sample, "hazard", resamples=50)
    classical = bandwidths.bootstrap(KEY, sample, "hazard", resamples=50, classical=True)
    assert classical.presmoothing == 0
    np.testing.assert_allclose(classical.surface.mise, both.surface.mise[:1], rtol=1e-10)


def test_jit_and_vmap_over_keys_equal_plain_calls():
    def select(key):
        return bandwidths.bootstrap(key, sample, "hazard", resamples=50).surface.mise

    sample, keys = cases.padded(*cases.lifetimes(0)), jax.random.split(KEY, 2)
    together = jax.jit(jax.vmap(select))(keys)
    np.testing.assert_allclose(together, jnp.stack([select(key) for key in keys]), rtol=1e-8)
    assert not np.allclose(*together)


@pytest.mark.slow
@pytest.mark.parametrize("estimand", ["survival", "hazard"])
def test_the_binned_choice_is_within_a_percent_of_the_exact_minimum(estimand):
    sample = core.make_sample(*cases.lifetimes(0, 256, shapes=(0.7, 0.9)))
    exact, binned = (
        bandwidths.bootstrap(KEY, sample, estimand, resamples=50, bins=b).surface.mise
        for b in (None, 64)
    )
    assert not np.allclose(exact, binned)
    assert exact.ravel()[binned.argmin()] < 1.01 * exact.min()
