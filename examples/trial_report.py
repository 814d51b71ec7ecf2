"""A whole report for a trial of two arms in 30 sites: its table, tests, methods and figure.

The trial is simulated. Patients can relapse or die first, sites differ in their risk, and the
treatment prevents relapses early on but not later.

Usage: python examples/trial_report.py [output.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import jaxpresmooth as jps


def trial(patients: int = 900, sites: int = 30) -> dict[str, np.ndarray]:
    """One row for each patient."""
    rng = np.random.default_rng(0)
    site, is_treated = rng.integers(sites, size=patients), np.arange(patients) % 2 == 1
    risk = rng.gamma(8, 1 / 8, sites)[site]
    relapse = 40 * (rng.exponential(1 / risk)) ** np.where(is_treated, 1 / 1.5, 1)
    ends = np.stack([rng.uniform(24, 60, patients), relapse, rng.exponential(120 / risk)])
    return {
        "months": ends.min(axis=0),
        "outcome": np.array(["censored", "relapse", "death"])[ends.argmin(axis=0)],
        "arm": np.where(is_treated, "treatment", "control"),
        "site": site,
    }


def main(path: str = "trial_report.png") -> None:
    """Print the report, and draw its figure."""
    data = trial()
    design = {"by": "arm", "cluster": "site"}
    any_event = design | {"event_value": ["relapse", "death"]}

    survival = jps.presmooth("months", "outcome", data, **any_event)
    hazard_ratio = jps.presmooth("months", "outcome", data, estimand="hazard", **any_event).ratio(
        "treatment", "control"
    )
    parts = (
        survival.table([12, 24], horizon=36),
        survival.restricted_mean(36).difference("treatment", "control"),
        jps.logrank("months", "outcome", data, **any_event),
        hazard_ratio,
        jps.gray("months", "outcome", data, by="arm", strata="site"),
        survival.describe(),
    )
    print(*parts, sep="\n\n")

    figure, axes = plt.subplots(1, 3, figsize=(14, 4.6), layout="constrained")
    survival.plot(axes[0], at_risk=True, censoring=False)
    hazard_ratio.plot(axes[1])
    jps.cumulative_incidence("months", "outcome", data, **design).plot(axes[2], at_risk=True)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
