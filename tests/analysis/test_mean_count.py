"""Repeated events: Ghosh and Lin's mean count, and several events at one time."""

import numpy as np
import pandas as pd
import pytest

import jaxpresmooth as jps

ROWS = {"entry": "entry", "id": "id"}
SMALL = {
    "id": [1, 2, 3, 4, 4, 4],
    "entry": [0, 0, 0, 0, 5, 7],
    "time": [1, 2, 3, 5, 7, 9],
    "kind": ["death"] * 3 + ["stay", "stay", "censored"],
}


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


@pytest.mark.parametrize("last", [3, 10])
def test_two_events_at_one_time_both_count(last):
    rows = {
        "id": [1, 1, 2, 1],
        "entry": [3, 0, 0, 3],
        "time": [3, 3, last, 10],
        "event": [1, 1, 0, 0],
    }
    rows = {name: column[: 3 + (last > 3)] for name, column in rows.items()}
    fit = jps.presmooth(**rows, estimand="H", presmoothing="none")
    assert (fit(last), fit.at_risk(3), fit.dropped) == (1, 2, 0)
    assert fit.standard_error(3) == pytest.approx(np.std([2, 0]) / 2**0.5)


def test_a_dropped_row_of_length_0_says_that_it_held_an_event():
    with pytest.warns(jps.PresmoothWarning, match="That loses 1 event"):
        jps.presmooth([3, 3, 10], [1, 1, 0], entry=[0, 3, 0], bandwidth=0)


def test_no_limit_gives_a_subject_more_than_one_death():
    kind = ["stay", "stay", "censored", "stay", "censored", "death"]
    rows = {"entry": [0, 3, 8, 0, 5, 0], "id": [1, 1, 1, 2, 2, 3], "terminal": "death"}
    counts = jps.cumulative_incidence([3, 8, 14, 5, 15, 11], kind, **rows)
    assert counts["death"].value_at(12).upper == 1
    assert counts["stay"].value_at(12).upper == pytest.approx(np.exp(1.959964 * (3 / 9) ** 0.5))
