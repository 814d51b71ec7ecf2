import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import bandwidths
from jaxpresmooth.bandwidths import Pilots, Status
from jaxpresmooth.bandwidths._selection import first_minimum
from jaxpresmooth.core import _table_resampling
from jaxpresmooth.core._resampling import uniforms
from jaxpresmooth.core._sample import untied_sample
from jaxpresmooth.core._table_resampling import Population, chunk_keys, resample_table
from tests import cases, slow

KEY = jax.random.key(0)
B1, B2 = np.array([0, 0.21, 0.63, np.inf]), np.array([0.33, 0.8])
R_GRIDS = {"presmoothing_grid": "survPresmooth", "smoothing_grid": "survPresmooth"}


def slow_mise(estimand, time, event, entry, resamples):
    """Equation 9, from the same resamples written out as rows."""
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


@pytest.mark.parametrize("draws", [40, 10], ids=["all subjects", "rescaled"])
def test_resamples_have_the_multinomial_mean_and_covariance(draws):
    weight, p = np.array([20.0, 12, 0, 8]), np.array([0.5, 0.25, 0.5, 1])
    population = Population(
        untied_sample(jnp.arange(4.0), p, weight, None), None, None, jnp.int32(draws)
    )
    samples = jax.jit(jax.vmap(resample_table, (0, None)))(
        jax.random.split(KEY, 40_000), population
    )
    counts = np.hstack([samples.weight * samples.event, samples.weight * (1 - samples.event)])
    shares = np.append(weight * p, weight * (1 - p)) / 40
    # Five standard errors, for variances of at most 7.5.
    np.testing.assert_allclose(counts.mean(axis=0), 40 * shares, atol=0.07)
    np.testing.assert_allclose(
        np.cov(counts.T), 40 * (np.diag(shares) - np.outer(shares, shares)), atol=0.27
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


def test_resamples_from_an_rbg_key_do_not_depend_on_their_chunk():
    def draws(chunk, size):
        keys = chunk_keys(jax.random.key(0, impl="rbg"), chunk, size, 4)[0]
        return jax.vmap(jax.random.uniform)(keys)

    np.testing.assert_array_equal(draws(1, 2), draws(0, 4)[2:])


def test_the_first_of_minima_that_only_rounding_parts_is_taken_in_float32():
    assert first_minimum(np.array([2, 1 + 2e-7, 1, 1.5], "f")) == 1
    assert first_minimum(np.array([2, 1 + 1e-5, 1, 1.5], "f")) == 2
