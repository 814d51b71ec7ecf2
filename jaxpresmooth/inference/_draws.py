"""What a bootstrap returns: its draws, and the limits that follow from them."""

from __future__ import annotations

import dataclasses
import functools
import operator
from typing import TYPE_CHECKING, Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._display._axes import literal, plot_with_limits
from jaxpresmooth._display._tables import (
    Report,
    Reported,
    as_column,
    make_frame,
    named_leaves,
    output_names,
    tidy_report,
)
from jaxpresmooth._display._text import Frame, LibraryName
from jaxpresmooth._numerics._arithmetic import divide, epsilon, root
from jaxpresmooth._numerics._arrays import (
    Array,
    PyTree,
    is_traced,
    namespace,
    normal_quantile,
    normal_tail,
    stop_gradient,
)
from jaxpresmooth._numerics._devices import to_host
from jaxpresmooth._numerics._loops import each
from jaxpresmooth._numerics._sorting import argsort, search_sorted
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import stored
from jaxpresmooth._variance._limits import normal_critical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LimitMethod = Literal["percentile", "basic", "bca"]
NO_VARIATION = (
    "An estimate is the same in every resample, as it is before the first event, so the resamples "
    "cannot show its uncertainty."
)


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Reported):
    """A statistic and its draws, each a pytree like the statistic's result. It is a pytree too.

    A draw that is NaN has failed, and is left out for that number alone. An infinite one, such as
    a median that is not reached, counts. It prints as a table.

    Attributes:
        estimate: The statistic of the sample itself.
        values: The draws: the statistic of each resample, on a first axis.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> found = inference.bootstrap(jax.random.key(0), lambda s: core.survival(s, 6), sample)
        >>> found.values.shape
        (1000,)
    """

    estimate: PyTree
    values: PyTree
    # The sums of the squares and of the cubes of the subjects' influences, on a first axis.
    _moments: PyTree

    @property
    def standard_error(self) -> PyTree:
        """The draws' standard deviation; infinite if any draw is infinite."""
        return jax.tree.map(_deviation, self.values)

    @property
    def bias(self) -> PyTree:
        """The draws' mean, less the estimate."""
        return jax.tree.map(lambda x, draws: _mean(draws) - x, self.estimate, self.values)

    @property
    def failed(self) -> Array:
        """How many resamples gave a NaN anywhere."""
        leaves = jax.tree.leaves(self.values)
        xp = namespace(*leaves)
        return xp.sum(xp.any(xp.hstack([xp.isnan(x).reshape(len(x), -1) for x in leaves]), axis=1))

    def interval(
        self, level: ArrayLike = 0.95, method: LimitMethod = "percentile"
    ) -> tuple[PyTree, PyTree]:
        """Confidence limits for each number on its own.

        Args:
            level: The confidence level.
            method: "percentile" takes quantiles of the draws, and "basic" reflects those about the
                estimate. "bca" moves them to correct for bias and skewness (Efron 1987).

        Returns:
            The lower and the upper limits, each like the estimate.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import core, inference
            >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 1, 1])
            >>> key = jax.random.key(0)
            >>> found = inference.bootstrap(key, lambda rows: core.survival(rows, 6), sample)
            >>> print(*found.interval(0.8))
            0.25 0.75
        """
        check_option("method", method, get_args(LimitMethod))
        _check_level(level)
        parts = self.estimate, self.values, self._moments
        pairs = jax.tree.map(functools.partial(_limits, level=level, method=method), *parts)
        return tuple(jax.tree.map(operator.itemgetter(side), pairs) for side in (0, 1))

    def band(
        self, level: ArrayLike = 0.95, method: LimitMethod = "percentile"
    ) -> tuple[PyTree, PyTree]:
        """Limits that hold all of the statistic's numbers at once, such as a curve at many times.

        They are those of `interval`, at the higher level whose percentile limits wholly hold a
        share `level` of the draws (Mandel and Betensky 2008). Use 2,000 resamples or more.

        Args:
            level: The chance that all of the limits hold.
            method: "percentile", "basic" or "bca", as for `interval`.

        Returns:
            The lower and the upper limits, each like the estimate.

        Examples:
            >>> import jax
            >>> import jaxpresmooth as jps
            >>> from jaxpresmooth import core, inference
            >>> data = jps.datasets.alloauto()
            >>> sample, at = core.make_sample(data["time"], data["delta"]), jax.numpy.arange(3, 25)
            >>> key = jax.random.key(0)
            >>> found = inference.bootstrap(key, lambda rows: core.survival(rows, at), sample)
            >>> bool(found.band()[0][9] < found.interval()[0][9])
            True
        """
        _check_level(level)
        leaves = jax.tree.leaves(self.values)
        columns = namespace(*leaves).hstack([x.reshape(len(x), -1) for x in leaves])
        return self.interval(_pointwise_level(columns, level), method)

    def to_frame(
        self,
        library: LibraryName | None = None,
        *,
        level: float = 0.95,
        method: LimitMethod = "percentile",
    ) -> Frame:
        """The estimates and their limits, as a data frame with a row for each number.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default the first that is installed.
            level: The confidence level.
            method: "percentile", "basic" or "bca", as for `interval`.

        Returns:
            A frame of `output`, `estimate`, `standard_error`, `bias`, `lower`, `upper`, and how
            many resamples `failed`.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import core, inference
            >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
            >>> key = jax.random.key(0)
            >>> found = inference.bootstrap(key, lambda rows: core.survival(rows, 6), sample)
            >>> found.to_frame("pandas")["estimate"].tolist()
            [0.5]
        """
        return make_frame(self._columns(level, method), library, None)

    def plot(
        self,
        at: ArrayLike | None = None,
        ax: Axes | None = None,
        *,
        output: str | None = None,
        level: float = 0.95,
        method: LimitMethod = "percentile",
        band: bool = True,
        **style: Any,
    ) -> Axes:
        """Draw a curve with its pointwise limits, and its band in a lighter shade.

        Args:
            at: The curve's times; by default its positions, from 0.
            ax: The matplotlib axes to draw on; by default those of a new figure.
            output: Which curve, if the statistic returns several; as in `to_frame`, less the index.
            level: The confidence level.
            method: "percentile", "basic" or "bca", as for `interval`.
            band: Whether to draw the band, which holds for this curve alone.
            **style: matplotlib's line properties, such as `color`, `label` or `drawstyle`.

        Returns:
            The axes.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import core, inference
            >>> sample, at = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1]), jax.numpy.arange(12)
            >>> key = jax.random.key(0)
            >>> found = inference.bootstrap(key, lambda rows: core.survival(rows, at), sample)
            >>> found.plot(at).get_xlabel()
            'Time'
        """
        name, curve = self._curve(output)
        times = np.arange(len(curve.estimate)) if at is None else np.asarray(at)
        if times.shape != curve.estimate.shape:
            raise ValueError(
                f"at must have the curve's {len(curve.estimate)} times; got shape {times.shape}."
            )
        shades = {f"{level * 100:g}% limits": curve.interval(level, method)}
        shades |= {f"{level * 100:g}% band": curve.band(level, method)} if band else {}
        ax = plot_with_limits(times, curve.estimate, shades, ax, style)
        ax.set(xlabel="Position" if at is None else "Time", ylabel=literal(name))
        return ax

    def _curve(self, output: str | None) -> tuple[str, Bootstrap]:
        """The axis label and the `Bootstrap` of the statistic's vector that `output` names."""
        parts = map(named_leaves, to_host((self.estimate, self.values, self._moments)))
        estimates, values, moments = parts
        names = [name for name, x in estimates.items() if np.ndim(x) == 1]
        if not names:
            raise ValueError(
                "plot needs a curve: a statistic that returns a vector, or has one in a dict."
            )
        name = (
            names[0]
            if output is None and len(names) == 1
            else check_option("output", output, names)
        )
        return "Estimate" if name == "value" else name, Bootstrap(
            estimates[name], values[name], moments[name]
        )

    def _columns(self, level: float, method: LimitMethod) -> dict[str, np.ndarray]:
        if not self._is_single:
            raise ValueError(
                "A table needs one bootstrap, outside jit. Index a batch with jax.tree.map."
            )
        draws = to_host(self)
        # Without `jit`, the limits run eagerly on the NumPy draws, and nothing is compiled.
        with jax.disable_jit(), np.errstate(all="ignore"):
            lower, upper = draws.interval(level, method)
            parts = {"estimate": draws.estimate, "standard_error": draws.standard_error}
            parts |= {"bias": draws.bias, "lower": lower, "upper": upper}
        parts["failed"] = jax.tree.map(lambda x: np.isnan(x).sum(axis=0), draws.values)
        names = np.array(output_names(self.estimate), object)
        return {"output": names} | {name: as_column(part) for name, part in parts.items()}

    @property
    def _is_single(self) -> bool:
        """Whether the fields hold one bootstrap's numbers, and not tracers, shapes or a batch."""
        pairs = list(zip(*map(jax.tree.leaves, (self.estimate, self._moments)), strict=False))
        return (
            not is_traced(self)
            and bool(pairs)
            and all(
                hasattr(x, "__array__")
                and np.shape(moments) == (2, *x.shape)
                and np.shape(x) == np.shape(draws)[1:]
                for (x, moments), draws in zip(pairs, jax.tree.leaves(self.values), strict=False)
            )
        )

    def _report(self) -> Report:
        if not self._is_single:
            return Report(f"Bootstrap(estimate={self.estimate!r})", (), ())
        resamples = len(jax.tree.leaves(self.values)[0])
        title = f"Bootstrap of {resamples:,} resamples, with 95% percentile limits"
        return tidy_report(title, self._columns(0.95, "percentile"))


