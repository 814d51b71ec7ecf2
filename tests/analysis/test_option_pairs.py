"""Every pair of options either gives the true curve or is refused as not supported.

The data are quasi-random, so that a right estimate is close. They are built so that ignoring an
option that says which rows count, such as the entries or the weights, would give a wrong one.
Options that say how to smooth all give about the true curve. So each fit must also equal, to
rounding, the pure functions that those options name, at the bandwidths that the fit reports.
"""

import collections
import functools
import itertools
import warnings

import jax
import numpy as np
import pytest
from scipy.stats import qmc

import jaxpresmooth as jps
from jaxpresmooth import core

pytestmark = pytest.mark.slow

# Only the options in METHODS decide whether a call is refused.
METHODS = {
    "function": ["presmooth", "conditional", "cumulative_incidence"],
    "estimand": ["survival", "distribution", "cumulative_hazard", "density", "hazard"],
    "presmoothing": ["kernel", "none", "logistic", "local_linear", "product", "given"],
    "bandwidth": ["auto", "plugin", "bootstrap", "varying", "tsb", "number"],
    "missing": ["raise", "drop", "dikta", "ipw"],
}
OTHERS = {
    "entry": [None, "entry"],
    "start": [None, 0.2],
    "weight": [None, "frequency", "sampling"],
    "by": [None, "arm"],
    "kernel": ["biweight", "epanechnikov"],
    "boundary": ["left", "both", "none"],
}
OWN, RIVAL, CENSORING, AT = 1.0, 0.5, 0.5, np.array([0.55, 0.7])


def table(case):
    u = qmc.Sobol(5, seed=0).random(1024)[:1000].T
    entry = 0.6 * u[0] * (u[0] > 0.3) if case["entry"] else np.zeros(1000)
    time = entry - np.log(u[1]) / (OWN + RIVAL + CENSORING)
    cause = np.digitize(u[2] * (OWN + RIVAL + CENSORING), [CENSORING, CENSORING + OWN]) * 1.0
    weight, kept = np.ones(1000), np.ones(1000, bool)
    if case["weight"]:  # half the censored rows stand for them all
        weight, kept = 1.0 + (cause == 0), (cause > 0) | (u[2] < 1 / 8)
        weight *= 0.3 if case["weight"] == "sampling" else 1
    if case["missing"] in ("dikta", "ipw"):
        cause[u[3] < 0.4 * (time < 0.4)] = np.nan
    rows = np.column_stack([time, cause, entry, weight, u[4], np.zeros(1000)])[kept]
    # Early deaths that must not count: of the other arm, of a far covariate, or to be dropped.
    if case["by"] or case["function"] == "conditional" or case["missing"] == "drop":
        decoys = rows[~np.isnan(rows[:, 1])][:20].copy()
        decoys[:, 0], decoys[:, 2], decoys[:, 3] = np.linspace(0.3, 0.6, 20), 0, 20
        if case["by"]:
            decoys[:, 5] = 1
        elif case["function"] == "conditional":
            decoys[:, 4] = 2.5
        else:
            decoys[:, 1] = np.nan
        rows = np.vstack([rows, decoys])
    data = dict(zip(["time", "cause", "entry", "weight", "x", "arm"], rows.T, strict=True))
    return data | {"event": np.where(np.isnan(data["cause"]), np.nan, data["cause"] == 1)}


def call(case, data):
    options = {k: case.get(k) for k in (*METHODS, *OTHERS) if case.get(k) and k != "function"}
    if case["bandwidth"] == "number":
        is_windowless = case["presmoothing"] in ("logistic", "given") or (
            case["presmoothing"] == "none" and case["missing"] != "ipw"
        )
        b1 = 0 if is_windowless else 0.3
        options["bandwidth"] = (b1, 0.3) if case["estimand"] in ("density", "hazard") else b1
    if case["presmoothing"] == "given":
        options["presmoothing"] = lambda t: 0 * t + OWN / (OWN + RIVAL + CENSORING)
    if case.get("weight"):
        options |= {"weight": "weight", "weight_kind": case["weight"]}
    if case["function"] == "conditional":
        options |= {"covariate": "x", "values": 0.5, "covariate_bandwidth": 1.5}
    outcome = "cause" if case["function"] == "cumulative_incidence" else "event"
    control = jps.Control(resamples=40, upper_limit=0.08, presmoothing_grid=[0, 0.2, 0.4])
    return getattr(jps, case["function"])("time", outcome, data, control=control, **options)


def refusal(case):
    """Options are checked before data, so a call without data shows whether they are refused."""
    with pytest.raises(ValueError, match=r"not supported|pass its table") as caught:
        call(case, None)
    return None if "pass its table" in str(caught.value) else str(caught.value)


def pairs(case):
    return set(itertools.combinations(case.items(), 2))


def cost(case):
    """About how long a case compiles. The usual options' programs are shared with other cases."""
    is_smooth, selects = case["estimand"] in ("density", "hazard"), case["bandwidth"] != "number"
    is_unusual = case["entry"] or case["start"] or case["kernel"] != "biweight"
    is_unusual = is_unusual or case["weight"] == "sampling" or case["function"] != "presmooth"
    return (1 + selects * (1 + 3 * is_smooth)) * (3 if is_unusual else 1)


