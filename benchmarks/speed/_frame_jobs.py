"""The jobs of `against_python_peers.py`, as each tool's user would write them.

Each job imports only its own tool, since a fresh process pays for every import.
"""

import pickle
import sys
from typing import Any

import numpy as np
import pandas as pd

PEERS = ("lifelines", "greenwood", "survival", "polars_ds")
HORIZON = 365


def simulated(n: int, groups: int, *, whole_days: bool) -> pd.DataFrame:
    """Weibull lifetimes of about a year, of which two in five are censored."""
    rng = np.random.default_rng(n)
    life, censoring = 400 * rng.weibull(1.3, n), rng.uniform(0, 900, n)
    time = np.minimum(life, censoring)
    time = np.ceil(time) if whole_days else time
    return pd.DataFrame({"time": time, "event": life <= censoring, "arm": np.arange(n) % groups})


def our_trial(frame: pd.DataFrame, *, in_full: bool = False) -> None:
    """Curves, log-rank and a plot; in full, also medians, restricted means and the hazard."""
    import jaxpresmooth as jps

    fits = jps.presmooth("time", "event", frame, by="arm")
    print(fits, jps.logrank("time", "event", frame, by="arm"))
    fits.plot().figure.canvas.draw()
    if in_full:
        print(fits.quantile(), fits.restricted_mean(HORIZON))
        hazards = jps.presmooth("time", "event", frame, by="arm", estimand="hazard")
        hazards.plot().figure.canvas.draw()


def lifelines_trial(frame: pd.DataFrame, *, in_full: bool = False) -> None:
    """`our_trial` in lifelines, whose hazard needs a bandwidth and whose means have no limits."""
    import lifelines
    import matplotlib.pyplot as plt
    from lifelines import statistics, utils

    arms, axes = [(rows.time, rows.event) for _, rows in frame.groupby("arm")], plt.subplots()[1]
    fits = [lifelines.KaplanMeierFitter().fit(*arm) for arm in arms]
    print(fits, statistics.multivariate_logrank_test(frame.time, frame.arm, frame.event).summary)
    for fit in fits:
        fit.plot_survival_function(ax=axes)
    axes.figure.canvas.draw()
    if in_full:
        axes = plt.subplots()[1]
        for fit, arm in zip(fits, arms, strict=True):
            print(fit.median_survival_time_, utils.median_survival_times(fit.confidence_interval_))
            print(utils.restricted_mean_survival_time(fit, HORIZON))
            lifelines.NelsonAalenFitter().fit(*arm).plot_hazard(bandwidth=100, ax=axes)
        axes.figure.canvas.draw()


def our_table(frame: pd.DataFrame, **options: Any) -> Any:
    """Each group's curve with its limits."""
    import jaxpresmooth as jps

    by = "arm" if frame.arm.any() else None
    return jps.presmooth("time", "event", frame, by=by, **options).to_frame()


def lifelines_table(frame: pd.DataFrame) -> Any:
    """Each group's Kaplan-Meier with limits, in a loop, since lifelines has no groups."""
    from lifelines import KaplanMeierFitter

    fits = {k: KaplanMeierFitter().fit(rows.time, rows.event) for k, rows in frame.groupby("arm")}
    return pd.concat(
        {k: fit.survival_function_.join(fit.confidence_interval_) for k, fit in fits.items()}
    )


def greenwood_table(frame: pd.DataFrame) -> Any:
    """Each group's Kaplan-Meier with limits, by the Python package `greenwood`."""
    import greenwood

    outcome = greenwood.Surv(frame.time, event=frame.event)
    by = frame.arm if frame.arm.any() else None
    return greenwood.KaplanMeier().fit(outcome, by=by).to_frame(format="pandas")


def survival_table(frame: pd.DataFrame) -> Any:
    """Each group's Kaplan-Meier with limits, by the Python package `survival`."""
    import survival

    outcome = survival.Surv(frame.time.to_numpy(), frame.event.to_numpy())
    group = frame.arm.to_numpy() if frame.arm.any() else None
    return pd.DataFrame(survival.as_data_frame(survival.survfit(outcome, group=group)))


def polars_table(frame: pd.DataFrame) -> Any:
    """Each group's Kaplan-Meier by polars_ds, which has no limits."""
    import polars
    import polars_ds

    rows = polars.DataFrame({name: frame[name].to_numpy() for name in frame})
    return rows.group_by("arm").agg(polars_ds.query_kaplan_meier_prob("event", "time"))


TABLES = {
    "default": our_table,
    'presmoothing="none"': lambda frame: our_table(frame, presmoothing="none"),
    "lifelines": lifelines_table,
    "greenwood": greenwood_table,
    "survival": survival_table,
    "polars_ds": polars_table,
}
TRIALS = {"default": our_trial, "lifelines": lifelines_trial}
JOBS = {"two arms": TRIALS, "tour": TRIALS, "large": TABLES, "groups": TABLES}

if __name__ == "__main__":
    job, tool, path = sys.argv[1:]
    with open(path, "rb") as file:
        for trial in pickle.load(file):
            JOBS[job][tool](trial, in_full=job == "tour")
