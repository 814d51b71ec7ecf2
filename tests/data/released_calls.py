"""Calls that hold every pair of options, every method of their results, and a record of what ran.

At each release, run `python -m tests.data.released_calls` with that release's package. It adds
calls for any pairs that released-calls.json lacks, and notes each method that runs. Nothing is ever
taken out.
"""

import collections
import functools
import itertools
import json
import pathlib
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import qmc

import jaxpresmooth as jps
from tests.presmoothers import two_piece

RECORD = pathlib.Path(__file__).with_name("released-calls.json")
ROWS, AT = 60, np.array([5.0, 8.0])

WEIGHTS = {"weight": [None, "frequency", "sampling"]}
ENTRIES = {"entry": [None, "entry"], "start": [None, 2.0]}
UNITS = {"units": [None, "cluster", "id", "repeats"]}
DROPPING = {"missing": ["raise", "drop"]}
STRATA = {"strata": [None, "region"]}
# The options of a result's methods. Each call asks without them, and again with a draw of them.
LIMITS = {
    "method": ["analytic"] * 5 + ["bootstrap", "percentile", "bca"],
    "reselect": [False, True],
    "scale": ["auto", "linear"],
    "undersmooth": [True, False],
}
CURVES = {
    "function": ["presmooth", "conditional", "cumulative_incidence"],
    "bandwidth": ["auto", "plugin", "bootstrap", "varying", "tsb", "number"],
    "missing": ["raise", "drop", "dikta", "ipw"],
    "kernel": ["biweight", "epanechnikov"],
    "at": [None, "times"],
    "by": [None, "arm"],
    **WEIGHTS | ENTRIES | UNITS | LIMITS,
}
PRESMOOTHERS = ["kernel", "none", "logistic", "local_linear"]
STATES = {
    "bandwidth": ["auto", "plugin", "bootstrap", "number"],
    "presmoothing": PRESMOOTHERS,
    "kernel": ["biweight", "epanechnikov"],
    "start": [None, 2.0],
    "markov": [False, True],
    "by": [None, "arm"],
    "units": [None, "cluster"],
    **WEIGHTS | LIMITS,
}
# Step curves and smooth ones have different methods, so each family has all the pairs.
FAMILIES = {
    "steps": CURVES
    | {
        "estimand": ["survival", "distribution", "cumulative_hazard"],
        "presmoothing": [*PRESMOOTHERS, "given"],
    },
    "rates": CURVES
    | {
        "estimand": ["density", "hazard"],
        "presmoothing": [*PRESMOOTHERS, "given", "product"],
        "boundary": ["left", "right", "both", "none"],
        "rounding": ["auto", "up", "none"],
    },
    "adjusted": {
        "function": ["presmooth"],
        "adjust": ["site"],
        "by": ["arm"],
        "estimand": ["survival", "cumulative_hazard", "hazard"],
        "presmoothing": ["kernel", "none", "logistic"],
        "bandwidth": ["auto", "plugin", "bootstrap", "number"],
        **WEIGHTS | ENTRIES | UNITS | LIMITS,
    },
    "estimators": {
        "function": [*CURVES["function"], "illness_death", "multi_state", "logrank"],
        "estimator": ["own", "kernel", "plugin", "default"],
        "by": ["arm"],
        **WEIGHTS,
    },
    "states": {"function": ["illness_death", "multi_state"]} | STATES,
    "logrank": {
        "function": ["logrank"],
        "presmoothing": ["kernel", "none"],
        "bandwidth": ["auto", "number"],
        "kernel": ["biweight", "epanechnikov"],
        "rho": [0, 1],
        "gamma": [0, 1],
        **STRATA | WEIGHTS | ENTRIES | UNITS | DROPPING,
    },
    "hazard_ratio": {"function": ["hazard_ratio"], "ties": ["efron", "breslow"]}
    | {"adjust": [None, "site"]}
    | STRATA
    | WEIGHTS
    | ENTRIES
    | UNITS
    | DROPPING,
    "gray": {"function": ["gray"], "rho": [0, 1]} | STRATA | DROPPING,
    "censoring": {"function": ["censoring"], "entry": [None, "entry"], "cause": [None, 1]}
    | WEIGHTS
    | DROPPING,
    "sizer": {
        "function": ["sizer"],
        "estimand": ["density", "hazard"],
        "smoother": ["local_linear", "kernel"],
        "threshold": ["auto", "map", "row", "blocks", "pointwise"],
        "rounding": ["auto", "up", "none"],
        **WEIGHTS | ENTRIES | DROPPING,
    },
}


