"""Drawing curves, selectors' criteria and SiZer maps."""

from jaxpresmooth.analysis.plots._axes import thin
from jaxpresmooth.analysis.plots._contrast import Drawn, plot_contrast
from jaxpresmooth.analysis.plots._curves import (
    IntervalKind,
    Plotted,
    is_band_asked,
    plot_curves,
    plot_event_probability,
    plot_stacked,
)
from jaxpresmooth.analysis.plots._mise import plot_mise
from jaxpresmooth.analysis.plots._sizer import AxesPair, plot_sizer

__all__ = [
    "AxesPair",
    "Drawn",
    "IntervalKind",
    "Plotted",
    "is_band_asked",
    "plot_contrast",
    "plot_curves",
    "plot_event_probability",
    "plot_mise",
    "plot_sizer",
    "plot_stacked",
    "thin",
]
