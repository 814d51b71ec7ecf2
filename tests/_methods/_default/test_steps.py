"""What the default S, F, Λ and incidence promise on any data."""

import warnings

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases, slow
from tests.awkward import KINDS, awkward_table, cut_rows, fit_table

pytestmark = pytest.mark.x64_off

Z = stats.norm.ppf(0.975)


@pytest.mark.parametrize("curve", ["survival", "distribution", "H", 1, 2, "all causes"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_it_is_monotone_within_three_quarters_of_an_error_and_inside_limits(kind, curve):
    moved = 0
    for seed in range(6):
        data = awkward_table(kind, seed)
        ours, classical = fit_table(data, curve), fit_table(data, curve, presmoothing="none")
        at = np.r_[0, classical.times]
        gap = np.abs(ours(at) - classical(at))
        assert np.all(gap <= 0.75 * classical.standard_error(at) + 1e-12)
        assert gap[0] <= 1e-15
        steps = np.diff(ours(at)) * (-1 if curve in ("survival", "all causes") else 1)
        assert steps.min() >= -1e-15
        lower, upper = ours.interval(at)
        assert np.all(upper - lower > 0)
        for value in (ours(at), classical(at)):
            assert np.all((lower >= 0) & (lower <= value + 1e-12) & (value <= upper + 1e-12))
        moved += gap.max() > 1e-3
    assert moved >= 3


@pytest.mark.parametrize("curve", ["survival", "H", 2])
@pytest.mark.parametrize("kind", KINDS[:6])
def test_its_error_is_the_classical_one(kind, curve):
    data = awkward_table(kind, 0)
    ours, classical = fit_table(data, curve), fit_table(data, curve, presmoothing="none")
    # With sampling weights the limits of Λ add Aalen's Σ a²/r, which is small early on.
    is_padded, at = (
        (kind, curve) == ("sampled", "H"),
        classical.times[: 30 if kind == "sampled" else None],
    )
    np.testing.assert_allclose(
        ours.standard_error(at),
        classical.standard_error(at),
        rtol=0.03 if is_padded else 1e-7,
        atol=1e-9,
    )
    if curve != "H":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*rests on few events")
            ours, classical = (one.restricted_mean(45).standard_error for one in (ours, classical))
        assert ours == pytest.approx(classical)


@pytest.mark.parametrize("curve", ["survival", "H", "hazard", "density", 2])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "atom"])
@pytest.mark.slow
def test_cutting_rows_changes_nothing(kind, curve):
    at = np.linspace(1, 70, 24)

    def everything(one):
        mean, quartile = one.restricted_mean(45), one.quantile(0.15)
        summaries = [getattr(s, k) for s in (mean, quartile) for k in ("value", "lower", "upper")]
        return np.hstack(
            [one(at), *one.interval(at), *one.band(at), one.standard_error(at), *summaries]
        )

    for seed in range(3):
        data = awkward_table(kind, seed)
        whole, split = fit_table(data, curve), fit_table(cut_rows(data, seed), curve)
        assert len(split.rows) > 1.3 * len(whole.rows)
        np.testing.assert_allclose(everything(split), everything(whole), rtol=1e-7, atol=1e-12)


def test_nobody_leaves_before_the_first_bill():
    time = np.array([5, 10, 15, 20, 25, 28, 30, 31, 31, 32, 40, 45, 50, 55, 60, 61, 62, 70, 80, 90])
    found = jps.presmooth(time, np.isin(time, [30, 31, 32, 60, 61, 62])).value_at(29)
    assert found.value == found.upper == 1
    assert found.lower == pytest.approx(0.025 ** (1 / 15), abs=0.01)


def test_time_zero_is_kept_exactly():
    assert jps.presmooth([0, 0, 0, *range(1, 10)], [0, 0, 0, *[1] * 9])(0) == 1
    time, event = np.r_[np.zeros(24), 1:37], np.r_[np.ones(24), np.arange(36) % 2]
    assert jps.presmooth(time, event)(0) == pytest.approx(0.6, abs=1e-15)


def test_a_cause_that_is_yet_to_occur_has_about_the_binomial_limit():
    cause = np.where(np.arange(1, 41) == 31, 2, np.arange(1, 41) % 2)
    found = jps.cumulative_incidence(np.arange(1, 41), cause)[2].value_at(5)
    assert found.value == found.lower == 0
    assert found.upper == pytest.approx(1 - 0.025 ** (1 / 40), abs=0.005)