def table(case):
    u = qmc.Sobol(6, seed=0).random(64)[:ROWS].T
    row, length = np.arange(ROWS), 0.3 - 8 * np.log(u[0])
    length = np.ceil(length) if case.get("rounding") == "up" else length
    cause = np.digitize(u[1], [0.3, 0.75]) * 1.0
    entry = np.floor(3 * u[2]) if case.get("entry") else np.zeros(ROWS)
    subject = row.copy()
    if case.get("units") in ("id", "repeats"):  # the last ten rows follow the first ten
        subject[-10:], entry[-10:] = row[:10], (entry + length)[:10]
        cause[:10] *= case["units"] == "repeats"
    if case.get("missing", "raise") != "raise":
        cause[20:50:5] = np.nan
    weight = 1 + np.floor(3 * u[3]) if case.get("weight") == "frequency" else 0.5 + u[3]
    return {
        "time": entry + length,
        "cause": cause,
        "event": np.sign(cause),
        "entry": entry,
        "weight": weight,
        "x": u[4],
        "id": subject,
        "arm": subject % 2,
        "region": subject // 2 % 2,
        "site": subject // 3,
        "ill": u[5] < 0.5,
        "onset": np.where(u[5] < 0.5, 1.9 * u[5], 1) * length,
    }


def as_records(data):
    """The illness-death data in long form."""
    rows = np.append(np.flatnonzero(data["ill"]), np.arange(ROWS))
    last = np.where(data["event"] == 1, "dead", "censored")
    return {name: column[rows] for name, column in data.items()} | {
        "time": np.append(data["onset"][data["ill"]], data["time"]),
        "state": ["ill"] * int(data["ill"].sum()) + last.tolist(),
    }


def estimator(name):
    if name == "own":
        return jps.core.Estimator(presmoother=functools.partial(two_piece, knot=6.0))
    if name == "kernel":
        return jps.core.Estimator(presmoothing=4.0)
    return getattr(jps.bandwidths, f"{name}_estimator")()


def is_rate(case):
    return case.get("estimand") in ("density", "hazard")


def options_of(case):
    """The entry point's keywords. Defaults are left out, since an earlier release may lack them."""
    usual = {"rounding": "auto", "missing": "raise"}
    options = {
        name: value
        for name, value in case.items()
        if value and name not in ("function", "units", *LIMITS) and value != usual.get(name)
    }
    if case.get("bandwidth") == "number":
        is_windowless = case["presmoothing"] in ("logistic", "given") or (
            case["presmoothing"] == "none" and case.get("missing") != "ipw"
        )
        b1 = 0 if is_windowless else 4.0
        options["bandwidth"] = (b1, 4.0) if is_rate(case) else b1
    if case.get("presmoothing") == "given":
        options["presmoothing"] = lambda t: 0 * t + 0.7
    if case.get("estimator"):
        options["estimator"] = estimator(case["estimator"])
    if case.get("at"):
        options["at"] = AT
    if case.get("weight"):
        options["weight"] = "weight"
        if case["function"] not in ("censoring", "multi_state"):
            options["weight_kind"] = case["weight"]
    if case.get("units") == "cluster":
        options["cluster"] = "site"
    elif case.get("units"):
        options |= {"id": "id", "entry": "entry"}
    control = jps.Control(resamples=20, presmoothing_grid=[0, 2, 4], smoothing_grid=[3, 5])
    return options | {"control": control}


