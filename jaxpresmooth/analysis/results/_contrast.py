"""The ratio or difference of two groups' curves."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth import core
from jaxpresmooth._display._axes import thin
from jaxpresmooth._display._tables import Report, Reported, make_frame
from jaxpresmooth._display._text import (
    Floats,
    Frame,
    Keywords,
    Label,
    LibraryName,
    Times,
    contrast_label,
    limit_text,
)
from jaxpresmooth._methods._fitted import VALUE
from jaxpresmooth._options import check_keywords
from jaxpresmooth._storage import Stored
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._cautions import past_follow_up
from jaxpresmooth.analysis.fitting._contrasts import ANALYTIC_FALLBACK_WARNING, contrast_limits
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._resampled import (
    BY_FORMULA,
    Resampling,
    ResamplingOptions,
    refuse_shared_rows,
)
from jaxpresmooth.analysis.plots._curves import Drawn, IntervalKind, is_band_asked, plot_contrast
from jaxpresmooth.analysis.results._describe import contrast_sentence, method_sentence
from jaxpresmooth.analysis.results._fit import Fit
from jaxpresmooth.analysis.results._summaries import SUBJECTS, Summary, risk_headings
from jaxpresmooth.inference._hazard_ratios import overall_ratio

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMOOTH_POINTS, _MOST_PRINTED = 200, 7


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Contrast(Stored, Reported):
    """The ratio or difference of two groups' curves.

    Its limits combine the two groups' own, on the log scale for a ratio. They allow for clusters
    that have rows in both groups, and for a propensity that was fitted to both.

    Attributes:
        name: The quantity, the kind of contrast and the two groups.

    Examples:
        >>> import jaxpresmooth as jps
        >>> data = jps.datasets.alloauto()
        >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
        >>> fits.ratio(1, 2).name
        'Survival ratio: 1 / 2'
    """

    name: str
    _first: Fit
    _second: Fit
    _is_ratio: bool
    _groups: tuple[Label, Label]
    # False in a contrast stored by release 0.2, whose `times` span all that both groups cover.
    _keeps_to_events: bool = True

    @property
    def _label(self) -> str:
        return contrast_label(*self._groups, is_ratio=self._is_ratio)

    @functools.cached_property
    def times(self) -> np.ndarray:
        """The groups' own `times`, over the stretch that both cover.

        A ratio of hazards or densities keeps to where both groups have events on either side.
        """
        pair = self._first.times, self._second.times
        start, stop = max(map(np.min, pair)), min(map(np.max, pair))
        if start > stop:
            raise ValueError("The two groups' times do not overlap. Pass times of your own.")
        is_ratio_of_rates = self._is_ratio and not self._is_step
        if is_ratio_of_rates and self._keeps_to_events and self._has_default_times:
            start, stop = _among_events((self._first._curve, self._second._curve), start, stop)
        if self._is_step or np.array_equal(*pair):
            merged = np.union1d(*pair)
            return merged[(merged >= (start if self._is_ratio else 0)) & (merged <= stop)]
        return np.linspace(start, stop, _SMOOTH_POINTS)

    @property
    def estimate(self) -> np.ndarray:
        """The contrast at `times`."""
        return self(self.times)

    def __call__(self, t: Times) -> Floats:
        """The contrast at any times. For a density or hazard it is NaN past a group's follow-up.

        Args:
            t: Times, in any shape.

        Returns:
            The values, in the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> print(fits.difference(1, 2)([12, 24]).round(3))
            [-0.083  0.14 ]
        """
        at = self._times(t)
        with np.errstate(all="ignore"):
            combine = np.divide if self._is_ratio else np.subtract
            return self._within_follow_up(at, combine(self._first(at), self._second(at)))

    def standard_error(self, t: Times | None = None) -> Floats:
        """The standard error, from the two groups' own by the delta method.

        Args:
            t: Times, in any shape; by default `times`.

        Returns:
            The errors, in the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> print(fits.difference(1, 2).standard_error(24).round(3))
            0.11
        """
        return self._with_limits(self._times(t), 0.95)[3]

    def interval(
        self, t: Times | None = None, level: float = 0.95, **options: Unpack[ResamplingOptions]
    ) -> tuple[Floats, Floats]:
        """Confidence limits for each time on its own.

        Args:
            t: Times, in any shape; by default `times`.
            level: The confidence level.
            **options: `method`, `resamples`, `seed` and `reselect`, for the bootstrap; see
                `Fit.interval`.

        Returns:
            The lower and the upper limits, each in the shape of `t`.

        Examples:
            >>> import numpy as np
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> print(np.round(fits.ratio(1, 2).interval(24), 2))
            [0.84 2.39]
        """
        return self._with_limits(self._times(t), level, options)[1:3]

    def band(
        self, t: Times | None = None, level: float = 0.95, **options: Unpack[ResamplingOptions]
    ) -> tuple[Floats, Floats]:
        """Confidence limits that hold at all of the given times at once.

        Args:
            t: Times, in any shape; by default `times`.
            level: The confidence level.
            **options: `method`, `resamples`, `seed` and `reselect`, for the bootstrap; see
                `Fit.interval`.

        Returns:
            The lower and the upper limits, each in the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> ratio = jps.presmooth("time", "delta", jps.datasets.alloauto(),
            ...     by="type").ratio(1, 2)
            >>> bool(ratio.band([6, 12, 24])[0][1] < ratio.interval(12)[0])
            True
        """
        return self._with_limits(self._times(t), level, options, is_band=True)[1:3]

    def describe(self) -> str:
        """The method, as text for a paper.

        Returns:
            The method of the two curves, and how their limits were combined.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fits = jps.presmooth("time", "delta", jps.datasets.alloauto(), by="type")
            >>> "on the log scale by Zou and Donner" in fits.ratio(1, 2).describe()
            True
        """
        curves = dict(zip(self._groups, (self._first._curve, self._second._curve), strict=True))
        combined = contrast_sentence(BY_FORMULA, is_ratio=self._is_ratio, has_p=False)
        return f"{method_sentence(curves, self._first._source.version)} {combined}"

    def to_frame(self, library: LibraryName | None = None, *, level: float | None = 0.95) -> Frame:
        """The contrast at `times`, as a data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.
            level: The confidence level. None leaves out the last three columns.

        Returns:
            A frame of `contrast`, `time`, `at_risk`, `estimate`, `standard_error`, `lower` and
            `upper`. The number at risk is the smaller group's. With sampling weights it is
            weighted, and `subjects_at_risk` follows.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> fits.ratio(1, 2).to_frame("pandas")["contrast"][0]
            '1 / 2'
        """
        at = self.times
        columns: Keywords = {"contrast": [self._label] * len(at), "time": at}
        columns |= {"at_risk": self._at_risk(at), "estimate": self.estimate}
        if level is not None:
            _, lower, upper, error = self._with_limits(at, level)
            columns |= {"standard_error": error, "lower": lower, "upper": upper}
        return make_frame(columns | self._subjects(at), library, self._first._source.library)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        interval: bool | IntervalKind = True,
        level: float = 0.95,
        overall: bool | Summary = False,
        **style: Any,
    ) -> Axes:
        """Draw the contrast about the line of no difference.

        Args:
            ax: The matplotlib axes to draw on; by default those of a new figure.
            interval: True for pointwise limits, "band", or False.
            level: The confidence level.
            overall: For a ratio of hazards, True draws Cox's constant ratio of the two groups'
                rows alone as a line. To draw another, such as one with strata or further groups,
                pass a result of `hazard_ratio(...).ratio`.
            **style: Line properties for matplotlib, such as `color`.

        Returns:
            The axes.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> fits.ratio(1, 2).plot().get_yscale()
            'log'
        """
        at, is_band = self.times[thin(len(self.times))], is_band_asked(interval)
        limits = self._with_limits(at, level, is_band=is_band)[1:3] if interval else None
        drawn = Drawn(at, self(at), limits, self._is_step, self._is_ratio, self._overall(overall))
        quantity = self.name.removesuffix(f": {self._label}")
        return plot_contrast(drawn, self._first._plotted, quantity, self._label, ax, style)

    def _overall(self, asked: bool | Summary) -> float | None:
        if asked is False:
            return None
        if not self._is_ratio or self._first.estimand != "hazard":
            raise ValueError("overall= is for a ratio of hazards, from estimand='hazard'.")
        if isinstance(asked, Summary):
            return float(asked.value)
        with on_numpy():
            return overall_ratio(
                *(_with_given_weights(fit._curve) for fit in (self._first, self._second))
            )

    @property
    def _has_default_times(self) -> bool:
        """Whether the fits have their default times, because the user gave no `at=`."""
        return np.isin(self._first.times, self._first._curve.default_times()).all().item()

    @property
    def _is_step(self) -> bool:
        return self._first._curve.settings.is_step

    def _times(self, t: Times | None) -> np.ndarray:
        if t is None:
            return self.times
        at, curves = self._first._times(t), [self._first._curve, self._second._curve]
        curves.sort(key=lambda curve: curve.observations.time[-1])
        shorter, longer = (past_follow_up(curve, VALUE, at) for curve in curves)
        warn(*(shorter or longer))
        return at

    def _within_follow_up(self, at: np.ndarray, values: ArrayLike) -> Floats:
        last = min(fit._curve.observations.time[-1] for fit in (self._first, self._second))
        return np.where(self._is_step | (at <= last), values, np.nan)[()]

    def _at_risk(self, at: np.ndarray) -> np.ndarray:
        return np.minimum(self._first.at_risk(at), self._second.at_risk(at))

    def _subjects(self, at: np.ndarray) -> dict[str, np.ndarray]:
        """The column of the smaller group's subjects at risk, if weighted; otherwise empty."""
        ours, theirs = (
            f._curve.observations.subjects_at_risk(at) for f in (self._first, self._second)
        )
        return {} if ours is None or theirs is None else {SUBJECTS: np.minimum(ours, theirs)}

    def _with_limits(
        self,
        at: np.ndarray,
        level: float,
        options: ResamplingOptions | None = None,
        *,
        is_band: bool = False,
    ) -> tuple[Floats, Floats, Floats, Floats]:
        options = options or {}
        check_keywords(
            "band" if is_band else "interval", options, ResamplingOptions.__annotations__
        )
        how, curves = Resampling(**options), (self._first._curve, self._second._curve)
        found, concerns = contrast_limits(
            curves, VALUE, at, level, how, is_ratio=self._is_ratio, is_band=is_band
        )
        for message in concerns:
            # `times` nearly always starts before a group's first event, so that gets no warning.
            if message != ANALYTIC_FALLBACK_WARNING or at is not vars(self).get("times"):
                warn(message)
        value, lower, upper, error = (self._within_follow_up(at, x) for x in found[:4])
        return value, lower, upper, error

    def _report(self) -> Report:
        at = _round_times(self.times[0], self.times[-1])
        counts = {"at_risk": self._at_risk(at)} | self._subjects(at)
        table = zip(at, *self._with_limits(at, 0.95)[:3], *counts.values(), strict=True)
        header = ["time", "estimate", "lower 95%", "upper 95%"]
        header += risk_headings(counts, is_contrast=True).values()
        return Report(
            self.name, header, [list(map(limit_text, row)) for row in table], (), self._first._notes
        )


