"""`Estimator`: a presmoother, a curve and their bandwidths, held together as one pytree."""

from __future__ import annotations

import dataclasses
import math
from typing import ClassVar, get_args

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import stored
from jaxpresmooth.core._estimands import Estimand, EstimandName, as_estimand
from jaxpresmooth.core._kernel_sums import Boundary
from jaxpresmooth.core._kernels import KernelLike, Varying, as_kernel
from jaxpresmooth.core._lattice import Rounding, lattice_period
from jaxpresmooth.core._missing import Subdensities, dikta_events, fill_causes, of_cause
from jaxpresmooth.core._own_presmoother import (
    Fingerprinted,
    SampleFunction,
    fingerprint,
    join_function,
    split_function,
)
from jaxpresmooth.core._presmoother_kinds import OWN, Presmoother, PresmootherName, as_presmoother
from jaxpresmooth.core._presmoothers import is_point_mass, presmooth_apart
from jaxpresmooth.core._sample import Sample, merged_rows, weighted_range, with_event

_STATIC = {"static": True}


@stored
@dataclasses.dataclass(frozen=True)
class Estimator:
    """A presmoother and a curve, with their bandwidths. The bandwidths are the pytree's leaves.

    Two subclasses adapt to whatever sample they are given. `bandwidths.plugin_estimator` chooses
    the bandwidths anew, and `bandwidths.default_estimator` fits the default method.

    For a method of your own, pass a pure function from a sample to a sample as `presmoother`. It
    must use `sample.weight` in every sum over the rows, since errors and resamples work through
    the weights. Its parameters may be traced: close over them, or make them leaves of this pytree
    with `jax.tree_util.Partial`.

    Attributes:
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        presmoothing: The presmoother's bandwidth: a number, `Subdensities` or `Varying`.
        smoothing: The bandwidth of a density or hazard: a number or `Varying`.
        cause_bandwidth: For filling in the unknown causes of events, if there are any.
        tie_limit: Ties of more subjects than this are left out of the presmoothing.
        presmoother: "kernel", "local_linear", "logistic", "product", "dikta" or "ipw"; "none" for
            the classical estimator; "given" if the sample's events are known probabilities; or
            your own function.
        kernel: The kernel for both presmoothing and smoothing.
        boundary: The ends at which a density or hazard is corrected: "left", "right", "both" or
            "none".
        rounding: How times that are whole periods were rounded: "up", "down" or "nearest"; "auto"
            to infer it; or "none" if they are exact.

    Examples:
        >>> from jaxpresmooth import core
        >>> core.Estimator("H", presmoothing=0.5).estimand
        'cumulative_hazard'
        >>> def constant(rows):
        ...     share = rows.weight @ rows.event / rows.weight.sum()
        ...     return core.with_event(rows, share + 0 * rows.time)
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(f"{core.Estimator('survival', presmoother=constant)(sample, 2):.4f}")
        0.8125
    """

    estimand: EstimandName = dataclasses.field(default="survival", metadata=_STATIC)
    presmoothing: ArrayLike | Subdensities | Varying = 0.0
    smoothing: ArrayLike | Varying | None = None
    cause_bandwidth: ArrayLike | None = dataclasses.field(default=None, kw_only=True)
    tie_limit: ArrayLike | None = dataclasses.field(default=None, kw_only=True)
    presmoother: PresmootherName | SampleFunction = dataclasses.field(
        default="kernel", kw_only=True, metadata=_STATIC
    )
    kernel: KernelLike = dataclasses.field(default="biweight", kw_only=True, metadata=_STATIC)
    boundary: Boundary = dataclasses.field(default="none", kw_only=True, metadata=_STATIC)
    rounding: Rounding = dataclasses.field(default="none", kw_only=True, metadata=_STATIC)

    # Whether the method takes no bandwidth, and finds its own smoothness and the times' rounding.
    _adapts: ClassVar[bool] = False
    # Whether the method ignores how lifetimes are split into rows; see `merged_rows`.
    _merges_rows: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("presmoothing", "smoothing"):
            _check_bandwidth(name, getattr(self, name))
        if callable(self.presmoother):
            _check_function(self.presmoother, self.presmoothing)
        object.__setattr__(self, "estimand", estimand_of(self).name)
        object.__setattr__(self, "kernel", as_kernel(self.kernel))
        presmoother_of(self).check_estimand(estimand_of(self))
        check_option("boundary", self.boundary, get_args(Boundary))
        presmoother_of(self).check_rounding(self.rounding)

    def presmooth(self, sample: Sample) -> Sample:
        """Apply the presmoother.

        Args:
            sample: The data, not presmoothed.

        Returns:
            The `Sample` with p̂, the estimate of P(event | time), for its events. For the default
            method, the events are those for which the classical estimator gives its curve.

        Examples:
            >>> import jax.numpy as jnp
            >>> from jaxpresmooth import core
            >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
            >>> print(core.Estimator(presmoothing=jnp.inf).presmooth(sample).event)
            [0.75 0.75 0.75 0.75]
        """
        return self._smooth_apart(self._fill_causes(sample))

    def _fill_causes(self, sample: Sample) -> Sample:
        if self.cause_bandwidth is None:
            return sample
        width = jnp.asarray(self.cause_bandwidth, sample.time.dtype)
        return fill_causes(sample, width, as_kernel(self.kernel))

    def _smooth_apart(self, sample: Sample) -> Sample:
        """Presmooth the sample, leaving out the rows that `_rows_apart` marks."""
        apart = self._rows_apart(sample)
        if apart is None:
            return self._smooth(sample)
        has_unknown = presmoother_of(self).imputes
        unsmoothed = dikta_events(sample, 0.0, self.kernel) if has_unknown else sample
        return presmooth_apart(self._smooth, sample, unsmoothed, apart)

    def _rows_apart(self, sample: Sample) -> Array | None:
        """A mask of the ties that are not presmoothed; None if the settings exclude none."""
        has_ties_apart = self.tie_limit is not None or self.rounding != "none"
        if not (has_ties_apart and presmoother_of(self).estimates_p):
            return None
        apart = is_point_mass(sample, math.inf if self.tie_limit is None else self.tie_limit)
        if self.rounding != "none":  # A life table's last time censors all who are left.
            is_rounded = lattice_period(merged_rows(sample), self.rounding) > 0
            apart |= is_rounded & (sample.time == weighted_range(sample, sample.time)[1])
        return apart

    def _smooth(self, sample: Sample) -> Sample:
        presmoother = presmoother_of(self)
        if isinstance(self.presmoothing, Varying) and not presmoother.takes_varying:
            raise ValueError(f"A Varying bandwidth is not supported by {self.presmoother!r}.")
        if presmoother.smooth is None:
            return sample
        setting = self.presmoother if presmoother is OWN else self.presmoothing
        return presmoother.smooth(sample, setting, self.kernel)

    def __call__(self, sample: Sample, at: ArrayLike) -> Array:
        """Presmooth a sample, and estimate the curve.

        Args:
            sample: The data, not presmoothed.
            at: Times, in any shape.

        Returns:
            The estimate, in the shape of `at`.

        Examples:
            >>> import jax.numpy as jnp
            >>> from jaxpresmooth import core
            >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
            >>> print(f"{core.Estimator('survival', jnp.inf)(sample, 2):.4f}")  # 1 − (3/4)/4
            0.8125
        """
        estimand = estimand_of(self)
        if estimand.is_step:
            return estimand.curve(self.presmooth(sample), at)
        smoother = smoothing_of(self), self.kernel, self.boundary
        if (own_hazard := presmoother_of(self).hazard) is not None:
            return own_hazard(sample, at, self.presmoothing, *smoother)
        return estimand.curve(self.presmooth(sample), at, *smoother, rounding=self.rounding)


