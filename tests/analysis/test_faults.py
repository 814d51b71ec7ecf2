"""Inputs that would be easy to misread silently, or to refuse for no reason."""

import ast
import io
import pathlib
import sys
import types

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpresmooth as jps
from jaxpresmooth._numerics import _devices
from tests import cases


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


def test_rounding_to_the_nearest_is_found_where_it_shows():
    life = np.random.default_rng(0).exponential(8, 3000)
    assert "nearest period" in repr(jps.presmooth(life.round(), estimand="h"))


def test_after_follow_up_the_default_rates_are_unknown_and_a_step_curves_limits_warn():
    for estimand in "hf":
        fit = jps.presmooth(*cases.alloauto("allo"), estimand=estimand)
        assert np.isnan([fit([30, 70]), fit.standard_error([30, 70])]).tolist() == [[0, 1]] * 2
        assert fit.interval(70) == (0, np.inf)
    fit = jps.presmooth(*cases.alloauto("allo"))
    for method in (fit.standard_error, fit.interval, fit.band):
        with pytest.warns(jps.PresmoothWarning, match="past the last time"):
            method([70])


def test_causes_without_censoring_get_a_warning_and_prints_say_what_was_censored():
    time, status, sex = np.arange(1, 13), np.array([2, 1, 2] * 4), np.arange(12) % 2
    for analyse in (jps.gray, jps.cumulative_incidence):
        with pytest.warns(jps.PresmoothWarning, match="No row is censored.*censored=1"):
            assert "No row is censored" in repr(analyse(time, status, by=sex))
        assert "Read as censoring: 1." in repr(analyse(time, status, by=sex, censored=1))
        analyse(time, status, by=sex, censored=[])
    assert "Censored: 4 of 12" in repr(jps.gray(time, status, by=sex, censored=1))
    fit = jps.presmooth(time, status, event_value=2)
    for printed in (fit, fit.table(), jps.censoring(time, status, event_value=2)):
        assert ["censored", "4"] in [line.split() for line in repr(printed).splitlines()]
        assert "Read as censoring: 1." in repr(printed)


