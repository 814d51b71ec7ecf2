"""Drawing curves, selectors' criteria and SiZer maps."""

from jaxpresmooth.analysis.plots._curves import (
    Plotted,
    plot_curves,
    plot_event_probability,
    plot_stacked,
)
from jaxpresmooth.analysis.plots._mise import plot_mise
from jaxpresmooth.analysis.plots._sizer import AxesPair, plot_sizer

__all__ = [
    "AxesPair",
    "Plotted",
    "plot_curves",
    "plot_event_probability",
    "plot_mise",
    "plot_sizer",
    "plot_stacked",
]