def call(case):
    name, data, options = case["function"], table(case), options_of(case)
    columns = "time", "cause" if name in ("cumulative_incidence", "gray") else "event"
    if name == "conditional":
        options |= {"covariate": "x", "values": 0.5, "covariate_bandwidth": 0.9}
    elif name in ("logrank", "hazard_ratio", "gray"):
        options["by"] = "arm"
    elif name == "illness_death":
        columns = "onset", "ill", *columns
    elif name == "multi_state":
        columns, data, options = ("time", "state"), as_records(data), options | {"id": "id"}
    elif case.get("cause"):
        columns = "time", "cause"
    return getattr(jps, name)(*columns, data, **options)


def questions(case):
    """For each class of result, each attribute's name and the arguments of each call of it."""
    how = {}
    if case.get("method", "analytic") != "analytic":
        how = {"method": case["method"], "resamples": 20} | (
            {"reselect": True} if case["reselect"] else {}
        )
    bias = how | ({} if case.get("undersmooth", True) else {"undersmooth": False})
    limits = bias | ({} if case.get("scale", "auto") == "auto" else {"scale": case["scale"]})

    def both(options, *arguments):
        return [(arguments, {}), *[(arguments, options)] * bool(options)]

    plain, at, predicted = both({}), both({}, AT), both({}, np.full((ROWS, 2), 0.6), AT)
    if case.get("missing") == "drop":
        predicted = both({}, np.full((ROWS - 6, 2), 0.6), AT)
    frame = {"to_frame": both({}, "pandas"), "describe": plain}
    curves = frame | {
        "value_at": both(limits, AT),
        "quantile": both(limits, 0.25),
        "restricted_mean": both(bias, 8.0),
        "table": both({}, AT),
        "plot": both({"classical": True, "at_risk": True}),
        "plot_event_probability": plain,
    }
    return {
        "Fit": curves
        | {
            "__call__": at,
            "at_risk": at,
            "standard_error": both(how, AT),
            "interval": both(limits, AT),
            "band": both(limits, AT),
            "pseudo_values": both({"of": "restricted_mean"}, AT),
            "plot_mise": plain,
        },
        "Fits": curves
        | {"quantile": both({}, 0.25), "restricted_mean": both({}, 8.0)}
        | ({"balance": plain} if case.get("adjust") else {}),
        "Contrast": frame
        | {"__call__": at, "standard_error": at, "plot": plain}
        | {"interval": both(how, AT), "band": both(how, AT)},
        "Summaries": {"to_frame": frame["to_frame"]},
        "Summary": frame,
        "LogRank": frame | {"pairwise": plain, "max_combo": plain},
        "Gray": frame,
        "HazardRatios": frame | {"ratio": both({}, 1, 0), "coefficients": plain},
        "Censoring": {"__call__": at, "weights": at}
        | {"brier_score": predicted, "integrated_brier_score": predicted},
        "Sizer": {"to_frame": frame["to_frame"], "plot": plain},
    }


def parts(result, case):
    """The result and those that it leads to: their names, their classes and how to get each."""
    if not isinstance(result, jps.Fits):
        return [("result", type(result).__name__, lambda: result)]
    labels = list(result)
    found = [("result", "Fits", lambda: result), ("first", "Fit", lambda: result[labels[0]])]
    if case["function"] == "cumulative_incidence":
        found.append(("survival", "Fits" if case["by"] else "Fit", lambda: result.survival))
    if case["by"]:
        pair = labels[0], (1, *labels[0][1:]) if isinstance(labels[0], tuple) else 1
        found += [
            ("ratio", "Contrast", lambda: result.ratio(*pair)),
            ("difference", "Contrast", lambda: result.difference(*pair)),
            ("values", "Summaries", lambda: result.value_at(AT)),
            ("ratio of values", "Summary", lambda: result.value_at(AT).ratio(*pair)),
            ("medians", "Summary", lambda: result.quantile(0.25).difference(*pair)),
        ]
    return found


