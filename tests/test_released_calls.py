"""What an earlier release ran still runs: every pair of options, with every method of the result.

tests/data/released_calls.py holds the calls, and made the record with each release's own package.
"""

import inspect
import itertools

import numpy as np
import pytest

import jaxpresmooth as jps
from tests.data import released_calls as calls

RECORD = calls.read_record()


@pytest.mark.released
@pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")
@pytest.mark.parametrize(
    "entry", RECORD, ids=lambda entry: "-".join(str(x) for x in entry["case"].values() if x)
)
def test_a_released_call_and_its_methods_run_and_keep_their_numbers(entry):
    result = calls.call(case := entry["case"])
    if entry["numbers"]:
        np.testing.assert_allclose(calls.promised(result, case), entry["numbers"], rtol=1e-5)
    for name, trial in calls.trials(result, case).items():
        if name not in entry["failed"]:
            assert trial() is not None, name


@pytest.mark.parametrize("family", calls.FAMILIES)
def test_the_record_holds_every_pair_that_is_not_always_refused(family):
    options = {k: values for k, values in calls.FAMILIES[family].items() if k not in calls.LIMITS}
    tried = set().union(*(calls.pairs(x["case"]) for x in RECORD if x["family"] == family))
    values = [(name, value) for name in sorted(options) for value in options[name]]
    untried = {(a, b) for a, b in itertools.combinations(values, 2) if a[0] != b[0]} - tried
    # Only these options rule out one another.
    methods = "function", "estimand", "presmoothing", "bandwidth", "missing", "rounding"
    exclusive = {*methods, "units", "weight", "estimator"}
    assert [(a, b) for a, b in untried if not {a[0], b[0]} <= exclusive] == []


def test_every_option_of_an_entry_point_is_varied():
    # These name or code the columns, as tests/analysis/test_entry_points.py tries; or tune a grid.
    others = {"event_value", "first_event_value", "censored", "unknown_cause", "terminal", "final"}
    others |= {"covariate", "values", "covariate_bandwidth", "initial", "current", "by"}
    others |= {"seed", "control", "alpha", "bandwidths", "points", "time_range"}
    for name in {name for family in calls.FAMILIES.values() for name in family["function"]}:
        varied = {
            k for family in calls.FAMILIES.values() if name in family["function"] for k in family
        }
        varied |= {"id", "cluster", "entry"} if "units" in varied else set()
        parameters = inspect.signature(getattr(jps, name)).parameters.values()
        keywords = {one.name for one in parameters if one.kind is one.KEYWORD_ONLY}
        assert keywords - {"weight_kind"} <= varied | others, name


def test_every_method_of_a_result_is_asked():
    for name, asked in calls.questions({"adjust": "site"}).items():
        members = inspect.getmembers(getattr(jps, name), inspect.isfunction)
        methods = {method for method, _ in members if not method.startswith("_")}
        # `parts` calls these, and a mapping has those.
        assert methods - {"ratio", "difference", "get", "items", "keys", "values"} <= set(asked)
