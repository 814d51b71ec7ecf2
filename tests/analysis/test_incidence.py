"""`cumulative_incidence`: competing risks, and Ghosh and Lin's mean count."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxpresmooth as jps
from tests import cases

TIME, EVENT = cases.lifetimes(0, 60)
CAUSE = EVENT * (1 + np.arange(60) % 2)
AT = [0.3, 0.7]
ROWS = {"entry": "entry", "id": "id"}
SMALL = {
    "id": [1, 2, 3, 4, 4, 4],
    "entry": [0, 0, 0, 0, 5, 7],
    "time": [1, 2, 3, 5, 7, 9],
    "kind": ["death"] * 3 + ["stay", "stay", "censored"],
}


def incidence(cause, **options):
    return jps.cumulative_incidence([3, 3, 5], cause, presmoothing="none", **options)


class TestIncidence:
    @pytest.mark.parametrize(
        ("cause", "options", "labels"),
        [
            ([1, 2, 0], {}, [1, 2]),
            (["1", " 2", "0"], {}, [1, 2]),
            ([1.0, 2.0, 9.0], {"censored": 9}, [1, 2]),
            (["relapse", "death", "Censored"], {}, ["death", "relapse"]),
            (["a", "b", "lost"], {"censored": ["lost", 0]}, ["a", "b"]),
            (pd.Categorical(["a", "b", "alive"], ["b", "alive", "a"]), {}, ["b", "a"]),
        ],
    )
    def test_tied_causes_get_a_third_each(self, cause, options, labels):
        fits = incidence(pd.Series(cause), **options)
        assert repr(list(fits)) == repr(labels)
        assert [fit(5) for fit in fits.values()] == [1 / 3, 1 / 3]

    @pytest.mark.parametrize(
        ("cause", "options", "message"),
        [
            (["a", "b", "lost"], {}, "Say which of them mark censoring"),
            (["a", "b", "lost"], {"censored": "lsot"}, "Did you mean 'lost'"),
            (["a", "b", "lost"], {"censored": 0}, "censored=0 does not occur"),
            ([1, 2, 0], {"unknown_cause": 9}, "unknown_cause=9 does not occur"),
            ([0, 0, 0], {}, "between 1 and 50 causes"),
            ([1, None, 0], {}, "cause is missing in 1 row.*unknown_cause=numpy.nan.*'dikta'"),
            (["a", "unknown", "alive"], {}, "unknown_cause='unknown'"),
            ([1, 2], {}, "differ in length"),
        ],
    )
    def test_ambiguous_causes_are_refused(self, cause, options, message):
        with pytest.raises(ValueError, match=message):
            incidence(cause, **options)

    @pytest.mark.parametrize("marker", [9, np.nan, "unknown"])
    def test_an_event_of_unknown_cause_is_shared_out(self, marker):
        fits = jps.cumulative_incidence(
            [3, 3, 3, 3, 5], [1, 1, 2, marker, 0], unknown_cause=marker, presmoothing="none"
        )
        assert [fit(3) for fit in fits.values()] == pytest.approx([8 / 15, 4 / 15])

    @pytest.mark.parametrize("options", [{}, {"unknown_cause": np.nan}, {"missing": "dikta"}])
    @pytest.mark.slow
    def test_the_automatic_fit_sums_to_1_and_survives_pickling(self, options):
        cause = np.where((np.arange(60) % 5 == 0) & bool(options), np.nan, CAUSE)
        fits = jps.cumulative_incidence(TIME, cause, **options)
        assert fits[1].bandwidth.presmoothing == fits[2].bandwidth.presmoothing > 0
        for found in (fits, pickle.loads(pickle.dumps(fits))):
            np.testing.assert_allclose(found[1](AT) + found[2](AT) + found.survival(AT), 1, 1e-13)
        lower, upper = fits[2].interval(AT)
        assert np.all((lower > 0) & (lower < fits[2](AT)) & (fits[2](AT) < upper))

    def test_a_causes_hazard_takes_the_others_for_censoring(self):
        options = {"estimand": "hazard", "bandwidth": (0.3, 0.4)}
        ours, plain = (
            jps.cumulative_incidence(TIME, CAUSE, **options)[2],
            jps.presmooth(TIME, CAUSE == 2, **options),
        )
        np.testing.assert_allclose(ours(AT), plain(AT))
        np.testing.assert_allclose(ours.standard_error(AT), plain.standard_error(AT))
        assert repr(ours).startswith("Cause-specific hazard")

    def test_summaries_are_of_the_incidence(self):
        fit = incidence([1, 2, 0])[1]
        assert fit.restricted_mean(5).value == pytest.approx(2 / 3)
        assert fit.quantile([0.25, 0.5]).value.tolist() == [3, np.inf]

    def test_an_incidence_of_1_is_not_certain(self):
        fits = jps.cumulative_incidence([1, 2, 3], [1, 1, 1], presmoothing="none")
        assert fits[1].interval(3) == pytest.approx((1 - fits.survival.interval(3)[1], 1))

    def test_a_cause_that_reads_as_censoring_warns(self):
        with pytest.warns(jps.PresmoothWarning, match="'censored' counts as a cause"):
            incidence(["a", "censored", "lost"], censored="lost")

    def test_groups(self):
        with pytest.warns(jps.PresmoothWarning, match="Group b: Cause 2 has no events"):
            fits = jps.cumulative_incidence(
                [3, 3, 5, 1, 2], [1, 2, 0, 1, 0], by=list("aaabb"), bandwidth=0
            )
        assert list(fits) == [("a", 1), ("a", 2), ("b", 1), ("b", 2)]
        assert fits.survival["b"](1) == 0.5
        assert fits.value_at(2).difference(("a", 1), ("b", 1)).value == pytest.approx(-1 / 2)
        with pytest.raises(ValueError, match="stacked=True is not supported"):
            fits.plot(stacked=True)

    def test_the_stacked_plot_reaches_one_less_survival(self):
        ax = incidence([1, 2, 0]).plot()
        assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([1 / 3, 2 / 3])
        assert [text.get_text() for text in ax.get_legend().texts] == ["1", "2"]


def histories(rng, n, censoring=np.inf, digits=9):
    """Stays at a rate of frailty × 1, and deaths at frailty × 0.4, for a frailty of ½ or 1½."""
    rows = []
    for subject, frailty in enumerate(rng.choice([0.5, 1.5], n)):
        death, leaves = rng.exponential(2.5 / frailty), min(censoring * rng.random(), 4)
        end = min(death, leaves)
        stays = np.sort(rng.uniform(0, end, rng.poisson(frailty * end)))
        times = np.ceil(np.append(stays, end) * 10**digits) / 10**digits
        kinds = ["stay"] * len(stays) + ["death" if death < leaves else "censored"]
        rows += zip([subject] * len(times), np.append(0, times[:-1]), times, kinds, strict=True)
    frame = pd.DataFrame(rows, columns=["id", "entry", "time", "kind"])
    return frame[(frame.entry < frame.time) | (frame.kind != "censored")]


def test_the_mean_count_stops_at_death_and_the_rate_has_its_own_name():
    counts = jps.cumulative_incidence("time", "kind", SMALL, **ROWS)
    assert [counts["stay"](9), counts["death"](9)] == pytest.approx([0.5, 0.75])
    assert counts["stay"].estimand == "mean_count"
    assert repr(counts).startswith("Mean number of events (Ghosh-Lin)")
    assert "Taken as terminal: 'death'" in repr(counts)
    assert "Ghosh and Lin 2000" in counts.describe()
    rates = jps.cumulative_incidence("time", "kind", SMALL, estimand="H", bandwidth=0, **ROWS)
    assert [rates["stay"](9), rates["death"](9)] == pytest.approx([2, 1 / 4 + 1 / 3 + 1 / 2])
    assert repr(rates).startswith("Cumulative rate")


@pytest.mark.parametrize("digits", [9, 0])
def test_without_censoring_it_and_its_error_are_those_of_plain_counts(digits):
    frame = histories(np.random.default_rng(0), 60, digits=digits).sample(frac=1, random_state=0)
    fits = jps.cumulative_incidence("time", "kind", frame, **ROWS)
    for kind in ("stay", "death"):
        for t in (1, 2.5, 4):
            each = ((frame.kind == kind) & (frame.time <= t)).groupby(frame.id, sort=False).sum()
            assert fits[kind](t) == pytest.approx(each.mean())
            assert fits[kind].standard_error(t) == pytest.approx(each.std(ddof=0) / 60**0.5)
            np.testing.assert_allclose(fits[kind].pseudo_values(t), each, atol=1e-9)


@pytest.mark.slow
def test_under_censoring_it_is_unbiased_and_its_limits_cover():
    rng, truth = np.random.default_rng(0), 2.5 * (1 - (np.exp(-0.4) + np.exp(-1.2)) / 2)
    found = [
        jps.cumulative_incidence("time", "kind", histories(rng, 100, 5), **ROWS)["stay"].value_at(2)
        for _ in range(300)
    ]
    value, error = np.transpose([(one.value, one.standard_error) for one in found])
    assert abs(value.mean() - truth) < 3 * value.std() / 300**0.5
    assert error.mean() / value.std() == pytest.approx(1, abs=0.12)
    assert np.mean([one.lower < truth < one.upper for one in found]) == pytest.approx(
        0.95, abs=0.035
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terminal": "stay"}, "Row 3 ends in a terminal event"),
        ({"terminal": "deth"}, "Did you mean 'death'"),
        ({"bandwidth": "plugin"}, "not supported for the mean number"),
        ({"terminal": "death", "estimand": "H"}, "Leave estimand out"),
        ({"terminal": "death", "id": None}, "needs each row's subject"),
    ],
)
def test_what_does_not_fit_a_mean_count_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jps.cumulative_incidence("time", "kind", SMALL, **ROWS | options)


def test_no_limit_gives_a_subject_more_than_one_death():
    kind = ["stay", "stay", "censored", "stay", "censored", "death"]
    rows = {"entry": [0, 3, 8, 0, 5, 0], "id": [1, 1, 1, 2, 2, 3], "terminal": "death"}
    counts = jps.cumulative_incidence([3, 8, 14, 5, 15, 11], kind, **rows)
    assert counts["death"].value_at(12).upper == 1
    assert counts["stay"].value_at(12).upper == pytest.approx(np.exp(1.959964 * (3 / 9) ** 0.5))
