"""Recurrence and death in the colon cancer trial, for patients who were well after one year.

Usage: python examples/illness_death.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt

import jaxpresmooth as jps

TREATED, OBSERVED = "Lev+5FU", "Obs"


def main(figure: str = "illness_death.png") -> jps.Summary:
    """Print and return the gain in time without recurrence, and draw the states."""
    colon = jps.datasets.colon()
    columns = "recurrence_days", "recurred", "days", "died"
    fits = jps.illness_death(*columns, colon, start=365, by="treatment")
    gain = fits.restricted_mean(1825).difference((TREATED, 0, 0), (OBSERVED, 0, 0))
    print(gain, fits.describe(), sep="\n\n")

    _, panels = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    for ax, arm in zip(panels, (OBSERVED, TREATED), strict=False):
        fits.plot(ax, group=arm).set_title(f"{arm}: well (0), recurred (1), dead (2)")
    fits.plot(panels[2], target=1, classical=True).set_title("Alive with a recurrence")
    plt.savefig(figure, dpi=110)
    return gain


if __name__ == "__main__":
    main(*sys.argv[1:])
