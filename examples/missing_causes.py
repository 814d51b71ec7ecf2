"""Figure 3 of Subramanian and Bean: the women of pbc, with causes deleted at random.

Usage: python examples/missing_causes.py [output.png]
"""

import sys

import numpy as np

import jaxpresmooth as jps

PLAIN = {"censoring": False, "interval": False}


def main(path: str = "missing_causes.png") -> None:
    """Compare both estimators, and the dropping of rows, with the curve of the complete data."""
    pbc = jps.datasets.pbc()
    women = pbc["sex"] == "f"
    time, died = pbc["time"][women], pbc["status"][women] == 2
    is_known = np.random.default_rng(0).random(len(time)) < 1 / (1 + np.exp(-time / 4800))
    event = np.where(is_known, died, np.nan)

    complete = jps.presmooth(time, died, presmoothing="none")
    ax = complete.plot(color="black", label="Kaplan-Meier, nothing missing", **PLAIN)
    for missing, label in (("dikta", "Dikta-type"), ("ipw", "IPW")):
        fit = jps.presmooth(time, event, missing=missing, bandwidth="eisb", kernel="epanechnikov")
        print(fit, end="\n\n")
        fit.plot(ax, label=label, **PLAIN)
    dropped = jps.presmooth(time[is_known], died[is_known], presmoothing="none")
    dropped.plot(ax, color="0.5", linestyle=":", label="Kaplan-Meier, rows dropped", **PLAIN)
    ax.set(xlabel="Days", title=f"pbc with {1 - is_known.mean():.0%} of causes missing")
    ax.figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
