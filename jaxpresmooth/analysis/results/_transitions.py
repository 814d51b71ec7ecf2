"""A mapping of transition probabilities."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

from jaxpresmooth._display._text import Label, listed
from jaxpresmooth.analysis.input._values import label_key
from jaxpresmooth.analysis.plots._curves import plot_stacked_if
from jaxpresmooth.analysis.results._fit import Fit
from jaxpresmooth.analysis.results._fits import Fits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Transitions(Fits):
    """The `Fits` of a multi-state model. A label is (from, to), or with groups (group, from, to).

    Each curve is the chance of being in the second state at a time, for those who were in the
    first at `start`. Its restricted mean is the mean time in that state, from `start` on.

    Examples:
        >>> import jaxpresmooth as jps
        >>> colon = jps.datasets.colon()
        >>> list(jps.illness_death("recurrence_days", "recurred", "days", "died", colon))
        [(0, 0), (0, 1), (0, 2)]
    """

    _impossible: dict[Label, Fit]  # curves to unreachable states: 0, and not in tables or plots
    _absent: dict[Label, str]  # for each state that no curve starts from, the reason

    def __getitem__(self, label: Label) -> Fit:
        if isinstance(label, tuple) and label not in self._members:
            label = *label[:-2], *map(self._state, label[-2:])
            if label[:-1] in self._absent:
                raise KeyError(self._absent[label[:-1]])
        return self._impossible.get(label) or super().__getitem__(label)

    def _state(self, label: Label) -> Label:
        """The state that a label names, such as 1 for "1"; or the label, if it names none."""
        states = {key[-1] for key in self._members | self._impossible}
        if label in states:
            return label
        return next((state for state in states if label_key(state) == label_key(label)), label)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        source: Label = None,
        target: Label = None,
        group: Label = None,
        stacked: bool | None = None,
        **options: Any,
    ) -> Axes:
        """Draw the chance of each state, for those who were in one state at the start.

        Args:
            ax: The matplotlib axes to draw on; by default those of a new figure.
            source: The state at the start. By default it is the first.
            target: Draw only this state's curve, for example to compare the groups.
            group: Draw only this group's curves.
            stacked: Whether the states lie one on another, and so fill the plot. By default they
                do for one group, unless there are options other than those of the table of counts.
            **options: The options of `Fit.plot`, such as `interval` and `at_risk`.

        Returns:
            The axes.

        Examples:
            >>> import jaxpresmooth as jps
            >>> colon = jps.datasets.colon()
            >>> fits = jps.illness_death("recurrence_days", "recurred", "days", "died", colon)
            >>> fits.plot().get_ylabel()
            'Probability, stacked'
        """
        source, names = next(iter(self))[-2] if source is None else source, self.by[:-2]
        source, target = self._state(source), self._state(target)
        own = group if isinstance(group, tuple) else (group,)
        shown = {
            (*label[:-2], label[-1]) if names and group is None else label[-1]: fit
            for label, fit in self._plotted.items()
            if label[-2] == source
            and target in (None, label[-1])
            and (group is None or label[:-2] == own)
        }
        if not shown:
            raise ValueError(
                f"No curve has that source, target and group, among {listed(list(self))}."
            )
        names = (*names, "state") if group is None else ("state",)
        can_stack = len(names) == 1 and target is None
        if len(names) > 1 and target is None:  # a ribbon for each curve would hide them all
            options.setdefault("interval", False)
        return plot_stacked_if(stacked, shown, names, ax, options, can_stack=can_stack)