def failure_warning(failed: int, resamples: int) -> tuple[str, ...]:
    """A warning that `failed` of the `resamples` gave a NaN, in a tuple; () if none did."""
    return (
        f"{failed:,} of {resamples:,} resamples gave a NaN, and are left out, so the limits may "
        "mislead. That happens when a resample holds nobody of a subgroup, nobody who was followed "
        "long enough, two medians that are not reached, or a ratio of 0 to 0.",
    ) * bool(failed)


def _check_level(level: ArrayLike) -> None:
    if not is_traced(level) and (isinstance(level, str) or not 0 < float(np.asarray(level)) < 1):
        raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")


def _mean(draws: Array) -> Array:
    xp = namespace(draws)
    return xp.sum(xp.where(xp.isnan(draws), 0, draws), axis=0) / _count(draws)


def _count(draws: Array) -> Array:
    """How many of each number's draws are not NaN."""
    return namespace(draws).sum(draws == draws, axis=0, dtype=draws.dtype)


def _deviation(draws: Array) -> Array:
    xp, count = namespace(draws), _count(draws)
    finite = xp.where(xp.isinf(draws), 0, draws)
    gaps = xp.where(xp.isnan(draws), 0, finite - _mean(finite)[None])
    found = xp.where(
        xp.any(xp.isinf(draws), axis=0), xp.inf, root(divide(xp.sum(gaps**2, axis=0), count - 1))
    )
    return xp.where(count > 1, found, xp.nan)