# The names of the fields of `Estimator` that are pytree leaves. Its other fields are static.
BANDWIDTHS = tuple(x.name for x in dataclasses.fields(Estimator) if not x.metadata)


def _flatten(estimator: Estimator) -> tuple[list[PyTree], PyTree]:
    """An `Estimator`'s children (bandwidths, a user's parameters) and its static fields."""
    parts = {name: getattr(estimator, name) for name in BANDWIDTHS}
    static = {
        x.name: getattr(estimator, x.name) for x in dataclasses.fields(Estimator) if x.metadata
    }
    if callable(estimator.presmoother):
        parts["presmoother"], static["presmoother"] = split_function(estimator.presmoother)
    keys = map(jax.tree_util.GetAttrKey, parts)
    return list(zip(keys, parts.values(), strict=True)), tuple(static.items())


def _unflatten(static: PyTree, parts: PyTree) -> Estimator:
    found = object.__new__(Estimator)  # Skip the checks: leaves may be gradients or vmap axes.
    vars(found).update(static, **dict(zip(BANDWIDTHS, parts, strict=False)))
    if len(parts) > len(BANDWIDTHS):
        vars(found)["presmoother"] = join_function(parts[-1], found.presmoother)
    return found


jax.tree_util.register_pytree_with_keys(Estimator, _flatten, _unflatten)


def _check_function(function: SampleFunction, bandwidth: object) -> None:
    if isinstance(function, Estimator):
        raise ValueError("presmoother is a function of a sample. Pass that estimator's .presmooth.")
    if isinstance(bandwidth, int | float) and bandwidth != 0:
        raise ValueError(
            f"A presmoother of your own takes only the sample, so presmoothing={bandwidth!r} would "
            "be ignored. Bind its bandwidth with functools.partial."
        )


