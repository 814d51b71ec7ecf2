"""What must not matter, for every entry point and method."""

import numpy as np
import pytest

from tests.entry_points import AT, COLUMN_OF, ENTRIES, cohort, for_entry

pytestmark = pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")

STEPS = {
    "classical": {},
    "default": {"presmoothing": "kernel"},
    "fixed": {"presmoothing": "kernel", "bandwidth": 0.55},
    "plug-in": {"presmoothing": "kernel", "bandwidth": "plugin"},
    "bootstrap": {"presmoothing": "kernel", "bandwidth": "bootstrap"},
}
ONE_CAUSE = {
    "logistic": {"presmoothing": "logistic"},
    "local-linear": {"presmoothing": "local_linear", "bandwidth": 0.55},
}
HAZARDS = {
    "default hazard": STEPS["default"] | {"estimand": "hazard"},
    "fixed hazard": STEPS["fixed"] | {"estimand": "hazard", "bandwidth": (0.55, 0.65)},
    "plug-in hazard": STEPS["plug-in"] | {"estimand": "hazard"},
}
OTHERS = {
    "varying": {"presmoothing": "kernel", "bandwidth": "varying"},
    "default density": STEPS["default"] | {"estimand": "density"},
}
METHODS = {
    "presmooth": STEPS | ONE_CAUSE | HAZARDS | OTHERS,
    "conditional": STEPS | HAZARDS,
    "cumulative_incidence": STEPS | HAZARDS,
    "illness_death": STEPS | ONE_CAUSE,
    "multi_state": STEPS | ONE_CAUSE,
    "logrank": {name: STEPS[name] for name in ("classical", "default", "fixed")},
    # As in R, Efron's method counts a tie's rows, whatever their weights.
    "hazard_ratio": {"Breslow": {"ties": "breslow"}},
}
QUICK = "classical", "Breslow", "usual"
TIMES = "time", "entry", "onset"

every_method = pytest.mark.parametrize(
    ("entry", "method"),
    [
        pytest.param(
            entry,
            method,
            id=f"{entry.name}: {name}",
            marks=[pytest.mark.slow] * (name not in QUICK),
        )
        for entry in ENTRIES
        for name, method in METHODS.get(entry.name, {"usual": {}}).items()
    ],
)


def numbers(entry, method, data, roles, unit=1.0):
    """An entry point's numbers, for data whose times were multiplied by `unit`."""
    options = {role: COLUMN_OF[role] for role in roles if role in COLUMN_OF} | method
    if "start" in roles:
        options["start"] = 0.2 * unit
    if not isinstance(options.get("bandwidth", ""), str):
        options["bandwidth"] = unit * np.array(options["bandwidth"])
    return entry.numbers(entry(data, **options), AT * unit, unit)


def cases(entry, *, without=()):
    """Seeded cohorts, each with the roles of its further columns: few, and then all."""
    for seed, wanted in enumerate([("by",), ("weight", "entry", "cluster", "start")]):
        roles = [role for role in wanted if role in entry.roles and role not in without]
        yield for_entry(entry, cohort(seed + 1)), roles


def assert_alike(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-8)


@every_method
def test_the_order_of_the_rows(entry, method):
    for data, roles in cases(entry):
        order = np.random.default_rng(0).permutation(len(data["time"]))
        shuffled = {name: column[order] for name, column in data.items()}
        assert_alike(*(numbers(entry, method, x, roles) for x in (shuffled, data)))


@every_method
def test_the_unit_of_time(entry, method):
    for data, roles in cases(entry):
        expected = numbers(entry, method, data, roles)
        for unit in (1 / 12, 86_400):
            scaled = data | {name: data[name] * unit for name in TIMES}
            assert_alike(numbers(entry, method, scaled, roles, unit), expected)


@every_method
def test_float32_against_float64(entry, method):
    for data, roles in cases(entry):
        for unit in (1, 1 / 3):  # decimals as people write them, and quotients
            scaled = data | {name: data[name] * unit for name in TIMES}
            short = {name: column.astype(np.float32) for name, column in scaled.items()}
            assert_alike(*(numbers(entry, method, x, roles, unit) for x in (short, scaled)))


@every_method
def test_labels_as_text_or_numbers(entry, method):
    for data, roles in cases(entry):
        text = {name: data[name].astype(str) for name in ("event", "ill", "arm", "site", "subject")}
        assert_alike(*(numbers(entry, method, x, roles) for x in (data | text, data)))


@every_method
def test_frequency_weights_against_repeated_rows(entry, method):
    if entry.name in ("gray", "multi_state"):
        pytest.skip("It takes no frequency weights: an id is one subject.")
    for data, roles in cases(entry, without=["weight"]):
        repeated = {name: np.repeat(column, data["weight"]) for name, column in data.items()}
        repeated["subject"] = np.arange(len(repeated["time"]))
        weighted = numbers(entry, method, data, [*roles, "weight"])
        assert_alike(weighted, numbers(entry, method, repeated, roles))
