"""The jobs of `bandwidth_selectors.py`, each for a fresh process that prints one line of JSON."""

import json
import sys
import warnings
from typing import Any

import jax
import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import lifelines_seconds, measure, peak_bytes, platform_text

R_GRIDS = jps.Control(presmoothing_grid="survPresmooth", smoothing_grid="survPresmooth")
ALLOAUTO_JOBS = [("bootstrap", e) for e in "SHfh"] + [("plugin", e) for e in "fh"]
MEDIUM_JOBS = [("bootstrap", e, n) for e in "Sh" for n in (1000, 3000)]
MEDIUM_JOBS += [("plugin", e, 3000) for e in "Shf"]


def alloauto(group: int) -> dict[str, np.ndarray]:
    """One group of alloauto, which the data set has in order of time."""
    data = jps.datasets.alloauto()
    return {
        "time": data["time"][data["type"] == group],
        "event": data["delta"][data["type"] == group],
    }


def model_one(n: int) -> dict[str, np.ndarray]:
    """A sample from model I of the 2013 paper, in no order."""
    rng = np.random.default_rng(n)
    life, censoring = rng.weibull(4, n), rng.weibull(5, n)
    return {"time": np.minimum(life, censoring), "event": life <= censoring}


def time_fit(rows: dict[str, np.ndarray], **options: Any) -> tuple[float, float]:
    """The first and warm seconds of a whole call of `presmooth`."""
    return measure(lambda: jps.presmooth(**rows, **options).estimate)


def small() -> dict[str, Any]:
    """The times of both alloauto groups on R's grid. Each job compiles from nothing."""
    found = {}
    for selector, estimand in ALLOAUTO_JOBS:
        jax.clear_caches()
        options = {"estimand": estimand, "bandwidth": selector, "control": R_GRIDS}
        allo, auto = (time_fit(alloauto(group), **options) for group in (1, 2))
        found[f"{selector} {estimand} 1"] = allo
        found[f"{selector} {estimand} 2"] = allo[0], auto[1]
    return found


def medium() -> dict[str, Any]:
    """The times of fits to thousands of rows, with the default settings."""
    return {
        f"{s} {e} {n}": time_fit(model_one(n), estimand=e, bandwidth=s) for s, e, n in MEDIUM_JOBS
    }


def large(n: str, job: str) -> dict[str, Any]:
    """The times of one job on n rows, and the peak memory of its process."""
    options = {
        "kaplan-meier": {"presmoothing": "none"},
        "fixed": {"bandwidth": 0.05},
        "plugin": {"estimand": "hazard", "bandwidth": "plugin"},
        "bootstrap": {"estimand": "hazard", "bandwidth": "bootstrap"},
    }
    timing = time_fit(model_one(int(n)), **options[job])
    return {"timing": timing, "gibibytes": peak_bytes() / 2**30}


def peers(n: str) -> dict[str, Any]:
    """The warm seconds of SciPy's Kaplan-Meier and of lifelines'."""
    from scipy import stats

    time, event = model_one(int(n)).values()
    return {
        "scipy": measure(
            lambda: stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.probabilities
        ).warm,
        "lifelines": lifelines_seconds(time, event),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    jobs = {"small": small, "medium": medium, "large": large, "peers": peers, "name": platform_text}
    print(json.dumps(jobs[sys.argv[1]](*sys.argv[2:])))