def _check_bandwidth(name: str, value: object) -> None:
    """Refuse a bandwidth of the wrong type. Any value passes, as it may be a gradient or axis."""
    if isinstance(value, str):
        raise ValueError(
            f"{name} is a bandwidth, and {value!r} is text. Name a presmoother with presmoother=, "
            "as in Estimator(presmoother='none'). To choose a bandwidth, use bandwidths.plugin."
        )
    if callable(value) and not isinstance(value, Varying):
        raise ValueError(f"{name} is a bandwidth. Pass a function of a sample as presmoother=.")
    if hasattr(value, "pilots"):
        raise ValueError(f"{name} is a bandwidth. Pass the selection's .{name}, and not all of it.")


@jax.jit
def imputed_events(estimator: Estimator, sample: Sample) -> Sample:
    """The sample with events of the studied cause only, and the unknown ones imputed by p̂."""
    sample = estimator._fill_causes(sample)
    own = of_cause(sample)
    if not presmoother_of(estimator).imputes:
        return own
    imputed = of_cause(estimator._smooth_apart(sample)).event
    return with_event(own, jnp.where(jnp.isnan(own.event), imputed, own.event))


def estimand_of(estimator: Estimator) -> Estimand:
    """The `Estimand` record of the curve that `estimator` estimates."""
    return as_estimand(estimator.estimand)


def presmoother_of(estimator: Estimator) -> Presmoother:
    """The `Presmoother` record that says what `estimator`'s presmoother supports."""
    return as_presmoother(estimator.presmoother)


def smoothing_of(estimator: Estimator) -> ArrayLike | Varying:
    """`estimator.smoothing`, the bandwidth of a density or hazard; a ValueError if it is None."""
    if estimator.smoothing is None:
        raise ValueError(f"An estimator of the {estimator.estimand} needs a smoothing bandwidth.")
    return estimator.smoothing


def keeps_events(estimator: Estimator) -> bool:
    """Whether `estimator` neither presmooths the events nor fills in unknown causes."""
    return presmoother_of(estimator).smooth is None and estimator.cause_bandwidth is None


def is_unsmoothed(estimator: Estimator) -> bool:
    """Whether `estimator` is a step curve of unchanged events, with a closed-form variance."""
    return keeps_events(estimator) and estimand_of(estimator).is_step


def of_distribution(estimator: Estimator) -> Estimator:
    """The estimator of F with `estimator`'s presmoother, or "kernel" for a hazard-only one."""
    is_for_hazard_only = presmoother_of(estimator).hazard is not None
    presmoother = "kernel" if is_for_hazard_only else estimator.presmoother
    return dataclasses.replace(
        estimator,
        estimand="distribution",
        smoothing=None,
        presmoother=presmoother,
        boundary="none",
        rounding="none",
    )


def as_plain(estimator: Estimator) -> Estimator:
    """A base-class `Estimator` with the settings of `estimator`, which may be of a subclass."""
    fields = dataclasses.fields(Estimator)
    return Estimator(**{field.name: getattr(estimator, field.name) for field in fields})


def as_method(name: str, estimator: PyTree) -> PyTree:
    """The checked method argument, with a user's presmoother `Fingerprinted` for `jit`."""
    found = without_subclass(name, estimator)
    if not callable(function := getattr(found, "presmoother", None)):
        return found
    return dataclasses.replace(found, presmoother=Fingerprinted(function, fingerprint(function)))


def without_subclass(name: str, estimator: PyTree) -> PyTree:
    """Check the argument `name`, and convert a user's subclass to a class of the package.

    The closed forms of errors hold only for the package's own classes. A subclass that overrides
    the presmoothing becomes an `Estimator` with its `presmooth` method as the presmoother.
    """
    if not isinstance(estimator, Estimator):
        if callable(estimator) or isinstance(estimator, str):
            raise TypeError(
                f"{name} must be a core.Estimator, such as bandwidths.plugin_estimator(). For a "
                "function from a sample to a sample, pass core.Estimator(presmoother=function)."
            )
        return estimator
    kind = type(estimator)
    base = next(x for x in kind.__mro__ if x.__module__.startswith(f"{__name__.split('.')[0]}."))
    if kind is base:
        return estimator
    if kind.__call__ is not base.__call__:
        raise TypeError(
            f"{kind.__name__} overrides __call__, so its errors are unknown. For a presmoother of "
            "your own, pass core.Estimator(presmoother=function). For any other statistic, use "
            "inference.jackknife or inference.bootstrap."
        )
    settings = {x.name: getattr(estimator, x.name) for x in dataclasses.fields(base)}
    stages = "presmooth", "_fill_causes", "_smooth_apart", "_rows_apart", "_smooth"
    if all(getattr(kind, stage) is getattr(base, stage) for stage in stages):
        return base(**settings)
    function = jax.tree_util.Partial(kind.presmooth, estimator)
    return dataclasses.replace(as_plain(estimator), presmoothing=0.0, presmoother=function)
