"""Channing House: survival by age of residents who each arrived at an age of their own.

Usage: python examples/late_entry.py [output.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import jaxpresmooth as jps


def main(path: str = "late_entry.png") -> None:
    """Start at 68: before that the men are so few that two deaths end their curve."""
    home = jps.datasets.channing()
    seen = home["entry"] < home["time"]
    data = {
        "age": home["time"][seen] / 12,
        "arrival": home["entry"][seen] / 12,
        "died": home["event"][seen],
        "sex": np.where(home["gender"][seen] == 1, "men", "women"),
    }
    options = {"entry": "arrival", "start": 68}
    survival = jps.presmooth("age", "died", data, by="sex", **options)
    print(survival, survival.quantile(0.5), sep="\n\n", end="\n\n")
    print(jps.logrank("age", "died", data, by="sex", **options))
    hazard = jps.presmooth("age", "died", data, estimand="hazard", bandwidth="varying", **options)

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
    survival.plot(left, at_risk=True, censoring=False).set_title("Given survival to 68")
    hazard.plot(right).set_title("Both sexes, with a bandwidth for each age")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