def _ascending(draws: Array) -> Array:
    """The `draws` sorted along their first axis, with NaN last."""
    xp, columns = namespace(draws), draws.reshape(len(draws), -1).T
    if xp is np:
        return np.sort(draws, axis=0)
    return jnp.take_along_axis(columns, jax.vmap(argsort)(columns), axis=1).T.reshape(draws.shape)


@functools.partial(jax.jit, static_argnames="method")
def _limits(
    estimate: Array, draws: Array, moments: Array, level: ArrayLike, method: LimitMethod
) -> Array:
    """One array's lower and upper bootstrap limits, stacked. `moments` is `Bootstrap._moments`."""
    xp = namespace(draws)
    critical = normal_critical(xp.asarray(level, draws.dtype))
    z = xp.stack([-critical, critical]).reshape(2, *[1] * estimate.ndim) + xp.zeros_like(draws[:1])
    if method == "bca":
        shift, acceleration = (x[None] for x in _bca_constants(estimate, draws, moments))
        z = shift + (shift + z) / xp.maximum(1 - acceleration * (shift + z), 1e-6)
    last = xp.maximum(_count(draws) - 1, 0)[None]
    # The kth smallest of B draws has k/(B + 1) of their distribution below it.
    position = xp.clip(normal_tail(-z) * (last + 2) - 1, 0, last)
    position, ascending = xp.where(xp.isnan(position), 0, position), _ascending(draws)
    below, above = (
        xp.take_along_axis(ascending, x.astype(np.int32), axis=0)
        for x in (xp.floor(position), xp.ceil(position))
    )
    is_finite = xp.isfinite(below) & xp.isfinite(above)
    gap = xp.where(is_finite, above, 0) - xp.where(is_finite, below, 0)
    found = xp.where(xp.isinf(above), above, below + (position - xp.floor(position)) * gap)
    return 2 * estimate[None] - found[::-1] if method == "basic" else found


