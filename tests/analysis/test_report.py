"""Comparisons, tables and sentences for a study's report."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases

GRAY = json.loads((cases.DATA / "survival_expected.json").read_text())["gray"]
PBC = jps.datasets.pbc() | {"third": np.arange(418) % 3}
PBC["years"] = np.ceil(PBC["time"] / 365)
ALLOAUTO = jps.datasets.alloauto()


def arms(**options):
    return jps.presmooth("time", "delta", ALLOAUTO, by="type", **options)


@pytest.mark.parametrize(
    ("name", "time", "options"),
    [
        ("days", "time", {}),
        ("years", "years", {}),
        ("strata", "years", {"strata": "sex", "rho": 1}),
        ("negative", "time", {"rho": -0.5}),
    ],
)
def test_grays_test_is_cmprsks(name, time, options):
    found = pickle.loads(pickle.dumps(jps.gray(time, "status", PBC, by="third", **options)))
    np.testing.assert_allclose([found[cause].statistic for cause in (1, 2)], GRAY[name], rtol=1e-9)
    assert found[2].df == 2
    assert found[2].p_value == pytest.approx(stats.chi2.sf(GRAY[name][1], 2))
    assert list(found.to_frame("pandas")) == ["status", "statistic", "df", "p_value"]
    assert repr(found).startswith("Gray's test")


def test_pairs_are_tested_on_their_own_rows_and_adjusted_by_holm():
    band = np.digitize(PBC["age"], [45, 55])
    found = jps.logrank(PBC["time"], PBC["status"] == 2, by=band).pairwise().to_frame("pandas")
    for row in found.itertuples():
        kept = np.isin(band, [row.first, row.second])
        alone = jps.logrank(PBC["time"][kept], PBC["status"][kept] == 2, by=band[kept])
        assert row.p_value == pytest.approx(alone.p_value)
    small, middle, large = np.sort(found.p_value)
    np.testing.assert_allclose(
        np.sort(found.holm_p_value), [3 * small, 2 * middle, max(large, 2 * middle)]
    )


def test_the_log_rank_table_has_the_events_that_were_observed():
    test = jps.logrank("time", "delta", ALLOAUTO, by="type")
    assert test.to_frame("pandas")["events"].tolist() == [22, 28]
    assert "events  censored  smoothed events  expected" in repr(test)


def test_contrasts_of_restricted_means_are_walds_and_keep_their_label():
    means = arms(bandwidth=0).restricted_mean(24)
    (a, ea), (b, eb) = ((one.value, one.standard_error) for one in means.values())
    difference, ratio = means.difference(1, 2), means.ratio(1, 2)
    assert difference.p_value == pytest.approx(2 * stats.norm.sf(abs(a - b) / np.hypot(ea, eb)))
    assert ratio.value == pytest.approx(a / b)
    assert ratio.standard_error == pytest.approx(a / b * np.hypot(ea / a, eb / b))
    frame = pd.concat([one.to_frame("pandas") for one in (difference, ratio)])
    assert frame.contrast.tolist() == ["1 − 2", "1 / 2"]
    assert frame.p_value.tolist() == [difference.p_value, ratio.p_value]


@pytest.mark.parametrize("kind", ["difference", "ratio"])
def test_a_p_value_agrees_with_its_limits(kind):
    fits, at = (
        jps.presmooth("time", "status", PBC, event_value=2, by="sex"),
        np.linspace(300, 4000, 60),
    )
    found = getattr(fits.value_at(at, 0.9), kind)("f", "m")
    excludes = (found.lower > (kind == "ratio")) | (found.upper < (kind == "ratio"))
    assert 0 < excludes.mean() < 1
    np.testing.assert_array_equal(found.p_value < 0.1, excludes)


def test_a_hazard_ratio_follows_crossing_hazards_and_is_symmetric():
    # Hazards of 1 and of 2t, so the ratio is 2t.
    life = -np.log((np.arange(1000) + 0.5) / 1000)
    fits = jps.presmooth(
        np.r_[life, life**0.5], by=np.repeat(["flat", "rising"], 1000), estimand="h"
    )
    ratio, at = pickle.loads(pickle.dumps(fits.ratio("rising", "flat"))), np.array([0.2, 0.5, 1.2])
    np.testing.assert_allclose(ratio(at), 2 * at, rtol=0.05)
    (lower, upper), band = ratio.interval(at), ratio.band(at)
    assert np.all((band[0] < lower) & (lower < 2 * at) & (2 * at < upper) & (upper < band[1]))
    np.testing.assert_allclose(fits.ratio("flat", "rising").interval(at), [1 / upper, 1 / lower])
    np.testing.assert_allclose(fits.difference("rising", "flat")(at), 2 * at - 1, atol=0.08)
    frame = ratio.to_frame("polars")
    assert frame["contrast"][0] == "rising / flat"
    np.testing.assert_array_equal(frame["upper"], ratio.interval()[1])
    assert ratio.plot(interval="band").get_yscale() == "log"
    assert repr(ratio).startswith("Hazard ratio: rising / flat")
    with pytest.warns(jps.PresmoothWarning, match="past the last time"):
        assert np.isnan(ratio(5))


def test_one_event_against_none_is_no_evidence():
    time, arm = np.r_[1, np.full(39, 9)], np.arange(40) // 20
    fits = jps.presmooth(time, by=arm, estimand="distribution", presmoothing="none")
    values, most = fits.value_at(5), 1 - 0.025 ** (1 / 20)  # Clopper and Pearson's, for 0 of 20
    assert values[1].upper == 0  # as in R
    expected = 0.05 - np.hypot(0.05 - values[0].lower, most)
    assert values.difference(0, 1).lower == pytest.approx(expected, abs=0.005)
    assert fits.difference(0, 1).interval(5)[0] == values.difference(0, 1).lower
    assert values.difference(0, 1).p_value > 0.5
    assert values.ratio(1, 0).lower == 0
    assert values.ratio(1, 0).upper > 1 > values.ratio(0, 1).lower
    with pytest.warns(jps.PresmoothWarning, match="rests on few events"):
        assert fits.restricted_mean(5).difference(0, 1).upper > 0.4


def test_a_median_that_is_not_reached_is_known_only_to_be_late():
    time, arm = np.r_[1:22, np.full(19, 30)], np.arange(40) // 20
    medians = jps.presmooth(time, time < 30, by=arm, presmoothing="none").quantile()
    assert medians.ratio(0, 1).upper == pytest.approx(medians[0].upper / 30)
    assert "unbounded below" in repr(medians.difference(0, 1))


def test_a_contrast_prints_at_round_times_and_labels_its_line():
    ratio = arms(estimand="hazard").ratio(1, 2)
    assert [line.split()[0] for line in repr(ratio).splitlines()[2:]] == ["2", "4", "6", "8", "10"]
    assert [text.get_text() for text in ratio.plot().get_legend().texts] == ["1 / 2"]


def test_a_p_value_that_underflows_does_not_print_as_zero():
    time = np.arange(1, 4001)
    assert "p < 1e-300" in repr(jps.logrank(time, by=time > 2000, presmoothing="none"))


def test_counted_rows_print_their_subjects_events():
    fit = jps.presmooth([1, 2, 3], [1, 1, 0], weight=[100, 90, 9], presmoothing="none")
    assert "events    190" in repr(fit)


def test_a_cause_column_that_is_named_for_censoring_is_warned_of():
    with pytest.warns(jps.PresmoothWarning, match="censored="):
        jps.cumulative_incidence("t", "CNSR", {"t": [1, 2, 3], "CNSR": [0, 1, 2]}, bandwidth=0)


def test_curves_of_the_same_subjects_are_not_compared():
    with pytest.raises(ValueError, match="share their subjects"):
        jps.cumulative_incidence("time", "status", PBC).ratio(1, 2)


def test_the_table_holds_each_groups_own_summaries():
    fits = arms(bandwidth=0)
    table = pickle.loads(pickle.dumps(fits.table([12, 24], horizon=36)))
    row = table.to_frame("pandas").set_index("type").loc[2]
    at_risk = np.sum((ALLOAUTO["type"] == 2) & (ALLOAUTO["time"] >= 12))
    assert (row.subjects, row.events, row.at_risk_12, row.horizon) == (51, 28, at_risk, 36)
    assert (row["median"], row.median_upper) == (fits[2].quantile().value, fits[2].quantile().upper)
    assert (row.survival_24_lower, row.survival_24_upper) == fits[2].interval(24)
    assert row.restricted_mean == fits[2].restricted_mean(36).value
    assert "not reached" in repr(table)
    assert "<td" in table._repr_html_()
    assert fits.table().to_frame("pandas").horizon.tolist() == [56.086] * 2


@pytest.mark.parametrize(
    ("options", "phrases"),
    [
        ({}, ["own method, which has not been published", "beta limits from Greenwood's"]),
        ({"bandwidth": 0}, ["the Kaplan-Meier estimator (Kaplan and Meier 1958)", "log-log scale"]),
        (
            {"bandwidth": (7, 9), "estimand": "h"},
            ["Jácome 2013", "biweight", "smoothing bandwidth 9;"],
        ),
    ],
)
def test_a_fit_states_its_method(options, phrases):
    sentence = arms(**options).describe()
    for phrase in (*phrases, f"jaxpresmooth {jps.__version__}"):
        assert phrase in sentence


def test_causes_in_groups_have_a_colour_a_line_style_and_one_count_for_each_group():
    ax = jps.cumulative_incidence("time", "status", PBC, by="sex").plot(at_risk=True)
    f1, f2, m1, m2 = ax.lines
    assert f1.get_color() == f2.get_color() != m1.get_color() == m2.get_color()
    assert f1.get_linestyle() == m1.get_linestyle() != f2.get_linestyle() == m2.get_linestyle()
    assert [text.get_text() for text in ax.texts if text.get_text().isalpha()] == ["f", "m"]


def test_a_value_that_the_user_names_is_that_value():
    causes = jps.cumulative_incidence(
        [1, 2, 3], ["relapse", "None", "death"], censored="none", bandwidth=0
    )
    assert causes["death"](3) == pytest.approx(2 / 3)
    assert jps.presmooth([1, 2], ["unknown", "x"], event_value="unknown", bandwidth=0)(1) == 0.5


def test_a_declared_level_need_not_occur():
    cause = pd.Series(pd.Categorical(["a", "b"], ["b", "lost", "alive", "a"]))
    for options in ({"censored": "lost"}, {}):
        assert list(jps.cumulative_incidence([1, 2], cause, bandwidth=0, **options)) == ["b", "a"]


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored"])
def test_an_event_column_that_is_named_for_censoring_is_warned_of(name):
    data = {"time": [1, 2], name: [1, 0], "uncensored": [1, 0]}
    with pytest.warns(jps.PresmoothWarning, match="event_value=0"):
        jps.presmooth("time", name, data, bandwidth=0)
    assert jps.presmooth("time", name, data, event_value=0, bandwidth=0)(1) == 1
    assert jps.presmooth("time", "uncensored", data, bandwidth=0)(1) == 0.5


def test_open_accounts_without_a_time_get_the_advice_to_censor_them():
    with pytest.warns(jps.PresmoothWarning, match="Only censored rows.*study's end"):
        jps.presmooth([5, 9, None], [1, 1, 0], bandwidth=0)


def test_the_assumed_kind_of_weights_is_printed():
    options = {"time": [1, 2, 3, 4], "weight": [900, 800, 700, 900], "presmoothing": "none"}
    fits, test = (f(**options, by=[0, 1, 0, 1]) for f in (jps.presmooth, jps.logrank))
    for result in (fits, fits[0], fits.table(), test):
        assert "weight_kind='sampling'" in repr(result)
    assert "assumed" not in repr(jps.presmooth(**options, weight_kind="frequency"))


@pytest.mark.parametrize("labels", [("\u00e9", "e\u0301"), ("A", "\uff21")])
def test_labels_that_print_alike_are_warned_of(labels):
    with pytest.warns(jps.PresmoothWarning, match=r"\\[ux].*spell them alike"):
        jps.presmooth([1, 2], by=list(labels), bandwidth=0)


def test_every_kind_of_ordered_column_keeps_its_order():
    bare = pd.Categorical(["high", "low"], ["low", "high"], ordered=True)
    arrow = pa.array(bare)
    in_pandas = pd.Series(pd.arrays.ArrowExtensionArray(arrow))
    for column in (bare, pd.CategoricalIndex(bare), arrow, pa.chunked_array([arrow]), in_pandas):
        assert list(jps.presmooth([1, 2], by=column, bandwidth=0)) == ["low", "high"]


def test_record_batches_and_lazy_frames_with_a_faulty_unused_column():
    columns = {"time": [1.0, 2], "status": [1, 2], "text": ["a", "b"]}
    lazy = pl.LazyFrame(columns).with_columns(faulty=pl.col("text").cast(pl.Int64))
    for data in (pa.record_batch(columns), lazy):
        assert jps.presmooth("time", data=data, by=["text"], bandwidth=0)["b"](1) == 1
        assert (
            jps.cumulative_incidence("time", "status", data, censored=[], bandwidth=0)[1](1) == 0.5
        )
    with pytest.raises(ValueError, match="Did you mean 'faulty'"):
        jps.presmooth("time", data=lazy, by="fauty")


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_intervals_and_periods_become_text_outside_pandas(library):
    for by in (pd.cut([1, 3], [0, 2, 4]), pd.period_range("2020", periods=2, freq="Y")):
        frame = jps.presmooth([1, 2], by=by, bandwidth=0).to_frame(library)
        assert np.asarray(frame["group"]).tolist() == [str(label) for label in by]


UNEQUAL = {"time": np.arange(1, 9), "by": [*"abababab"], "weight": [1.5, 0.2] * 2 + [1.5, 6.5] * 2}


def test_weighted_counts_say_so_and_come_with_the_subjects():
    fits = jps.presmooth(**UNEQUAL, presmoothing="none")
    values = fits.value_at(5)
    for result in (values, values.difference("a", "b"), fits.difference("a", "b")):
        assert "weighted at risk" in repr(result)
        assert "subjects at risk" in repr(result)
    assert "weighted at risk at 5" in repr(table := fits.table(5))
    assert table.to_frame("pandas")["subjects_at_risk_5"].tolist() == [2, 2]
    frame = values.to_frame("pandas")
    assert frame[["at_risk", "subjects_at_risk"]].to_numpy().tolist() == [[3, 2], [13, 2]]
    assert fits["b"].to_frame("pandas")["subjects_at_risk"].tolist() == [4, 3, 2, 1]
    for is_weighted, heading in ((True, "At risk, weighted"), (False, "At risk")):
        ax = fits.plot(at_risk=True, weighted_counts=is_weighted)
        assert ax.texts[0].get_text() == heading


def test_frequency_weights_count_subjects_without_more_ado():
    assert "weighted" not in repr(jps.presmooth([1, 2, 3], weight=[9, 2, 4]).value_at(2))


@pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")
def test_a_plots_overall_ratio_is_that_of_hazard_ratio_under_weights():
    ax = jps.presmooth(**UNEQUAL, estimand="hazard").ratio("a", "b").plot(overall=True)
    (line,) = (line for line in ax.lines if line.get_label().startswith("Overall"))
    assert line.get_ydata()[0] == pytest.approx(jps.hazard_ratio(**UNEQUAL).ratio("a", "b").value)
    assert line.get_ydata()[0] == pytest.approx(4.68, abs=0.005)
