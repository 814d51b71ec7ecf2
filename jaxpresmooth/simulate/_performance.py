"""The performance of a study's methods: reading them from its outputs, its table and its plots."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import numpy.typing as npt

from jaxpresmooth._display._tables import Report, Reported, cell_text, make_frame, stack
from jaxpresmooth._display._text import Frame, Keywords, Label, LibraryName, listed
from jaxpresmooth._numerics._arrays import PyTree
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored
from jaxpresmooth._variance._limits import normal_critical
from jaxpresmooth.analysis.fitting._limits import read_level
from jaxpresmooth.analysis.input._events import one_or_several
from jaxpresmooth.analysis.results._report import member
from jaxpresmooth.inference._summaries import Bounded
from jaxpresmooth.simulate._measures import Columns, MeasureName, curve_measures, number_measures
from jaxpresmooth.simulate._plots import Lines, plot_lines
from jaxpresmooth.simulate._summaries import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The true value of what a study estimates: a number, a curve's values, or a function of time.
Truth = npt.ArrayLike | Callable[..., Any]
_FIELDS = ("value", "standard_error", "lower", "upper", "p_value")
_LABELS = {
    "bias": "Bias",
    "empirical_se": "Empirical standard error",
    "model_se": "Model standard error",
    "mse": "Mean squared error",
    "relative_precision": "Gain in precision, %",
    "mise": "Mean integrated squared error",
    "mise_ratio": "MISE over the reference's",
    "integrated_squared_bias": "Integrated squared bias",
    "integrated_variance": "Integrated variance",
    "coverage": "Coverage",
    "worst_coverage": "Worst pointwise coverage",
    "power": "Power",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Performance(Stored, Reported):
    """Each method's measures in each cell, with their Monte Carlo errors.

    They are the bias, the empirical standard error, the root mean square of the method's own
    standard errors, the MSE, the gain in precision over a reference in percent, the coverage and
    the power. Each rests on the replicates in which what it needs did not fail.

    Curves have those at each time. As a whole they have the MISE, its ratio to the reference's, the
    integrated squared bias and variance that add up to it, and the mean and the worst coverage.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import simulate
        >>> results = simulate.run(lambda key: {"one": jax.random.normal(key)}, 999, keep=True)
        >>> "empirical_se" in str(results.performance(0.0))
        True
    """

    _factors: tuple[str, ...]
    _columns: Keywords
    _level: float = 0.95
    _by_time: Keywords | None = None  # for curves, the table of the measures at each time
    _notes: tuple[str, ...] = ()

    def to_frame(self, library: LibraryName | None = None, *, pointwise: bool = False) -> Frame:
        """The measures, as a data frame with a row for each cell, method and measure.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default the first that is installed.
            pointwise: For curves, give the measures at each `time`, and not those of the whole.

        Returns:
            A frame of the factors, and of `method`, `measure`, `value`, `standard_error` and
            `failed`.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> results = simulate.run(lambda key: {"one": jax.random.normal(key)}, 99, keep=True)
            >>> list(results.performance(0.0).to_frame("pandas"))
            ['method', 'measure', 'value', 'standard_error', 'failed']
        """
        return make_frame(self._table(pointwise=pointwise), library, None)

    def plot(
        self,
        measure: MeasureName,
        factor: str | None = None,
        ax: Axes | None = None,
        *,
        where: Mapping[str, Label] | None = None,
    ) -> Axes:
        """Draw a measure against a factor or time, for each method, with two Monte Carlo errors.

        Args:
            measure: One in `to_frame`, such as "bias", "mse", "coverage" or "mise".
            factor: The factor on the horizontal axis; for curves, by default "time". Each level of
                the others gets its own lines.
            ax: The matplotlib axes to draw on; by default those of a new figure.
            where: Draw only the cells with these levels, as in `{"n": 100}`.

        Returns:
            The axes.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> def estimate(key, noise):
            ...     return {"one draw": noise * jax.random.normal(key)}
            >>> study = simulate.run(estimate, 99, design={"noise": [1.0, 2.0]}, keep=True)
            >>> study.performance(0.0).plot("mse", "noise").get_ylabel()
            'Mean squared error'
        """
        is_timed = (
            self._by_time is not None and factor in (None, "time") and factor not in self._factors
        )
        columns = self._table(pointwise=is_timed)
        argument = "Against time, measure" if is_timed else "measure"
        is_shown = columns["measure"] == check_option(
            argument, measure, dict.fromkeys(columns["measure"])
        )
        levels = dict(zip(self._factors, columns.values(), strict=False))
        for name, level in (where or {}).items():
            own = levels[check_option("A factor of where", name, levels)]
            member(dict.fromkeys(own), level)
            is_shown &= [one == level for one in own]
        factor = "Time" if is_timed else check_option("factor", factor, levels)
        x = columns["time"] if is_timed else levels.pop(factor)
        lines = Lines(columns["method"], levels, x, columns["value"], columns["standard_error"])
        ax = plot_lines(lines, is_shown, factor, ax, is_curve=is_timed)
        ax.set_ylabel(_LABELS[measure])
        ideals = {
            "bias": 0,
            "mise_ratio": 1,
            "coverage": self._level,
            "worst_coverage": self._level,
        }
        if (ideal := ideals.get(measure)) is not None:
            ax.axhline(ideal, color="0.4", linewidth=0.8)
        return ax

    def _table(self, *, pointwise: bool) -> Keywords:
        if not pointwise:
            return self._columns
        if self._by_time is None:
            raise ValueError("Only curves have measures at each time. Pass at= to performance.")
        return self._by_time

    def _report(self) -> Report:
        """A row for each cell and method, with the measures side by side."""
        columns, rows = self._columns, dict[tuple[str, ...], dict[str, str]]()
        leading = list(columns)[: len(self._factors) + 1]
        for i, measure in enumerate(columns["measure"]):
            text = f"{columns['value'][i]:.3g} ({columns['standard_error'][i]:.2g})"
            text += f" [{columns['failed'][i]:,} failed]" * bool(columns["failed"][i])
            rows.setdefault(tuple(cell_text(columns[k][i]) for k in leading), {})[measure] = text
        measures = [name for name in _LABELS if name in set(columns["measure"])]
        table = [
            [*label, *(found.get(name, "") for name in measures)] for label, found in rows.items()
        ]
        title = "Performance, with Monte Carlo errors in brackets"
        unit = ("relative_precision is the gain over the reference, in percent.",)
        notes = unit * ("relative_precision" in measures) + self._notes
        return Report(title, [*leading, *measures], table, (), notes)


def performance_table(
    factors: tuple[str, ...],
    cells: Mapping[Label, tuple[PyTree, Truth]],
    at: npt.ArrayLike | None,
    names: Sequence[str] | None,
    reference: str | None,
    level: float,
    null: float,
) -> Performance:
    """The `Performance` of a study. `cells` maps each label to its kept values and its truth."""
    times, wholes, by_time, notes = _read_times(at), {}, {}, dict[str, None]()
    for label, (values, given) in cells.items():
        truth = _read_truth(given, times)
        methods, others = _methods(values, truth.shape, names, float(read_level(level)))
        base = min(methods) if reference is None else check_option("reference", reference, methods)
        pairs = [(name, x, None if name == base else methods[base]) for name, x in methods.items()]
        if times is None:
            found = [(k, number_measures(x, float(truth), y, level, null)) for k, x, y in pairs]
        else:
            found = [(k, curve_measures(x, truth, y, times)) for k, x, y in pairs]
            by_time[label] = _at_each_time(pairs, truth, times, level, null)
        wholes[label] = _tidy(found)
        notes |= dict.fromkeys(_notes(wholes[label]["measure"], base, others, times))
    timed = stack(factors, by_time) if by_time else None
    return Performance(factors, stack(factors, wholes), float(level), timed, tuple(notes))


def _read_times(at: npt.ArrayLike | None) -> np.ndarray | None:
    times = None if at is None else np.asarray(at, float)
    if times is not None and not (
        times.ndim == 1
        and len(times) > 1
        and np.all(np.diff(times) > 0)
        and np.isfinite(times).all()
    ):
        raise ValueError(f"at must be two or more finite times, in increasing order; got {at!r}.")
    return times


def _read_truth(given: Truth, times: np.ndarray | None) -> np.ndarray:
    shape = () if times is None else times.shape
    truth = np.asarray(given(times) if callable(given) and times is not None else given)
    if truth.dtype.kind in "biuf" and truth.shape in ((), shape) and not np.isnan(truth).any():
        return np.broadcast_to(truth.astype(float), shape)
    wanted = (
        "one number for all methods"
        if times is None
        else f"a curve at the {len(times)} times of at"
    )
    raise ValueError(
        f"truth must be {wanted}, or a function of a cell's factors that returns one; got "
        f"{given!r}.{' For whole curves, pass their times as at=.' * (times is None)}"
    )


def _methods(
    values: PyTree, shape: tuple[int, ...], names: Sequence[str] | None, level: float
) -> tuple[dict[str, Columns], list[str]]:
    """Each method's columns by name, and the names of the outputs that lack the truth's `shape`."""
    if values is None:
        raise ValueError("Measures of performance need every replicate. Run with keep=True.")
    is_one = not isinstance(values, Mapping) or set(values) <= set(_FIELDS)
    entries = {"estimate": values} if is_one else {str(name): x for name, x in values.items()}
    wanted = (
        entries
        if names is None
        else [check_option("methods", x, entries) for x in one_or_several(names)]
    )
    found = {name: _fields(name, entries[name], shape) for name in wanted}
    unfit = [name for name, own in found.items() if not own]
    if len(unfit) == len(found) or (unfit and names is not None):
        one = f"a curve at the {shape[0]} times of at" if shape else "one number"
        raise ValueError(
            f"{listed(unfit)} must be {one} in each replicate, or a dict of its 'value' and such "
            f"as 'lower' and 'upper'.{' For whole curves, pass their times as at=.' * (not shape)}"
        )
    methods = {name: _with_limits(own, level) for name, own in found.items() if own}
    return methods, unfit


def _fields(name: str, entry: PyTree, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """The fields of the output `entry` that have `shape` in each replicate; {} if not a method."""
    given = entry._asdict() if isinstance(entry, Bounded) else entry
    given = given if isinstance(given, Mapping) else {"value": given}
    own = {k: x for k, x in given.items() if isinstance(x, np.ndarray) and x.shape[1:] == shape}
    if own.keys().isdisjoint(_FIELDS):
        return {}
    return {
        check_option(f"A field of {name!r}", k, _FIELDS): x.astype(float) for k, x in own.items()
    }


def _with_limits(own: dict[str, np.ndarray], level: float) -> Columns:
    """A method's columns with both limits: one-sided if it gave one, Wald's if only an error."""
    if given_limit := [own[k] for k in ("lower", "upper") if k in own]:
        endless = np.full_like(given_limit[0], np.inf)
        return {"lower": -endless, "upper": endless} | own
    if not {"value", "standard_error"} <= set(own):
        return own
    reach = normal_critical(np.asarray(level)) * own["standard_error"]
    return own | {"lower": own["value"] - reach, "upper": own["value"] + reach}


def _at_each_time(
    pairs: Sequence[tuple[str, Columns, Columns | None]],
    truth: np.ndarray,
    times: np.ndarray,
    level: float,
    null: float,
) -> dict[str, np.ndarray]:
    """The table of pointwise measures. `pairs` holds (name, columns, the reference's columns)."""

    def at_time(i: int) -> dict[str, np.ndarray]:
        def column(method: Columns | None) -> PyTree:
            return jax.tree.map(lambda values: values[:, i], method)

        found = _tidy(
            (name, number_measures(column(own), truth[i], column(base), level, null))
            for name, own, base in pairs
        )
        return {"time": np.full(len(found["value"]), times[i])} | found

    parts = list(map(at_time, range(len(times))))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _tidy(
    found: Iterable[tuple[str, Iterable[tuple[MeasureName, Estimate]]]],
) -> dict[str, np.ndarray]:
    """A table with a row for each method and measure, from (method, its measures) pairs."""
    rows = [(name, measure, *one) for name, measures in found for measure, one in measures]
    names = "method", "measure", "value", "standard_error", "failed"
    return {
        name: np.array([row[i] for row in rows], object if name in names[:2] else None)
        for i, name in enumerate(names)
    }


def _notes(
    measures: np.ndarray, base: str, others: list[str], times: np.ndarray | None
) -> Iterator[str]:
    if {"relative_precision", "mise_ratio"} & set(measures):
        yield f"The reference is {base!r}."
    if times is not None:
        yield f"Integrals and coverage run from time {times[0]:.4g} to {times[-1]:.4g}."
    if others:
        yield f"Outputs that are not taken for methods: {listed(others)}."