def test_the_limits_hold_a_survival_of_zero_and_do_not_rise_there():
    lower, upper = jps.presmooth([1, 2, 3], [0, 0, 1]).interval(3)
    assert (lower, upper) == pytest.approx((0, 0.975), abs=0.02)
    upper = jps.presmooth(*cases.alloauto("auto")).interval([50, 60])[1]
    assert 0 < upper[1] <= upper[0]


def test_a_plateau_after_the_last_event_stays_level():
    """The last event is at 20 months."""
    survival = jps.presmooth(*cases.alloauto("allo"))([30, 45, 60])
    assert survival[0] == survival[2] > 0.5


def test_complete_data_keep_their_empirical_distribution():
    time, at = cases.lifetimes(2)[0], np.array([0.3, 0.6, 1])
    np.testing.assert_allclose(jps.presmooth(time)(at), np.mean(time > at[:, None], axis=1))


def test_it_beats_kaplan_meier_on_a_smooth_model():
    at, errors = np.linspace(0.2, 1, 9), []
    for seed in range(40):
        rows = cases.lifetimes(seed, 60)
        curves = jps.presmooth(*rows)(at), slow.curve("survival", *rows, at)
        errors.append(np.mean((curves - np.exp(-(at**1.5))) ** 2, axis=1))
    ours, theirs = np.mean(errors, axis=0)
    assert theirs > 1.1 * ours


def test_unknown_events_are_imputed_and_add_to_the_error():
    time, event = cases.lifetimes(0)
    unknown, at = np.arange(50) % 3 == 0, np.array([0.3, 0.6, 1])
    options = {"missing": "dikta", "control": jps.Control(resamples=32)}
    ours = jps.presmooth(time, np.where(unknown, np.nan, event), **options)
    imputed = np.where(unknown, ours.event_probability, event)
    reference = slow.curve("survival", time, imputed, at)
    assert np.all(np.abs(ours(at) - reference) <= 0.75 * ours.standard_error(at))
    distinct, steps = slow.increments(time, imputed)
    at_risk = (time >= distinct[:, None]).sum(axis=1)
    terms = np.where(distinct <= at[:, None], steps / (at_risk * (1 - steps) + 1e-300), 0)
    ratio = ours.standard_error(at) / (reference * np.sqrt(terms.sum(axis=1)))
    assert np.all((ratio > 1.01) & (ratio < 1.3))


def test_an_explicit_scale_centre_or_method_gives_symmetric_limits():
    rows, at = cases.lifetimes(0), [0.3, 0.7]
    ours, classical = jps.presmooth(*rows), jps.presmooth(*rows, presmoothing="none")
    np.testing.assert_allclose(ours.interval(at, scale="log"), classical.interval(at, scale="log"))
    lower, upper = ours.interval(at, scale="linear", undersmooth=False)
    np.testing.assert_allclose(
        [upper - ours(at), ours(at) - lower], [Z * ours.standard_error(at)] * 2
    )
    resampled = [one.interval(at, method="bootstrap", resamples=50) for one in (ours, classical)]
    np.testing.assert_allclose(*resampled)


def test_a_death_never_raises_a_restricted_means_limits():
    def limits(time, event):
        return np.array(jps.presmooth(time, event).restricted_mean(88)._bounded()[1:3])

    rng = np.random.default_rng(0)
    with pytest.warns(jps.PresmoothWarning, match="no events"):
        none = limits([90] * 20, [0] * 20)
    assert none[0] == pytest.approx(88 * 0.025 ** (1 / 20), abs=0.5)  # Clopper and Pearson's
    for first in (87, 80, 50, 1):
        time, event, before = np.full(20, 90.0), np.zeros(20), none
        for row, death in enumerate([first, *rng.uniform(0, 88, 8)]):
            time[row], event[row] = death, 1
            after = limits(time, event)
            assert np.all(after <= before + 1e-9)
            before = after


@pytest.mark.slow
def test_a_cured_share_is_estimated_as_well_as_by_kaplan_meier():
    rng, errors = np.random.default_rng(0), []
    for _ in range(200):
        life = np.where(rng.random(50) < 0.5, np.inf, rng.weibull(1.5, 50))
        censoring = rng.uniform(3, 8, 50)
        rows = np.minimum(life, censoring), life <= censoring
        errors.append([jps.presmooth(*rows, presmoothing=x)(6) - 0.5 for x in ("kernel", "none")])
    ours, classical = np.mean(np.square(errors), axis=0)
    assert ours <= 1.01 * classical