@functools.cache
def covering_cases():
    """Few cases that between them hold every pair that is ever accepted."""
    rng = np.random.default_rng(0)
    methods = (dict(zip(METHODS, x, strict=True)) for x in itertools.product(*METHODS.values()))
    candidates = [
        method | {name: values[rng.integers(len(values))] for name, values in OTHERS.items()}
        for method in methods
        if not refusal(method)
        for _ in range(24)
    ]
    numbers = collections.defaultdict(itertools.count().__next__)
    held = np.array([[numbers[pair] for pair in pairs(case)] for case in candidates])
    costs = np.array(list(map(cost, candidates)))
    is_wanted, chosen = np.ones(len(numbers), bool), []
    while is_wanted.any():
        best = np.argmax(is_wanted[held].sum(axis=1) / costs)
        chosen.append(candidates[best])
        is_wanted[held[best]] = False
    return chosen


def test_every_pair_is_tried_unless_it_is_always_refused():
    tried = set().union(*map(pairs, covering_cases()))
    options = [(name, value) for name, values in (METHODS | OTHERS).items() for value in values]
    untried = {(a, b) for a, b in itertools.combinations(options, 2) if a[0] != b[0]} - tried
    assert untried
    assert all(a[0] in METHODS and b[0] in METHODS for a, b in untried)


def truth(case):
    elapsed = AT - (case["start"] or 0)
    total = OWN + RIVAL * (case["function"] == "cumulative_incidence")
    return {
        "survival": np.exp(-total * elapsed),
        "distribution": OWN / total * (1 - np.exp(-total * elapsed)),
        "cumulative_hazard": OWN * elapsed,
        "density": OWN * np.exp(-total * elapsed),
        "hazard": OWN + 0 * elapsed,
    }[case["estimand"]]


def own_sample(case, data, fit):
    """The fit's rows, as the pure layer takes them."""
    rows = {name: np.pad(x[fit.rows], (0, 1024 - len(fit.rows))) for name, x in data.items()}
    weight, entry, cause = rows["weight"], rows["entry"] if case["entry"] else None, None
    if case["start"]:
        entry = np.maximum(rows["entry"], case["start"] * (1 - 2e-10))
    if case["function"] == "conditional":
        weight = weight * core.Estimator(kernel=case["kernel"]).kernel((rows["x"] - 0.5) / 1.5)
    if case["function"] == "cumulative_incidence":
        rows["event"], cause = np.sign(rows["cause"]), rows["cause"] == 1
    return core.make_sample(rows["time"], rows["event"], weight, entry, cause=cause)


def by_pure_functions(case, sample, bandwidth, at):
    """The curve that the options name. It shares no dispatch with the fit."""
    kernel, is_step = case["kernel"], bandwidth.smoothing is None
    b1, b2 = bandwidth.presmoothing, bandwidth.smoothing
    if case["bandwidth"] == "varying":
        b1, b2 = (bandwidth.varying, None) if is_step else (b1, bandwidth.varying)
    smoother = () if is_step else (b2, kernel, case["boundary"])
    if case["presmoothing"] == "product":
        return core.product_hazard(sample, at, b1, *smoother)
    presmooth = {
        "kernel": lambda: core.smooth_events(sample, b1, kernel),
        "none": lambda: sample,
        "logistic": lambda: core.logistic_events(sample),
        "local_linear": lambda: core.local_linear_events(sample, b1, kernel),
        "given": lambda: core.with_event(sample, np.full(1024, OWN / (OWN + RIVAL + CENSORING))),
    }[case["presmoothing"]]
    if case["missing"] in ("dikta", "ipw") and case["presmoothing"] in ("kernel", "none"):
        fill = getattr(core, f"{case['missing']}_events")
        presmooth = functools.partial(fill, sample, bandwidth.subdensities, kernel)
    return getattr(core, case["estimand"])(presmooth(), at, *smoother)


def is_the_default_method(case):
    """The default is no composition of pure functions, and has tests of its own."""
    is_kernel = case["presmoothing"] == "kernel" and case["missing"] != "ipw"
    return case["bandwidth"] == "auto" and is_kernel


@pytest.mark.parametrize(
    "case", covering_cases(), ids=lambda case: "-".join(str(x) for x in case.values() if x)
)
def test_an_accepted_case_gives_the_true_curve(case):
    with warnings.catch_warnings(action="ignore", category=jps.PresmoothWarning):
        fit = call(case, data := table(case))
    if isinstance(fit, jps.Fits):
        label = next(iter(fit))  # arm 0, and cause 1 or the one value
        fit = fit[label]
    np.testing.assert_allclose(fit(AT), truth(case), rtol=0.1)
    if is_the_default_method(case):
        return
    # Next to both ends, where the boundary corrections differ.
    at = np.r_[(case["start"] or 0) + 0.01, AT, data["time"][fit.rows].max() - 0.01]
    with jax.enable_x64(True):
        expected = by_pure_functions(case, own_sample(case, data, fit), fit.bandwidth, at)
    np.testing.assert_allclose(fit(at), np.asarray(expected), rtol=1e-6, atol=1e-12)