def _with_given_weights(curve: Curve) -> core.Sample:
    """A curve's sample with the weights as given, not rescaled to the group's effective size."""
    rows, sample = curve.observations, curve.fitted.known
    total = np.sum(rows.full_weight * (1 if rows.kernel_weight is None else rows.kernel_weight))
    return core.with_weight(sample, total / sample.weight.sum() * sample.weight)


def _among_events(curves: Sequence[Curve], start: float, stop: float) -> tuple[float, float]:
    """The part of [start, stop] with three events of each group before and after, if possible."""
    for count in (3, 2, 1):
        ends = np.array([curve.observations.kth_event_times(count) for curve in curves])
        first, last = max(start, *ends[:, 0]), min(stop, *ends[:, 1])
        if first < last:
            return first, last
    return start, stop


def _round_times(start: float, stop: float) -> np.ndarray:
    """A few round times from `start` to `stop`, at a step of 1, 2 or 5 times a power of ten."""
    if not 0 < stop - start < np.inf:
        return np.unique([start, stop])
    least = (stop - start) / _MOST_PRINTED
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return step * np.arange(start // step + 1, stop // step + 1)


def compare_curves(
    fits: Mapping[Label, Fit], first: Label, second: Label, *, is_ratio: bool
) -> Contrast:
    """The ratio or difference of the fits with the labels `first` and `second`."""
    ours, theirs = fits[first], fits[second]
    label = contrast_label(first, second, is_ratio=is_ratio)
    refuse_shared_rows(ours.rows, theirs.rows)
    name = f"{ours._curve.quantity} {'ratio' if is_ratio else 'difference'}: {label}"
    return Contrast(name, ours, theirs, is_ratio, (first, second))
