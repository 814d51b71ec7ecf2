"""pbc: death and transplant as competing risks.

Usage: python examples/competing_risks.py [output.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import jaxpresmooth as jps


def main(path: str = "competing_risks.png") -> None:
    """The incidences, stacked and with their intervals, and each cause's own hazard."""
    pbc = jps.datasets.pbc()
    data = {
        "years": pbc["time"] / 365.25,
        "outcome": np.array(["censored", "transplant", "death"])[pbc["status"]],
    }
    incidence = jps.cumulative_incidence("years", "outcome", data)
    print(incidence, incidence.value_at([5, 10]), sep="\n\n")

    figure, axes = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
    incidence.plot(axes[0], at_risk=True)
    incidence.plot(axes[1], classical=True)
    jps.cumulative_incidence("years", "outcome", data, estimand="hazard").plot(axes[2])
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
