"""The alloauto analysis of López-de-Ullibarri and Jácome (2013): Table 2, Figures 1 and 2.

Usage: python examples/alloauto.py [output.png]
"""

import dataclasses
import sys
import warnings

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

import jaxpresmooth as jps

PLAIN = {"censoring": False, "interval": False}  # as in the paper's figures
GROUPS = {1: "Allogeneic", 2: "Autologous"}
ESTIMANDS = ("survival", "cumulative_hazard", "density", "hazard")
COLOURS = {"plugin": "#0072B2", "bootstrap": "#D55E00"}
PAPER_GRIDS = jps.Control(presmoothing_grid="survPresmooth", smoothing_grid="survPresmooth")

# The paper's Table 2: plug-in, bootstrap, and the plug-in without presmoothing.
PAPER = {
    (1, "survival"): ("4.51", "6.06", ""),
    (1, "cumulative_hazard"): ("4.51", "6.06", ""),
    (1, "density"): ("8.46, 6.63", "8.56, 10.78", "6.87"),
    (1, "hazard"): ("7.59, 3.91", "6.06, 12.09", "4.41"),
    (2, "survival"): ("17.53", "7.83", ""),
    (2, "cumulative_hazard"): ("17.53", "7.83", ""),
    (2, "density"): ("12.26, 13.89", "11.06, 22.07", "14.05"),
    (2, "hazard"): ("14.60, 12.05", "9.86, 24.76", "11.96"),
}
# The pilots that R's survPresmooth 1.1-11 reports. Its cross-validation and its mixture fits
# differ from ours (see docs/coming-from-r.md), and the bandwidths follow the pilots.
R_PILOTS = {
    (1, "plugin"): jps.Pilots(14.18452, 3.415512, 6.165722, 5.612775, 8.989902),
    (2, "plugin"): jps.Pilots(12.72627, 11.18323, 17.22094, 11.48684, 22.4024),
    (1, "bootstrap"): jps.Pilots(14.18452, lifetime_density=8.141656),
    (2, "bootstrap"): jps.Pilots(12.72627, lifetime_density=21.30323),
}


def fit(group: int, estimand: str, **options: object) -> jps.Fit:
    """One curve of one group, without boundary correction unless it is asked for."""
    data = jps.datasets.alloauto()
    rows = data["type"] == group
    options = {"boundary": "none"} | options
    return jps.presmooth(data["time"][rows], data["delta"][rows], estimand=estimand, **options)


def select(group: int, estimand: str, *, r_pilots: bool) -> dict[str, jps.Fit]:
    """The three fits behind one row of Table 2."""
    fits = {}
    for name, selector in (("plugin", "plugin"), ("bootstrap", "bootstrap"), ("none", "plugin")):
        control = dataclasses.replace(
            PAPER_GRIDS, pilots=R_PILOTS[group, selector] if r_pilots else None
        )
        presmoothing = "none" if name == "none" else "kernel"
        fits[name] = fit(
            group, estimand, bandwidth=selector, presmoothing=presmoothing, control=control
        )
    return fits


def bandwidth_text(fit: jps.Fit) -> str:
    """The bandwidths that are in use."""
    both = fit.bandwidth.presmoothing, fit.bandwidth.smoothing
    return ", ".join(f"{bandwidth:.2f}" for bandwidth in both if bandwidth)


def print_table(ours: dict[tuple[int, str], dict[str, jps.Fit]]) -> None:
    """Table 2, three ways."""
    line = "{:12}{:19}{:18}{:15}{:15}{}".format
    print("Table 2. Bandwidths in months: presmoothing, then smoothing.\n")
    print(line("Group", "Estimand", "Source", "Plug-in", "Bootstrap", "Not presmoothed"))
    for (group, estimand), fits in ours.items():
        with_r_pilots = select(group, estimand, r_pilots=True)
        print(line(GROUPS[group], estimand, "jaxpresmooth", *map(bandwidth_text, fits.values())))
        print(line("", "", "  with R's pilots", *map(bandwidth_text, with_r_pilots.values())))
        print(line("", "", "  the paper", *PAPER[group, estimand]))


def draw_panel(ax: Axes, group: int, estimand: str, fits: dict[str, jps.Fit]) -> None:
    """One curve of one group, by each selector and without presmoothing."""
    for selector, colour in COLOURS.items():
        label = selector.replace("plugin", "plug-in").capitalize()
        fits[selector].plot(ax, color=colour, label=label, **PLAIN)
        chosen = fits[selector].bandwidth
        if chosen.smoothing is not None:
            bandwidth = chosen.presmoothing, chosen.smoothing
            corrected = fit(group, estimand, bandwidth=bandwidth, boundary="both")
            corrected.plot(
                ax, color=colour, linestyle="--", label=f"{label}, boundary corrected", **PLAIN
            )
    fits["none"].plot(ax, color="black", linestyle=":", label="Not presmoothed", **PLAIN)
    ax.set(title=f"{GROUPS[group]} transplant", xlabel="Months")
    ax.legend(fontsize="small", frameon=False)


def draw_figures(ours: dict[tuple[int, str], dict[str, jps.Fit]], path: str) -> None:
    """Figures 1 and 2, side by side."""
    figure = plt.figure(figsize=(16, 7.5), layout="constrained")
    for number, part in enumerate(figure.subfigures(1, 2, wspace=0.04), 1):
        part.suptitle(f"Figure {number}", fontweight="bold")
        estimands = ESTIMANDS[2 * number - 2 : 2 * number]
        for row, estimand in zip(part.subplots(2, 2, sharey="row"), estimands, strict=True):
            for ax, group in zip(row, GROUPS, strict=True):
                draw_panel(ax, group, estimand, ours[group, estimand])
    figure.savefig(path, dpi=100)
    print(f"\nWrote {path}")


def main(path: str = "alloauto.png") -> None:
    """Print the table and save the figures."""
    # The paper's grid is kept on purpose, though some minima lie on its lower edge.
    warnings.filterwarnings("ignore", "A bandwidth is at the edge", jps.PresmoothWarning)
    ours = {(group, estimand): select(group, estimand, r_pilots=False) for group, estimand in PAPER}
    print_table(ours)
    draw_figures(ours, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
