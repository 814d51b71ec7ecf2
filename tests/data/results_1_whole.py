"""How results-1-whole.pickle was made. It must be run with the package at commit d409bde.

The file maps a name to a pickle, and to what the package then said of the unpickled value.
"""

import pickle
import sys
import types
import warnings

import jax
import numpy as np

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core, inference, simulate

AT = np.array([0.0, 0.1, 0.3, 0.6, 0.9, 1.2])
rng = np.random.default_rng(1)
life, censoring = rng.weibull(1.5, 40), 1.2 * rng.weibull(1.2, 40)
TIME, EVENT = np.minimum(life, censoring), 1.0 * (life <= censoring)
UNKNOWN = np.where(np.arange(40) % 5, EVENT, np.nan)
CAUSE, GROUP, X = EVENT * (1 + np.arange(40) % 2), np.arange(40) % 2, rng.uniform(40, 80, 40)
ENTRY, WEIGHT = TIME * rng.random(40) * (X < 55), rng.uniform(0.5, 2, 40)


def fits():
    few = jps.Control(resamples=20, subdensity_grid=[0.2, 0.4, 0.8])
    options = {
        **{f"auto {e}": {"estimand": e} for e in ("S", "distribution", "H", "f", "h")},
        "auto at": {"at": [0.5]},
        "auto late weighted": {"entry": ENTRY, "weight": WEIGHT},
        "auto late hazard": {"entry": ENTRY, "estimand": "h"},
        "auto tied": {"time": np.minimum(TIME, 0.7).round(2), "event": EVENT * (TIME < 0.7)},
        "auto dikta": {"event": UNKNOWN, "missing": "dikta", "control": few},
        "auto ipw": {"event": UNKNOWN, "missing": "ipw", "control": few},
        "plugin": {"bandwidth": "plugin"},
        "varying hazard": {"bandwidth": "varying", "estimand": "h"},
        "given": {"presmoothing": np.exp(-TIME)},
        "custom kernel": {"kernel": jps.Kernel(abs), "bandwidth": 0.4},
    }
    found = {k: jps.presmooth(**{"time": TIME, "event": EVENT} | v) for k, v in options.items()}
    found["by"] = jps.presmooth(TIME, EVENT, by=GROUP)
    found["conditional"] = jps.conditional(TIME, EVENT, covariate=X, values=[60])
    for estimand in ("distribution", "hazard"):
        found[f"causes {estimand}"] = jps.cumulative_incidence(TIME, CAUSE, estimand=estimand)
    return found


def other_results(by):
    sizer = jps.sizer("time", "event", jps.datasets.stanford_heart(), points=12, bandwidths=[300])
    return {
        "Bandwidth": by[0].bandwidth,
        "Control": jps.Control(resamples=7, pilots={"curvature": 2}),
        "Kernel": core.Estimator(kernel="triweight").kernel,
        "LogRank": jps.logrank(TIME, EVENT, by=GROUP),
        "PresmoothWarning": jps.PresmoothWarning("Dropped 1 row"),
        "Sizer": sizer,
        "Feature": sizer.features[0],
        "Status": jps.Status.GRID_EDGE,
        "Summaries": by.value_at([0.3, 0.6]),
        "Summary": by.restricted_mean(0.6).difference(0, 1),
        "Results": simulate.run(jax.random.uniform, 10, keep=True),
        "Estimate": simulate.median([1, 2, 4]),
        "Model": simulate.Model(simulate.Lifetime(abs), simulate.Lifetime(abs, abs)),
    }


def pure_results(sample):
    estimator = core.Estimator("hazard", 0.3, core.Varying(AT, 0.3 + AT), boundary="left")
    scores = inference.logrank(sample, GROUP)
    return {
        "Sample": sample,
        "local Sample": core.localize(sample, X, 60.0, 15.0),
        "Estimator": estimator,
        "Subdensities": core.Subdensities(1.0, 2.0, 3.0),
        "Automatic S": bandwidths.auto(sample),
        "Automatic h": bandwidths.auto(sample, "hazard"),
        "Selection": bandwidths.plugin(sample),
        "SubdensitySelection": bandwidths.subdensity(None, sample, selector="cv", grid=AT[1:]),
        "Bounded": inference.restricted_mean(core.Estimator(), sample, 1.0),
        "Scores": scores,
        "ChiSquare": inference.chi_square(scores),
        "SizerMap": inference.sizer(sample, points=8, bandwidths=AT[3:]),
        "AsymptoticError": inference.asymptotic_error(
            jax.nn.sigmoid, lambda t: jax.numpy.exp(-t), AT[1:], 0.2, 100
        ),
    }


def by_reference(module=jps, prefix=""):
    """The public classes, and those functions that can be pickled: the ones without jit."""
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, types.ModuleType):
            yield from by_reference(value, f"{name}.")
        elif isinstance(value, type | types.FunctionType):
            yield prefix + name, pickle.dumps(value)


def fields(value):
    """The public fields as plain data, so that reading them back needs no part of the package."""
    if isinstance(value, jps.Fits | jps.Summaries):
        return {label: fields(member) for label, member in value.items()}
    if isinstance(value, jps.Fit):
        return fields(value.bandwidth) | {
            name: getattr(value, name) for name in ("times", "estimate", "warnings")
        }
    if isinstance(value, jps.Kernel):
        return value.name, value.support
    if hasattr(value, "_asdict") or hasattr(value, "__dataclass_fields__"):
        named = value._asdict() if hasattr(value, "_asdict") else vars(value)
        return {k: fields(v) for k, v in named.items() if not k.startswith("_")}
    if isinstance(value, jps.Status | jps.PresmoothWarning):
        return str(value)
    return np.array(value) if isinstance(value, jax.Array) else value


def curves(value, sample):
    """What a value that estimates gives at AT."""
    if isinstance(value, jps.Fits):
        return [curves(fit, sample) for fit in value.values()]
    if isinstance(value, jps.Fit):
        return [value(AT), value.event_probability]
    estimator = getattr(value, "estimator", value)
    return [np.array(estimator(sample, AT))] if isinstance(estimator, core.Estimator) else []


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    with jax.enable_x64(True):
        sample, values = core.make_sample(TIME, EVENT), fits()
        values |= other_results(values["by"]) | pure_results(sample)
        stored = {k: (pickle.dumps(v), fields(v), curves(v, sample)) for k, v in values.items()}
    with open(sys.argv[1], "wb") as file:
        pickle.dump({"values": stored, "references": dict(by_reference())}, file)
