"""A study's running tally, its results, and summaries with their Monte Carlo errors."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
import numpy.typing as npt

from jaxpresmooth._display._tables import (
    Report,
    Reported,
    as_column,
    make_frame,
    output_names,
    stack,
    tidy_report,
)
from jaxpresmooth._display._text import Frame, Keywords, Label, LibraryName, listed
from jaxpresmooth._numerics._arrays import PyTree
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis.input._events import one_or_several
from jaxpresmooth.analysis.results._report import Labelled
from jaxpresmooth.simulate._performance import Performance, Truth, performance_table
from jaxpresmooth.simulate._plots import Lines, plot_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Tally(NamedTuple):
    """A study's running moments after `done` replicates, with an array for each output leaf.

    Each number that a replicate returns is tallied on its own, over the replicates where it is
    finite. Dropping a whole replicate for one failed number would bias the other numbers.
    """

    done: int
    failed: int  # how many replicates gave a NaN or an infinity in any number
    counts: list[np.ndarray]  # in how many replicates each number was finite
    means: list[np.ndarray]
    squares: list[np.ndarray]  # the sums of squared deviations from the means

    def add(self, leaves: list[np.ndarray]) -> Tally:
        """The tally with a chunk of replicates merged in, by Chan, Golub and LeVeque's update."""
        size, has_failed, merged = len(leaves[0]), False, []
        for leaf, before, mean, square in zip(leaves, *self[2:], strict=True):
            is_finite = np.isfinite(leaf)
            has_failed |= ~is_finite.reshape(size, -1).all(axis=1)
            new, values = is_finite.sum(axis=0), np.where(is_finite, leaf, 0).astype(float)
            centre = values.sum(axis=0) / np.maximum(new, 1)
            share, gap = new / np.maximum(before + new, 1), centre - mean
            within = np.sum(is_finite * (values - centre) ** 2, axis=0)
            merged.append(
                (before + new, mean + share * gap, square + within + before * share * gap**2)
            )
        counts, means, squares = map(list, zip(*merged, strict=True))
        return Tally(
            self.done + size, self.failed + int(np.sum(has_failed)), counts, means, squares
        )


