"""A mapping of fits by group."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis import _describe, _plots
from jaxpresmooth.analysis._dataset import Source
from jaxpresmooth.analysis._fit import Fit
from jaxpresmooth.analysis._frames import make_frame, stack
from jaxpresmooth.analysis._labelled import Labelled
from jaxpresmooth.analysis._report import Report, Reported, label_text
from jaxpresmooth.analysis._summaries import Summaries, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits(Stored, Reported, Labelled[Fit]):
    """A read-only mapping from each group's label to its `Fit`.

    With several grouping columns a label is a tuple.

    Attributes:
        by: The names of the grouping columns.
        warnings: The warnings that were given, for all groups.
    """

    by: tuple[str, ...]
    warnings: tuple[str, ...]
    _members: dict[Any, Fit]
    _source: Source

    @property
    def dropped(self) -> int:
        """How many rows of the input were left out, those without a group included."""
        return self._source.dropped

    def value_at(self, t: Any, level: float = 0.95, **options: Any) -> Summaries:
        """`Fit.value_at` for each group. The result's `difference` compares two."""
        return self._each(lambda fit: fit.value_at(t, level, **options))

    def quantile(self, probability: Any = 0.5, level: float = 0.95, **options: Any) -> Summaries:
        """`Fit.quantile` for each group. The result's `difference` compares two."""
        return self._each(lambda fit: fit.quantile(probability, level, **options))

    def restricted_mean(self, horizon: Any, level: float = 0.95, **options: Any) -> Summaries:
        """`Fit.restricted_mean` for each group. The result's `difference` compares two."""
        return self._each(lambda fit: fit.restricted_mean(horizon, level, **options))

    def _each(self, summarise: Callable[[Fit], Summary]) -> Summaries:
        return Summaries(self.by, {label: summarise(fit) for label, fit in self.items()})

    def to_frame(self, library: str | None = None, *, level: float | None = 0.95) -> Any:
        """The groups' tables, one under another, with the grouping columns first."""
        columns = stack(self.by, {label: fit._columns(level) for label, fit in self.items()})
        return make_frame(columns, library, self._source.library)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the curves with a legend, and return the axes. See `Fit.plot`."""
        return _plots.plot_curves(self, self.by, ax, **options)

    def plot_event_probability(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each group's p̂, and return the axes."""
        return _plots.plot_event_probability(self, self.by, ax, **style)

    def _report(self) -> Report:
        facts = {label: fit._facts() for label, fit in self.items()}
        keys = list(dict.fromkeys(key for found in facts.values() for key in found))
        rows = [
            [label_text(label), *(found.get(key, "") for key in keys)]
            for label, found in facts.items()
        ]
        title = _describe.title(next(iter(self.values()))._curve.method)
        return Report(title, [", ".join(self.by), *keys], rows, self.warnings)
