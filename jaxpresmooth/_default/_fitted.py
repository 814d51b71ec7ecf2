"""The default method, fitted to one sample: what its step curves and smooth curves share."""

from __future__ import annotations

import abc
import dataclasses
import functools
from typing import Self

from jax import Array

from jaxpresmooth._default._counts import Counts, count
from jaxpresmooth._default._exposure import Quantiles
from jaxpresmooth._default._imputation import imputed
from jaxpresmooth._default._posterior import Posterior
from jaxpresmooth._numerics import namespace
from jaxpresmooth.core import Estimator, Sample
from jaxpresmooth.core._internal import (
    Estimand,
    Scale,
    Status,
    estimand_of,
    narrowed,
    of_cause,
    sample_status,
    symmetric_limits,
    uncut,
    worst_status,
)

# A value, its lower and upper limits, and the standard error that goes with them.
Limited = tuple[Array, Array, Array, Array]


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted(abc.ABC):
    """Each part is computed when first needed, in the sample's own array library."""

    estimator: Estimator
    sample: Sample
    quantiles: Quantiles

    @functools.cached_property
    def estimand(self) -> Estimand:
        """The record of the curve."""
        return estimand_of(self.estimator)

    @functools.cached_property
    def _imputed(self) -> tuple[Sample, tuple[Array, Array] | None]:
        return imputed(self.estimator, self.sample)

    @functools.cached_property
    def counts(self) -> Counts:
        """All that the method sees of the sample."""
        return count(*self._imputed)

    @functools.cached_property
    def status(self) -> Array:
        """A `Status` code."""
        failed = worst_status((~self.posterior.has_converged, Status.NOT_CONVERGED))
        of_sample = sample_status(of_cause(uncut(self._imputed[0])))
        return namespace(failed).maximum(of_sample, failed)

    @property
    @abc.abstractmethod
    def posterior(self) -> Posterior:
        """The hazard model."""

    @abc.abstractmethod
    def __call__(self, at: Array) -> Array:
        """The estimate."""

    @abc.abstractmethod
    def standard_error(self, at: Array) -> Array:
        """The one that the limits rest on."""

    @abc.abstractmethod
    def band_critical(self, at: Array, level: Array) -> Array:
        """The multiple of the standard error that holds the curve at all these times."""

    @abc.abstractmethod
    def centre(self, at: Array) -> Array:
        """What the limits lie about."""

    @abc.abstractmethod
    def limits(self, at: Array, critical: Array) -> tuple[Array, Array]:
        """The method's own limits."""

    @abc.abstractmethod
    def _refitted(self, sample: Sample) -> Self:
        """The same method on another sample."""

    def _widened(self, critical: Array) -> Array:
        """The multiple of the standard error that allows for the error of that itself."""
        return critical

    @functools.cached_property
    def _narrowed(self) -> Self:
        sample = narrowed(self.sample)
        return self if sample is self.sample else self._refitted(sample)

    def limited(
        self,
        at: Array,
        critical: Array,
        scale: Scale = "auto",
        undersmooth: bool = True,
        error: Array | None = None,
    ) -> Limited:
        """The method's own limits; or symmetric ones, if a scale, a centre or an error is given."""
        xp, value = namespace(self.sample.time), self(at)
        basis = self._narrowed if undersmooth else self
        critical = self._widened(critical)
        is_own = scale == "auto" and undersmooth and error is None
        error = basis.standard_error(at) if error is None else error
        if is_own:
            lower, upper = basis.limits(at, critical)
        else:
            centre = basis.centre(at) if undersmooth else value
            lower, upper = symmetric_limits(centre, error, critical, self.estimand, scale)
        return (
            value,
            xp.where(value < lower, value, lower),
            xp.where(value > upper, value, upper),
            error,
        )
