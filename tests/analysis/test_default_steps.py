"""What the default S, F, Λ and incidence promise on any data."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases, slow

Z = stats.norm.ppf(0.975)
KINDS = ("spiky", "tied", "gapped", "atom", "counted", "sampled", "late", "late sampled")


def awkward(kind, seed):
    """A table with causes 1 and 2."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n = 60
    life, censoring = rng.exponential(50, n), rng.uniform(1, 120, n)
    if kind == "spiky":
        life = 30 * np.ceil(life / 30) + rng.integers(0, 3, n)
    if kind == "gapped":
        life, censoring = life + 80 * (life > 20), censoring + 40 * (censoring > 50)
    if kind == "atom":
        life *= rng.random(n) > 0.3
    data = {"time": np.minimum(life, censoring), "event": life <= censoring}
    data["cause"] = data["event"] * (1 + (np.arange(n) % 3 == 0))
    if kind == "tied":
        data["time"] = 10 * np.ceil(data["time"] / 10)
    if "late" in kind:
        data["entry"] = data["time"] * rng.random(n) * (rng.random(n) < 0.5)
    if kind == "counted" or "sampled" in kind:
        data["weight"] = rng.integers(1, 5, n) if kind == "counted" else rng.lognormal(0, 0.7, n)
    return data


def cut(data, seed):
    """The same follow-up in up to three rows a subject, with some cuts at others' times."""
    rng = np.random.default_rng(seed)
    time = data["time"]
    entry = data.get("entry", np.zeros(len(time)))
    for _ in range(2):
        where = np.where(
            rng.random(len(time)) < 0.5, rng.permutation(time), 100 * rng.random(len(time))
        )
        is_cut = (where > entry) & (where < time)
        earlier = {k: v[is_cut] * (k not in ("event", "cause")) for k, v in data.items()}
        earlier |= {"time": where[is_cut], "entry": entry[is_cut]}
        later = data | {"entry": np.where(is_cut, where, entry)}
        data = {k: np.r_[later[k], earlier[k]] for k in later}
        time, entry = data["time"], data["entry"]
    return data


def fit(data, curve, **options):
    options |= {name: name for name in ("weight", "entry") if name in data}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Fewer than 5|Nobody is at risk")
        if curve == "logrank":
            return jps.logrank("time", "event", data, by="arm", **options)
        if curve in (1, 2, "all causes"):
            fits = jps.cumulative_incidence("time", "cause", data, **options)
            return fits.survival if curve == "all causes" else fits[curve]
        return jps.presmooth("time", "event", data, estimand=curve, **options)


@pytest.mark.parametrize("curve", ["survival", "distribution", "H", 1, 2, "all causes"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_it_is_monotone_within_three_quarters_of_an_error_and_inside_limits(kind, curve):
    moved = 0
    for seed in range(6):
        data = awkward(kind, seed)
        ours, classical = fit(data, curve), fit(data, curve, presmoothing="none")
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
    data = awkward(kind, 0)
    ours, classical = fit(data, curve), fit(data, curve, presmoothing="none")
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
        data = awkward(kind, seed)
        whole, split = fit(data, curve), fit(cut(data, seed), curve)
        assert len(split.rows) > 1.3 * len(whole.rows)
        np.testing.assert_allclose(everything(split), everything(whole), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "atom"])
def test_cutting_rows_does_not_change_the_log_rank_test(kind):
    for seed in range(3):
        data = awkward(kind, seed) | {"arm": np.arange(60) % 3}
        whole, split = fit(data, "logrank"), fit(cut(data, seed), "logrank")
        assert (split.statistic, split.bandwidth) == pytest.approx(
            (whole.statistic, whole.bandwidth)
        )


def test_with_sampling_weights_the_log_rank_test_starts_from_the_jackknifes_covariance():
    data = awkward("sampled", 0) | {"arm": np.arange(60) % 3}
    barely, classical = (
        fit(data, "logrank", bandwidth=1e-9),
        fit(data, "logrank", presmoothing="none"),
    )
    np.testing.assert_allclose(barely.covariance, classical.covariance)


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


def test_a_stored_fit_does_not_depend_on_the_method_of_the_day(monkeypatch):
    fits = [jps.presmooth(*cases.lifetimes(0), estimand=e, at=0.5) for e in "Sh"]
    stored, expected = pickle.dumps(fits), [one([0.3, 0.7]) for one in fits]
    monkeypatch.setattr("jaxpresmooth._methods._default._posterior._posterior_average", None)
    np.testing.assert_array_equal([one([0.3, 0.7]) for one in pickle.loads(stored)], expected)


@pytest.mark.parametrize(
    "options",
    [{}, {"bandwidth": 0.5}, {"estimand": "h"}, {"estimand": "h", "bandwidth": (0.5, 0.6)}],
    ids=str,
)
def test_a_printed_error_goes_with_its_limits(options):
    rows, age = cases.lifetimes(1, 120), np.linspace(40, 80, 120)
    fits = jps.conditional(*rows, covariate=age, values=[50, 70], covariate_bandwidth=25, **options)
    for found in (fits[50].value_at(0.6), fits[70].restricted_mean(0.8)):
        assert (found.upper - found.lower) / (2 * Z) == pytest.approx(
            found.standard_error, rel=0.12
        )
    frame = fits[50].to_frame()
    assert frame["standard_error"][20] == pytest.approx(
        fits[50].value_at(frame["time"][20]).standard_error
    )


def test_a_time_past_a_groups_follow_up_gets_a_warning_and_tables_show_who_is_at_risk():
    fits = jps.presmooth([2, 5, 9, 9, 30, 50, 70, 80], [1, 0, 1, 0] * 2, by=list("aaaabbbb"))
    message = "Group a: The time 60 is past the last time, 9"
    with pytest.warns(jps.PresmoothWarning, match=message):
        found = fits.value_at([5, 60])
    with pytest.warns(jps.PresmoothWarning, match=message):
        assert found.difference("a", "b").at_risk.tolist() == [3, 0]
    assert found.to_frame()["at_risk"].tolist() == [3, 0, 4, 2]
    assert message in repr(found)
    assert fits.restricted_mean(9).to_frame()["at_risk"].tolist() == [2, 4]