def test_rows_that_may_share_a_subject_are_not_called_subjects():
    time, event, entry = cases.late_entrants(0, 120)
    rows = {"entry": entry, "cluster": np.arange(120) // 2, "by": np.arange(120) // 60}
    table, test = jps.presmooth(time, event, **rows).table(), jps.logrank(time, event, **rows)
    for printed in (table, test):
        assert "subjects" not in repr(printed)
        assert "rows" in repr(printed)


def test_every_print_says_what_weights_were_taken_for():
    rows = {"weight": np.arange(60) % 2 * 5 + 5, "by": np.arange(60) % 3}
    fits, test = (f(*cases.lifetimes(0, 60), **rows) for f in (jps.presmooth, jps.logrank))
    summaries = fits.value_at(0.5), fits.quantile(), fits.restricted_mean(0.5)
    for printed in (
        *summaries, *(x[1] for x in summaries), *(x.difference(1, 2) for x in summaries),
        fits.ratio(1, 2), fits.table(), test, test.pairwise(),
    ):  # fmt: skip
        assert "assumed to count subjects" in repr(printed)


def test_a_training_sets_censoring_does_not_extend_a_test_sets_follow_up():
    training = jps.censoring([2, 4, 6, 8], [1, 0, 1, 0])
    with pytest.raises(ValueError, match="follow-up has ended"):
        jps.censoring([1, 2, 3], [1, 0, 0]).brier_score([0, 0, 0], 5, censoring=training)


def test_predictions_in_another_order_are_refused():
    frame = pd.DataFrame({"t": [1, 2, 3, 4], "e": [1, 1, 0, 1]}, index=[*"abcd"])
    curve, predicted = jps.censoring("t", "e", frame), pd.Series([0, 0, 1, 1.0], frame.index)
    assert curve.brier_score(predicted, 2.5) == 0
    assert curve.brier_score(predicted.reset_index(drop=True), 2.5) == 0
    with pytest.raises(ValueError, match="index labels in different places"):
        curve.brier_score(predicted[::-1], 2.5)
    with pytest.raises(ValueError, match="as its columns"):
        curve.brier_score(pd.DataFrame({2.5: predicted, 1.5: predicted}), [1.5, 2.5])
    with pytest.raises(ValueError, match="index labels in different places"):
        jps.presmooth("t", "e", frame, by=[frame.e, predicted[::-1]])


def test_a_group_of_one_sets_no_horizon_and_hears_nothing_of_weights():
    time, event = cases.lifetimes(0, 61)
    time[0], arm = 0.01, np.r_[2, np.arange(60) % 2]
    with pytest.warns(jps.PresmoothWarning) as given:
        table = jps.presmooth(time, event, by=arm).table()
    assert not any("weight" in str(one.message) for one in given)
    assert set(table.to_frame("pandas").horizon) == {min(time[arm == k].max() for k in (0, 1))}


def test_a_missing_value_is_reported_by_its_columns_name():
    data = {"t": [1, 2, 3, None], "arm": ["a", None, "a", "a"], "site": [1, 1, 1, 1]}
    with pytest.warns(jps.PresmoothWarning, match=r"missing time \('t'\) or by \('arm'\)"):
        jps.presmooth("t", data=data, by=["arm", "site"], bandwidth=0)


def test_a_table_and_a_frame_take_a_scale():
    fit = jps.presmooth(*cases.alloauto("auto"), presmoothing="none")
    row = fit.table(12, scale="log").to_frame("pandas").iloc[0]
    reach = np.exp(1.959964 * fit.standard_error(12) / fit(12))
    assert row.survival_12_lower == pytest.approx(fit(12) / reach)
    assert row.median_lower == fit.quantile(scale="log").lower
    assert fit.to_frame("pandas", scale="log").lower[5] == fit.interval(scale="log")[0][5]


def test_an_unknown_keyword_is_refused_by_the_public_name():
    fits = jps.presmooth(*cases.lifetimes(0), by=np.arange(50) % 2)
    for method in (fits.restricted_mean, fits.value_at, fits[0].value_at):
        with pytest.raises(TypeError, match=rf"^{method.__name__}\(\) takes no undersmoth=. Did"):
            method(0.5, undersmoth=True)


@pytest.mark.parametrize("options", [{}, {"bandwidth": 0.2}, {"bandwidth": "plugin"}])
def test_a_fit_of_plain_numbers_works_inside_jit(options):
    def limit():
        return jps.presmooth(*cases.lifetimes(0), **options).interval(0.5)[0]

    assert jax.jit(lambda x: x * limit())(2.0) == pytest.approx(2 * limit())


@pytest.mark.parametrize("test", [jps.logrank, jps.gray])
def test_many_groups_are_not_refused_where_they_fit(test, monkeypatch):
    monkeypatch.setenv("JAXPRESMOOTH_MEMORY_GIB", "0.5")
    found = test(*cases.lifetimes(0, 15_000), by=np.arange(15_000) % 50)
    assert (found if test is jps.logrank else found[1]).df == 49


def test_a_result_too_large_for_memory_is_refused_until_the_limit_is_lifted(monkeypatch):
    rows, at = cases.lifetimes(0, 10**5), np.linspace(0, 1, 10**6)
    for job in (jps.censoring(*rows).weights, jps.presmooth(*rows, bandwidth=0).pseudo_values):
        with pytest.raises(ValueError, match=r"fewer times.*JAXPRESMOOTH_MEMORY_GIB"):
            job(at)
    monkeypatch.setenv("JAXPRESMOOTH_MEMORY_GIB", "inf")
    _devices.check_memory(10**15, "")


def test_windows_reports_its_memory(monkeypatch):
    def report(pointer):
        pointer._obj.value = 2**25

    kernel = types.SimpleNamespace(GetPhysicallyInstalledSystemMemory=report)
    monkeypatch.setattr("ctypes.windll", types.SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.delattr("os.sysconf", raising=False)
    monkeypatch.setattr(_devices, "_control_group_limits", tuple)
    assert _devices.host_memory() == 2**35


def test_any_console_takes_a_printed_result(monkeypatch):
    fits = jps.presmooth(*cases.lifetimes(0), by=["Ω", "b"] * 25)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(fits.value_at(0.5).difference("Ω", "b"), flush=True)
    assert rb"\u03a9 - b" in console.buffer.getvalue()


def test_our_own_messages_are_all_in_cp1252():
    found = set()
    for path in pathlib.Path(jps.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [x.value for x in nodes if isinstance(x, ast.Constant) and x not in docstrings]
        found |= {c for text in texts if isinstance(text, str) for c in text}
    # A print replaces the minus sign of a contrast's label. The other is for matplotlib.
    assert {c for c in found if not c.encode("cp1252", "ignore")} == {"−", "\u200b"}
