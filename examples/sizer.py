"""Figures 1, 3 and 4 of Jiang and Marron, each beside the default map.

Usage: python examples/sizer.py [output.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import jaxpresmooth as jps


def figures() -> dict[str, dict[str, jps.Sizer]]:
    """Each figure's two maps by the paper's method, and one by the default."""
    rng = np.random.default_rng(0)
    # The paper's mixture, moved right by 4 so that the times are positive.
    life, censoring = rng.normal(4 + rng.choice([-1, 1], (2, 500)), 0.5)
    time, event = np.minimum(life, censoring), life <= censoring
    mixture = {"estimand": "density", "time_range": (time.min(), time.max())}
    found = {
        "Figure 1: a censored mixture": {
            "Density, censored rows ignored": jps.sizer(time[event], smoother="kernel", **mixture),
            "Density": jps.sizer(time, event, smoother="kernel", **mixture),
            "Density, default map": jps.sizer(time, event, **mixture),
        }
    }
    for title, columns in (
        ("Figure 3: Stanford heart transplants", jps.datasets.stanford_heart()),
        ("Figure 4: Aarset's devices", jps.datasets.aarset()),
    ):
        found[title] = {
            "Density": jps.sizer(**columns, estimand="density", smoother="kernel"),
            "Hazard": jps.sizer(**columns, smoother="kernel"),
            "Hazard, default map": jps.sizer(**columns),
        }
    return found


def main(path: str = "sizer.png") -> None:
    """Print the default maps' findings, and save all the plots."""
    figure = plt.figure(figsize=(16, 16), layout="constrained")
    for part, (title, maps) in zip(figure.subfigures(3), figures().items(), strict=True):
        part.suptitle(title, fontweight="bold")
        for axes, (name, found) in zip(
            part.subplots(2, 3, sharex=True).T, maps.items(), strict=True
        ):
            found.plot(axes)[0].set_title(name, pad=20)
        print(title, found, sep="\n", end="\n\n")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