def trials(result, case):
    """Each thing to ask of a result, by name, as a function without arguments."""
    found = {"stored": lambda: repr(pickle.loads(pickle.dumps(result)))}
    for part, kind, get in parts(result, case):
        found[f"{part}: print"] = lambda get=get: repr(get())
        found[f"{part}: attributes"] = lambda get=get: attributes(get())
        for method, calls in questions(case)[kind].items():
            for arguments, options in calls:
                name = f"{part}: {method}{' with options' * bool(options)}"
                found[name] = lambda get=get, m=method, a=arguments, o=options: ask(get(), m, a, o)
    return found


def attributes(result):
    names = (name for name in dir(type(result)) if not name.startswith("_"))
    return [getattr(result, name) for name in names]


def ask(result, method, arguments, options):
    try:
        return getattr(result, method)(*arguments, **options)
    finally:
        plt.close("all")


def promised(result, case):
    """The numbers that no release may change: published estimates, and classical limits."""
    if isinstance(result, jps.Fits):
        result = next(iter(result.values()))
    if isinstance(result, jps.Fit):
        if result.bandwidth.selector == "model_average":
            return []
        is_classical = case.get("presmoothing") == "none" and case.get("missing") in (
            "raise",
            "drop",
        )
        has_limits = is_classical and not is_rate(case) and case["function"] != "conditional"
        return np.append(result(AT), result.interval(AT) if has_limits else []).tolist()
    if case["function"] == "censoring":
        return result(AT).tolist()
    if case["function"] == "hazard_ratio":
        return [float(getattr(result.ratio(1, 0), x)) for x in ("value", "lower", "upper")]
    if case["function"] == "sizer":
        return result.estimate[5, 100::100].tolist()
    return [(result[1] if case["function"] == "gray" else result).statistic]


def pairs(case):
    """Only a call with groups has the methods that compare them, so only it counts for the rest."""
    options = [(name, case[name]) for name in sorted(case) if name not in LIMITS]
    found = set(itertools.combinations(options, 2))
    return {pair for pair in found if case.get("by", True) or ("by", None) in pair}


def more_cases(options, cases):
    """Few cases that hold every pair which these lack, and which this release ever accepts."""
    rng = np.random.default_rng(0)
    picks = {name: rng.integers(len(values), size=60_000) for name, values in options.items()}
    candidates = [
        {name: options[name][i] for name, i in zip(picks, row, strict=True)}
        for row in dict.fromkeys(zip(*picks.values(), strict=True))
    ]
    numbers = collections.defaultdict(itertools.count(1).__next__)
    width = len(options) ** 2 // 2
    held = [[numbers[pair] for pair in pairs(case)] for case in candidates]
    held = np.array([row + [0] * (width - len(row)) for row in held])
    is_wanted, is_untried = np.arange(len(numbers) + 1) > 0, np.ones(len(candidates), bool)
    is_wanted[[numbers.get(pair, 0) for case in cases for pair in pairs(case)]] = False
    while (gains := is_wanted[held].sum(axis=1) * is_untried).any():
        for best in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains)]:
            is_untried[best] = False
            if outcome(lambda best=best: call(candidates[best])) is not None:
                is_wanted[held[best]] = False
                yield candidates[best]
                break


def outcome(trial):
    """What it returns, or None if this release cannot do it."""
    try:
        return trial()
    except (ValueError, TypeError, AttributeError, KeyError):
        return None


def read_record():
    return json.loads(RECORD.read_text()) if RECORD.exists() else []


def write_record(record):
    RECORD.write_text("[\n" + ",\n".join(map(json.dumps, record)) + "\n]\n")


def note(entry):
    """`failed` holds the trials that no release has run."""
    if entry.get("failed") != [] and (result := outcome(lambda: call(entry["case"]))) is not None:
        found = trials(result, entry["case"])
        names = entry.get("failed", found)
        entry["failed"] = [x for x in names if x not in found or outcome(found[x]) is None]
        if not entry.get("numbers"):
            entry["numbers"] = outcome(lambda: promised(result, entry["case"])) or []


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record = read_record()
    for entry in record:
        note(entry)
        write_record(record)
    for family, options in FAMILIES.items():
        for case in more_cases(options, [x["case"] for x in record if x["family"] == family]):
            record.append({"family": family, "case": case})
            note(record[-1])
            write_record(record)
    write_record(record)
