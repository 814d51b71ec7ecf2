"""A whole estimator as one value, so that its error can be found by running it again."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._options import check_option
from jaxpresmooth.core import _curves
from jaxpresmooth.core._boundary import BOUNDARIES
from jaxpresmooth.core._causes import fill_causes, of_cause, require_one_cause
from jaxpresmooth.core._hazard_model import HazardModel, model_curve
from jaxpresmooth.core._kernels import Kernel, as_kernel
from jaxpresmooth.core._missing import dikta_events, ipw_events
from jaxpresmooth.core._point_masses import presmooth_apart
from jaxpresmooth.core._presmoothers import smooth_events
from jaxpresmooth.core._product import product_hazard
from jaxpresmooth.core._regressions import local_linear_events, logistic_events
from jaxpresmooth.core._sample import Sample, with_event
from jaxpresmooth.core._towards_model import towards_model
from jaxpresmooth.core._varying import Varying

_PRESMOOTHERS: dict[str, Callable[..., Sample]] = {
    "kernel": smooth_events,
    "none": lambda sample, *_: sample,
    "given": lambda sample, *_: sample,
    "logistic": lambda sample, *_: logistic_events(sample),
    "local_linear": local_linear_events,
    "product": smooth_events,
    "dikta": dikta_events,
    "ipw": ipw_events,
}
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Estimator:
    """A presmoother and a curve, with their bandwidths. A pytree whose leaves are those.

    One from `bandwidths.auto` also holds a fitted model, which replaces the smoothing kernel.

    Attributes:
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        presmoothing: The presmoother's bandwidth: a number, `Subdensities` or `Varying`.
        smoothing: The bandwidth of a density or hazard: a number or `Varying`.
        cause_bandwidth: For filling in the unknown causes of events, if there are any.
        tie_limit: Ties of more subjects than this are left out of the presmoothing.
        presmoother: "kernel", "local_linear", "logistic", "product", "dikta" or "ipw"; "none"
            for the classical estimator; or "given" if the sample's events are known probabilities.
        kernel: For both bandwidths.
        boundary: As in `density`.

    >>> from jaxpresmooth.core import make_sample
    >>> float(Estimator("survival", float("inf"))(make_sample([1, 2], [1, 0]), 1))
    0.75
    """

    estimand: str = dataclasses.field(default="survival", metadata=_STATIC)
    presmoothing: Any = 0.0
    smoothing: Any = None
    cause_bandwidth: Any = dataclasses.field(default=None, kw_only=True)
    tie_limit: Any = dataclasses.field(default=None, kw_only=True)
    presmoother: str = dataclasses.field(default="kernel", kw_only=True, metadata=_STATIC)
    kernel: Kernel | str = dataclasses.field(default="biweight", kw_only=True, metadata=_STATIC)
    boundary: str = dataclasses.field(default="none", kw_only=True, metadata=_STATIC)
    # From `bandwidths.auto`.
    _model: HazardModel | None = dataclasses.field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "estimand", _curves.as_estimand(self.estimand))
        object.__setattr__(self, "kernel", as_kernel(self.kernel))
        check_option("presmoother", self.presmoother, _PRESMOOTHERS)
        check_option("boundary", self.boundary, BOUNDARIES)
        if self.presmoother == "product" and self.estimand != "hazard":
            raise ValueError("The 'product' presmoother is not supported but for the hazard.")

    def presmooth(self, sample: Sample) -> Sample:
        """The sample with p̂ for its events; or, from `bandwidths.auto`, what stands in for them."""
        smooth = self._smooth_apart(self._fill_causes(sample))
        if self._model is None or sample.cause is not None:
            return smooth
        return towards_model(self._model, own_events(self, sample), smooth)

    def _fill_causes(self, sample: Sample) -> Sample:
        if self.cause_bandwidth is None:
            return sample
        width = jnp.asarray(self.cause_bandwidth, sample.time.dtype)
        return fill_causes(sample, width, as_kernel(self.kernel))

    def _smooth_apart(self, sample: Sample) -> Sample:
        if self.tie_limit is None or self.presmoother in ("none", "given", "ipw"):
            return self._smooth(sample)
        has_unknown = self.presmoother in ("dikta", "logistic")
        unsmoothed = dikta_events(sample, 0.0, self.kernel) if has_unknown else sample
        limit = jnp.asarray(self.tie_limit, sample.time.dtype)
        return presmooth_apart(self._smooth, sample, unsmoothed, limit)

    def _smooth(self, sample: Sample) -> Sample:
        if isinstance(self.presmoothing, Varying) and self.presmoother != "kernel":
            raise ValueError(f"A Varying bandwidth is not supported by {self.presmoother!r}.")
        return _PRESMOOTHERS[self.presmoother](sample, self.presmoothing, self.kernel)

    def __call__(self, sample: Sample, at: ArrayLike) -> Array:
        """The estimate at these times, from the raw sample."""
        curve = getattr(_curves, self.estimand)
        if is_step(self):
            return curve(self.presmooth(sample), at)
        if self._model is not None:
            if self.estimand == "density":
                require_one_cause(sample, "the automatic density's")
            at = jnp.asarray(at, sample.time.dtype)
            return model_curve(self._model, own_events(self, sample), at, self.estimand)
        if self.smoothing is None:
            raise ValueError(f"An estimator of the {self.estimand} needs a smoothing bandwidth.")
        smoother = self.smoothing, self.kernel, self.boundary
        if self.presmoother == "product":
            return product_hazard(sample, at, self.presmoothing, *smoother)
        return curve(self.presmooth(sample), at, *smoother)


def own_events(estimator: Estimator, sample: Sample) -> Sample:
    """The sample with its events of the one cause, and p̂ only for those that are unknown."""
    sample = estimator._fill_causes(sample)
    own = of_cause(sample)
    if estimator.presmoother != "dikta":
        return own
    imputed = of_cause(estimator._smooth_apart(sample)).event
    return with_event(own, jnp.where(jnp.isnan(own.event), imputed, own.event))


def is_step(estimator: Estimator) -> bool:
    """Whether its curve is a step function."""
    return estimator.estimand in _curves.STEP_ESTIMANDS


def keeps_events(estimator: Estimator) -> bool:
    """Whether it takes the sample's events as they are."""
    return estimator.presmoother in ("none", "given") and estimator.cause_bandwidth is None


def of_distribution(estimator: Estimator) -> Estimator:
    """The estimator of F that has the same presmoother."""
    presmoother = "kernel" if estimator.presmoother == "product" else estimator.presmoother
    return dataclasses.replace(
        estimator, estimand="distribution", smoothing=None, presmoother=presmoother, boundary="none"
    )