def _normal_score(draws: Array, value: Array) -> Array:
    """The normal quantile of the share of `draws` that are below `value`. Ties count half."""
    xp, count = namespace(draws), _count(draws)
    slack = 16 * epsilon(draws) * xp.where(xp.isfinite(value), xp.abs(value), 0)
    below, not_above = (
        xp.sum(x, axis=0, dtype=draws.dtype)
        for x in (draws < (value - slack)[None], draws <= (value + slack)[None])
    )
    return normal_quantile((below + not_above + 1) / (2 * count + 2))


def _bca_constants(estimate: Array, draws: Array, moments: Array) -> tuple[Array, Array]:
    """BCa's bias correction, and its acceleration: a sixth of the influences' skewness."""
    xp, (squares, cubes) = namespace(draws), moments
    acceleration = divide(cubes, 6 * squares * root(squares))
    return _normal_score(draws, estimate), xp.where(xp.isfinite(acceleration), acceleration, 0)


@jax.jit
def _pointwise_level(columns: Array, level: ArrayLike) -> Array:
    """The pointwise level whose percentile limits wholly hold a share `level` of the draws.

    `columns` has a row for each resample, and a column for each number of the statistic.
    """
    xp, columns = namespace(columns), stop_gradient(columns)

    def tail(ascending: Array, draws: Array) -> Array:
        """For each draw of one number, the share of draws at least as far out in its tail."""
        count = _count(draws)
        below, not_above = (
            search_sorted(ascending, draws, x).astype(draws.dtype) for x in ("left", "right")
        )
        return xp.where(xp.isnan(draws), 1, xp.minimum(not_above, count - below) / (count + 1))

    furthest = xp.min(each(tail, _ascending(columns).T, columns.T), axis=0)
    level = xp.asarray(level, columns.dtype)
    return xp.maximum(1 - 2 * xp.quantile(furthest, 1 - level), level)


def contrast_draws(first: Bootstrap, second: Bootstrap, *, is_ratio: bool) -> Bootstrap:
    """The `Bootstrap` of the difference or ratio of two independently resampled arrays."""
    combine, xp = operator.truediv if is_ratio else operator.sub, namespace(first.values)
    ours, theirs = (1 / x.estimate if is_ratio else 1 for x in (first, second))
    moments = [
        ours**k * first._moments[k - 2] + (-theirs) ** k * second._moments[k - 2] for k in (2, 3)
    ]
    return Bootstrap(
        combine(first.estimate, second.estimate),
        combine(first.values, second.values),
        xp.stack(moments),
    )


def p_value(found: Bootstrap, null: float, method: LimitMethod) -> Array:
    """The two-sided p-value: the least 1 − level at which the limits of `found` exclude `null`."""
    xp = namespace(found.values)
    z = _normal_score(found.values, xp.full_like(found.estimate, null))
    if method == "bca":
        shift, acceleration = _bca_constants(found.estimate, found.values, found._moments)
        z = (z - shift) / xp.maximum(1 + acceleration * (z - shift), 1e-6) - shift
    return xp.where(xp.isnan(found.estimate), xp.nan, 2 * normal_tail(xp.abs(z)))


def recentred(found: Bootstrap) -> Bootstrap:
    """The `Bootstrap` of one array, with its draws scaled so that their median is the estimate."""
    xp = namespace(found.values)
    middle = xp.nanmedian(found.values, axis=0)
    return dataclasses.replace(
        found, values=found.values * divide(found.estimate, middle, 1.0)[None]
    )
