"""The README's figure: survival and hazard after two kinds of bone marrow transplant.

Usage: python examples/overview.py [output.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import jaxpresmooth as jps


def main(path: str = "overview.png") -> None:
    """Fit both groups, and save the plots."""
    data = jps.datasets.alloauto()
    data["Transplant"] = np.where(data["type"] == 1, "Allogeneic", "Autologous")
    survival = jps.presmooth("time", "delta", data, by="Transplant")
    hazard = jps.presmooth("time", "delta", data, by="Transplant", estimand="hazard", at=[0, 30])
    print(survival, hazard, sep="\n\n")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    survival.plot(left, at_risk=True).set_xlabel("Months")
    hazard.plot(right).set(xlabel="Months", ylabel="Hazard per month")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