def empty_tally(leaves: list[np.ndarray]) -> Tally:
    """The tally before any replicate, for outputs shaped like the chunk `leaves`."""
    zeros = [np.zeros(leaf.shape[1:]) for leaf in leaves]
    return Tally(0, 0, [x.astype(int) for x in zeros], zeros, zeros)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Results(Stored, Reported):
    """Summaries of a study, each a pytree like the function's output.

    Each number in it is summarised over the replicates in which that number is finite.

    Attributes:
        replicates: How many were run.
        failed: How many of them gave a NaN or an infinity in any output.
        mean: The mean over the replicates; NaN if none succeeded.
        standard_error: The mean's Monte Carlo error.
        standard_deviation: The spread of the replicates; NaN if fewer than two succeeded.
        values: With `keep=True`, every replicate's output in order, failed or not.
        count: How many replicates each summary rests on.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import simulate
        >>> simulate.run(jax.random.uniform, 10, keep=True).values.shape
        (10,)
    """

    replicates: int
    failed: int
    mean: PyTree
    standard_error: PyTree
    standard_deviation: PyTree = dataclasses.field(repr=False)
    values: PyTree = dataclasses.field(repr=False)
    count: PyTree = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.count is None:  # an old pickle, whose failed replicates count for no output
            count = jax.tree.map(
                lambda x: np.full(np.shape(x), self.replicates - self.failed)[()], self.mean
            )
            object.__setattr__(self, "count", count)
        super().__post_init__()

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The summaries, as a data frame with a row for each number of the output.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default the first that is installed.

        Returns:
            A frame of `output`, `mean`, `standard_error` and `failed`.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> list(simulate.run(jax.random.uniform, 10).to_frame("pandas"))
            ['output', 'mean', 'standard_error', 'failed']
        """
        return make_frame(self._columns(), library, None)

    def performance(
        self,
        truth: Truth,
        *,
        reference: str | None = None,
        level: float = 0.95,
        null: float = 0.0,
        at: npt.ArrayLike | None = None,
        methods: Sequence[str] | None = None,
    ) -> Performance:
        """Bias, standard errors, MSE, coverage and power, each with its Monte Carlo error.

        Run the study with `keep=True`, and have it return a dict with an entry for each method. An
        entry is an estimate; an `inference.Bounded`; or a dict of the "value" and any of its
        "standard_error", "lower" and "upper" limits, and "p_value". One limit alone is one-sided.
        With `at`, each is a curve, and gets a MISE. Other outputs may stand beside the methods.

        Args:
            truth: The true value of what is estimated; with `at`, the true curve's values there, or
                that curve as a function.
            reference: The method that relative precision is measured against; by default the
                first in alphabetical order.
            level: The confidence level of the tests, and of Wald limits for a method that has none.
            null: The value whose rejection counts as power, where a method has no p-value.
            at: For whole curves, their increasing times. The MISE is integrated over them.
            methods: The entries that are methods. By default all are that have the truth's shape.

        Returns:
            A `Performance`.

        References:
            Morris, White and Crowther (2019), Table 6.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> results = simulate.run(lambda key: {"one": jax.random.normal(key)}, 999, keep=True)
            >>> results.performance(0.0).to_frame("pandas")["measure"].tolist()
            ['bias', 'empirical_se', 'mse']
        """
        return performance_table(
            (), {(): (self.values, truth)}, at, methods, reference, level, null
        )

    def _columns(self) -> dict[str, np.ndarray]:
        parts = self.mean, self.standard_error, self.count
        mean, error, count = map(as_column, parts)
        names = np.array(output_names(self.mean), object)
        return {
            "output": names,
            "mean": mean,
            "standard_error": error,
            "failed": self.replicates - count,
        }

    def _report(self) -> Report:
        return tidy_report(f"Monte Carlo study of {self.replicates:,} replicates", self._columns())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Stored, Reported, Labelled[Results]):
    """A read-only mapping from each cell of a design to its `Results`.

    A cell's label is its level, or with several factors a tuple of them.

    Attributes:
        factors: The names of the design's factors.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import simulate
        >>> print(simulate.run(jax.random.bernoulli, 10, design={"p": [0.0, 1.0]}))
        Monte Carlo study of 10 replicates in each of 2 cells
          p  output  mean  standard error  failed
          0  value   0     0               0
          1  value   1     0               0
    """

    factors: tuple[str, ...]
    _members: dict[Label, Results]

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The summaries, as a data frame with a row for each cell and each number of the output.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default the first that is installed.

        Returns:
            A frame of the factors, and of `output`, `mean`, `standard_error` and `failed`.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> study = simulate.run(jax.random.bernoulli, 10, design={"p": [0.0, 1.0]})
            >>> study.to_frame("pandas")["mean"].tolist()
            [0.0, 1.0]
        """
        return make_frame(self._columns(), library, None)

    def performance(
        self,
        truth: Truth | Mapping[Label, Truth],
        *,
        reference: str | None = None,
        level: float = 0.95,
        null: float = 0.0,
        at: npt.ArrayLike | None = None,
        methods: Sequence[str] | None = None,
    ) -> Performance:
        """Bias, standard errors, MSE, coverage and power in each cell; see `Results.performance`.

        Args:
            truth: The true value or curve; a dict of those by cell; or a function that gives one
                from some of the factors' labels, which it takes by name. With `at`, one further
                parameter gets the times.
            reference: The method that relative precision is measured against; by default the
                first in alphabetical order.
            level: The confidence level of the tests, and of Wald limits for a method that has none.
            null: The value whose rejection counts as power, where a method has no p-value.
            at: For whole curves, their increasing times. The MISE is integrated over them.
            methods: The entries that are methods. By default all are that have the truth's shape.

        Returns:
            A `Performance`.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> def estimate(key, mean):
            ...     return {"one draw": mean + jax.random.normal(key)}
            >>> study = simulate.run(estimate, 999, design={"mean": [1.0, 2.0]}, keep=True)
            >>> len(study.performance(lambda mean: mean).to_frame("pandas"))
            6
        """
        cells = {k: (one.values, self._truth_of(truth, k, at)) for k, one in self.items()}
        return performance_table(self.factors, cells, at, methods, reference, level, null)

    def _truth_of(self, truth: PyTree, label: Label, at: npt.ArrayLike | None) -> Truth:
        """The truth of the cell `label`. A function gets factors by name, and may also get `at`."""
        if isinstance(truth, Mapping) and set(truth) >= set(self):
            return truth[label]
        if not callable(truth):
            return truth
        levels = dict(zip(self.factors, label if len(self.factors) > 1 else [label], strict=True))
        names = inspect.signature(truth).parameters
        takes_all = any(one.kind is one.VAR_KEYWORD for one in names.values())
        given = {k: x for k, x in levels.items() if takes_all or k in names}
        unfilled = [
            one
            for k, one in names.items()
            if k not in levels
            and one.default is one.empty
            and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
        ]
        if not unfilled:
            return truth(**given)
        if at is None or len(unfilled) > 1:
            raise ValueError(
                f"truth takes {listed([one.name for one in unfilled])}, but the factors are "
                f"{listed(self.factors)}. With at=, one further parameter gets the times."
            )
        (last,), times = unfilled, np.asarray(at)
        is_named = last.kind is not last.POSITIONAL_ONLY
        return truth(**given, **{last.name: times}) if is_named else truth(times, **given)

    def plot(
        self, factor: str, outputs: str | Sequence[str] | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the outputs' means against a factor, with two Monte Carlo errors each way.

        Args:
            factor: The factor on the horizontal axis. Each level of the others gets its own lines.
            outputs: The outputs to draw, as `to_frame` names them; by default all.
            ax: The matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> study = simulate.run(jax.random.bernoulli, 10, design={"p": [0.0, 1.0]})
            >>> study.plot("p").get_xlabel()
            'p'
        """
        columns = self._columns()
        known = list(dict.fromkeys(columns["output"]))
        wanted = (
            known
            if outputs is None
            else [check_option("outputs", x, known) for x in one_or_several(outputs)]
        )
        is_shown = np.isin(columns["output"], wanted)
        levels = dict(zip(self.factors, columns.values(), strict=False))
        x = levels.pop(check_option("factor", factor, self.factors))
        lines = Lines(columns["output"], levels, x, columns["mean"], columns["standard_error"])
        return plot_lines(lines, is_shown, factor, ax)

    def _columns(self) -> Keywords:
        return stack(self.factors, {label: one._columns() for label, one in self.items()})

    def _report(self) -> Report:
        replicates = next(iter(self.values())).replicates
        title = f"Monte Carlo study of {replicates:,} replicates in each of {len(self):,} cells"
        return tidy_report(title, self._columns())


def as_study(labels: list[dict[str, Label]], results: list[Results]) -> Study:
    """A `Study`, from each cell's labels by factor and its results."""
    keys = [tuple(one.values()) if len(one) > 1 else next(iter(one.values())) for one in labels]
    return Study(tuple(labels[0]), dict(zip(keys, results, strict=True)))


def summarise(
    tally: Tally, structure: jax.tree_util.PyTreeDef, values: list[np.ndarray] | None
) -> Results:
    """The `Results` of a finished `tally` and any kept `values`, as pytrees of `structure`."""
    means, deviations, errors = [], [], []
    for count, mean, square in zip(*tally[2:], strict=True):
        means.append(np.where(count > 0, mean, np.nan)[()])
        deviations.append(np.sqrt(square / np.where(count > 1, count - 1, np.nan)))
        errors.append(deviations[-1] / np.sqrt(np.maximum(count, 1)))
    mean, error, deviation, count = (
        jax.tree.unflatten(structure, [leaf[()] for leaf in x])
        for x in (means, errors, deviations, tally.counts)
    )
    kept = None if values is None else jax.tree.unflatten(structure, values)
    return Results(tally.done, tally.failed, mean, error, deviation, kept, count)


def warn_of_failures(cells: Mapping[str, Results]) -> None:
    """Warn of failed replicates in the worst cell. The keys of `cells` are their `Cell.place`."""
    where, worst = max(cells.items(), key=lambda item: item[1].failed)
    lost = [
        f"{jax.tree_util.keystr(path) or 'the output'} in {worst.replicates - np.min(count):,}"
        for path, count in jax.tree.leaves_with_path(worst.count)
        if np.any(count < worst.replicates)
    ]
    others = sum(one.failed > 0 for one in cells.values()) - 1
    elsewhere = f"So did some in {others} more cells. " if others > 0 else ""
    if worst.failed:
        warn(
            f"{worst.failed:,} of {worst.replicates:,} replicates failed{where}, with a NaN or an "
            f"infinity: {', '.join(lost[:8])}. {elsewhere}"
            + (
                "Each number is summarised over the replicates where it is finite, which can "
                "bias it."
                if worst.failed < worst.replicates
                else "Look for a traced value that is out of range, which cannot raise an error."
            )
        )
