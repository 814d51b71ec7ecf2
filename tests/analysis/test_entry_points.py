"""One table of the columns that users bring, through every entry point."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxpresmooth as jps
from tests.entry_points import AT, COLUMN_OF, ENTRIES, cohort, for_entry

BASE = cohort(0)
ROWS = len(BASE["time"])


def cell(name, value, row=3):
    def change(data):
        column = data[name].astype(object)
        column[row] = value
        return data | {name: column.tolist()}

    return change


def columns(convert, *names):
    return lambda data: data | {name: convert(data[name]) for name in names}


def times(convert):
    return columns(convert, "time", "entry", "onset")


def coded(*labels):
    return columns(lambda event: np.array(labels, object)[event], "event")


def with_total(data):
    totals = dict.fromkeys(data) | {"event": data["event"].sum(), "arm": "Total"}
    return {name: [*column.tolist(), totals[name]] for name, column in data.items()}


def with_empty_row(data):
    return {name: [*column.tolist(), None] for name, column in data.items()}


def in_two_orders(name):
    def change(data):
        frame = pd.DataFrame(data, index=np.arange(ROWS) + 100)
        return dict(frame) | {name: frame[name].iloc[::-1]}

    return change


# Each case is the role that an entry point must have for it, and how it changes the cohort.
ALIKE = {
    "lists": (None, lambda data: {name: column.tolist() for name, column in data.items()}),
    "pandas": (None, pd.DataFrame),
    "nullable": (None, lambda data: pd.DataFrame(data).convert_dtypes()),
    "polars": (None, pl.DataFrame),
    "lazy": (None, pl.LazyFrame),
    "numeric text": (None, times(lambda x: x.astype(str))),
    "(n, 1) arrays": (None, times(lambda x: x[:, None])),
    "durations": (None, times(lambda x: pd.to_timedelta(np.round(x * 86_400), "s"))),
    "float32": (None, times(np.float32)),
    "float32 in pandas": (None, times(lambda x: pd.Series(x, dtype="Float32"))),
    "float32 in polars": (None, times(lambda x: pl.Series(x, dtype=pl.Float32))),
    "float32 categories": (None, times(lambda x: pd.Series(np.float32(x), dtype="category"))),
    "float32 exits": ("entry", columns(np.float32, "time")),
    "float32 entries": ("entry", columns(np.float32, "entry")),
    "float32 illnesses": ("first_time", columns(np.float32, "onset")),
    "float32 deaths": ("first_time", columns(np.float32, "time")),
    "rounding errors": (None, columns(lambda x: x * (1 + 1e-14 * np.cos(range(ROWS))), "time")),
    "events as floats": (None, columns(np.float64, "event", "ill")),
    "events as text": (None, columns(lambda x: x.astype(str), "event", "ill")),
    "categorical events": (None, columns(pd.Categorical, "event", "ill")),
    "128-bit integers": (None, columns(lambda x: pl.Series(x, dtype=pl.UInt128), "event", "arm")),
    "yes and no": ("event", coded(" no", "Yes")),
    "true and false": ("event", coded("false", "TRUE")),
    "labels that start with their code": ("event", coded("0:LIVING", "1:DECEASED")),
    "ids as text": ("id", columns(lambda x: [f"p{i}" for i in x], "subject")),
    "large cluster labels": ("cluster", columns(lambda x: x + 2e15, "site")),
}
REFUSED = {
    "negative time": (None, cell("time", -2), "time must be finite and not negative; row 3 has -2"),
    "infinite time": (None, cell("time", np.inf), "time must be finite.*row 3 has inf"),
    "negative weight": ("weight", cell("weight", -1), "weight must be finite.*row 3 has -1"),
    "negative entry": ("entry", cell("entry", -1), "entry must be finite.*row 3 has -1"),
    "entry after time": ("entry", cell("entry", 99), r"entry is after time in 1 row \(row 3\)"),
    "decimal comma": (None, cell("time", "1,5"), "row 3 has '1,5'.*decimal point"),
    "plus sign": (None, cell("time", "12+"), r"row 3 has '12\+'.*mark censoring"),
    "note for a time": (
        None,
        cell("time", "[Not Available]"),
        r"row 3 has '\[Not Available\]'. If .* make the cell missing",
    ),
    "note for an illness": ("first_time", cell("onset", "pending"), "first_time.*row 3 has 'pend"),
    "totals row": ("event", with_total, f"row {ROWS} has .* a total .* make the cell missing"),
    "dates": (None, columns(lambda x: (10 * x).astype("M8[D]"), "time"), "Subtract each row's"),
    "durations beside numbers": (
        "entry",
        columns(lambda x: pd.to_timedelta(x, "D"), "entry"),
        "time and entry must both be durations",
    ),
    "durations of illness": (
        "first_time",
        columns(lambda x: pd.to_timedelta(x, "D"), "onset"),
        "time and first_time must both be durations",
    ),
    "swapped": (None, columns(lambda x: x > 1, "time"), "Are time and event swapped"),
    "events 1 and 2": ("event", coded(1, 2), "holds .*[12], [12].* event_value="),
    "dead and alive": ("event", coded("alive", "dead"), "'dead'.* event_value="),
    "1 for censoring": ("event", coded("0:Event", "1:Censored"), "'1:Censored'.* event_value="),
    "no rows": (None, lambda data: {k: x[:0] for k, x in data.items()}, "no rows"),
    "short event": (None, columns(lambda x: x[1:], "event"), "differ in length"),
    "short id": ("id", columns(lambda x: x[1:], "subject"), "differ in length"),
    "short entry": ("entry", columns(lambda x: x[1:], "entry"), "differ in length"),
    "short illness": ("first_time", columns(lambda x: x[1:], "onset"), "differ in length"),
    "misspelt column": (
        None,
        lambda data: {k.replace("time", "tiem"): x for k, x in data.items()},
        "no column 'time'. Did you mean 'tiem'",
    ),
    "events in another order": (None, in_two_orders("event"), "pandas index labels"),
    "ids in another order": ("id", in_two_orders("subject"), "pandas index labels"),
    "entries in another order": ("entry", in_two_orders("entry"), "pandas index labels"),
    "illnesses in another order": ("first_time", in_two_orders("onset"), "pandas index labels"),
    "one id twice": ("one row each", cell("subject", 1), "ows 1 and 3.* overlap"),
    "unknown event": ("raises", cell("event", None), r"is missing in 1 row \(row 3\)"),
    "event not available": ("raises", cell("event", "[Not Available]"), "is missing in 1 row"),
}
# Each change in DROPPED loses row 3, or only a row that it adds.
DROPPED = {
    "NaN time": (None, cell("time", np.nan)),
    "None for a time": (None, cell("time", None)),
    "NA as text": (None, cell("time", "NA")),
    "masked time": (None, columns(lambda x: np.ma.masked_where(np.arange(ROWS) == 3, x), "time")),
    "no weight": ("weight", cell("weight", None)),
    "no entry": ("entry", cell("entry", None)),
    "entry at the time": ("entry", cell("entry", BASE["time"][3])),
    "no group": ("by", cell("arm", None)),
    "no id": ("needs id", cell("subject", None)),
    "no cluster": ("cluster", cell("site", None)),
    "unknown illness": ("first_time", cell("ill", "")),
    "unknown death": ("first_time", cell("event", "[Not Available]")),
    "empty row": (None, with_empty_row),
}


def has(entry, role):
    derived = {
        None: True,
        "event": entry.outcome == "event",
        "first_time": entry.name == "illness_death",
        "needs id": "id" in entry.roles and entry.name != "illness_death",
        "raises": entry.name != "illness_death",
        "one row each": "id" in entry.roles and entry.name != "multi_state",
    }
    return derived.get(role, role in entry.roles)


def through_every_entry_point(table):
    return pytest.mark.parametrize(
        ("entry", "case"),
        [
            pytest.param(entry, case, id=f"{entry.name}: {name}")
            for entry in ENTRIES
            for name, case in table.items()
            if has(entry, case[0])
        ],
    )


def run(entry, data, role, **options):
    """An entry point's numbers, and the messages of its warnings."""
    role = "id" if role in ("one row each", "needs id") else role
    options |= {role: COLUMN_OF[role]} if role in COLUMN_OF else {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = entry(data, **options)
    with warnings.catch_warnings(action="ignore", category=jps.PresmoothWarning):
        return entry.numbers(result, AT, 1), [str(x.message) for x in caught]


@pytest.mark.slow
@through_every_entry_point(ALIKE)
def test_a_column_in_another_form_gives_the_same_result(entry, case):
    data, (role, change) = for_entry(entry, BASE), case
    (found, ours), (expected, theirs) = run(entry, change(data), role), run(entry, data, role)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    assert ours == theirs


@through_every_entry_point(REFUSED)
def test_a_bad_column_is_refused_with_its_cause(entry, case):
    role, change, message = case
    with pytest.raises(ValueError, match=message):
        run(entry, change(for_entry(entry, BASE)), role)


@through_every_entry_point(DROPPED)
def test_an_unusable_row_is_dropped_with_one_warning(entry, case):
    data, (role, change) = for_entry(entry, BASE), case
    found, messages = run(entry, changed := change(data), role)
    if len(changed["time"]) == ROWS:
        data = {name: np.delete(column, 3) for name, column in data.items()}
    np.testing.assert_allclose(found, run(entry, data, role)[0], rtol=1e-9, atol=1e-12)
    assert sum(message.startswith("Dropped 1 row") for message in messages) == 1


@through_every_entry_point({"CNSR": (None,)})
def test_a_column_that_is_named_for_censoring_gets_a_warning(entry, case):
    data = for_entry(entry, BASE)
    named = data | {"CNSR": data["event"]}
    messages = run(entry, named, None, **{entry.outcome: "CNSR"})[1]
    assert sum("is called 'CNSR'" in message for message in messages) == 1


@through_every_entry_point({"labels": ("event",)})
def test_any_labels_serve_with_event_value_and_a_note_is_no_censoring(entry, case):
    data = for_entry(entry, BASE)
    labelled = coded("alive", "dead")(data)
    found = run(entry, labelled, None, event_value="Dead")[0]
    np.testing.assert_array_equal(found, run(entry, data, None)[0])
    options = {"event_value": "dead"} | ({"missing": "drop"} if has(entry, "raises") else {})
    for note in ("[Not Available]", "Not Reported", "'--", "[Discrepancy]"):
        found = run(entry, cell("event", note)(labelled), None, **options)[0]
        expected = run(entry, cell("event", None)(labelled), None, **options)[0]
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
@pytest.mark.parametrize("kind", ["one row", "equal times", "one event", "no events", "time 0"])
def test_a_degenerate_cohort_gives_numbers_or_a_clear_error(entry, kind):
    data = BASE | {"onset": BASE["time"], "ill": 0 * BASE["ill"]}
    data = {
        "one row": {name: column[:1] for name, column in data.items()} | {"event": np.ones(1)},
        "equal times": data | {"time": np.ones(ROWS), "onset": np.ones(ROWS)},
        "one event": data | {"event": 1 * (np.arange(ROWS) == 5)},
        "no events": data | {"event": np.zeros(ROWS)},
        "time 0": cell("onset", 0)(cell("time", 0)(data)),
    }[kind]
    reasons = "two groups or more", "No subject changes its state", "besides censoring"
    try:
        found, messages = run(entry, for_entry(entry, data), None)
    except ValueError as error:
        found, messages = None, [reason for reason in reasons if reason in str(error)]
    assert messages or (found is not None and not np.isnan(found).any())
