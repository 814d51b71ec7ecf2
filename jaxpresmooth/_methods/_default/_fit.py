"""The base class of the default method's fits: `StepFit` for step curves, `RateFit` for rates."""

from __future__ import annotations

import abc
import dataclasses
import functools
from typing import Self

from jaxpresmooth._methods._default._posterior import Posterior, fit_posterior
from jaxpresmooth._methods._errors import has_textbook_variance
from jaxpresmooth._methods._fitted import Fitted, Options, WithLimits, Wording, fit
from jaxpresmooth._methods._imputation import has_unknowns, imputed
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._variance._classical import Counts, event_counts
from jaxpresmooth._variance._limits import normal_critical, symmetric_limits
from jaxpresmooth.core._covariate import in_narrower_window
from jaxpresmooth.core._estimator import Estimator, as_plain, presmoother_of
from jaxpresmooth.core._lattice import Rounding
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import Sample, merged_rows
from jaxpresmooth.core._status import Status, sample_status, worst_status

MODEL = "a Gaussian-process model of the log hazard"


class DefaultFit(Fitted):
    """The default method, fitted to one sample. It sees only the sample's `Counts`."""

    has_closed_band = allows_for_few_events = True
    can_misfit = False
    runs_on_numpy = True

    @functools.cached_property
    def _imputed(self) -> tuple[Sample, tuple[Array, Array] | None]:
        """The sample with its unknowns imputed, and the variances that imputing adds."""
        return imputed(self.estimator, self.sample)

    @functools.cached_property
    def counts(self) -> Counts:
        """The events and the risk set at each distinct time."""
        return event_counts(*self._imputed)

    @functools.cached_property
    def status(self) -> Array:
        """The worst `Status` code of the sample and of the model's fit."""
        failed = worst_status((~self.posterior.has_converged, Status.NOT_CONVERGED))
        of_sample = sample_status(of_cause(merged_rows(self._imputed[0])))
        return namespace(failed).maximum(of_sample, failed)

    @property
    def of_events(self) -> Fitted:
        """The kernel estimate of p̂, which describes the data but is no part of the curve."""
        rounding = self.estimator.rounding
        is_exact = self.estimand.is_step or rounding == "auto"
        plain = dataclasses.replace(
            as_plain(self.estimator), rounding="none" if is_exact else rounding
        )
        return fit(plain, self.sample)

    @property
    def has_closed_influence(self) -> bool:
        return not has_unknowns(self.estimator)

    @property
    def has_textbook_variance(self) -> bool:
        return has_textbook_variance(self._classical, self.sample)

    @property
    def _classical(self) -> Estimator:
        """The classical estimator, or with unknown events the one that imputes them."""
        name = self.estimator.presmoother if presmoother_of(self.estimator).imputes else "none"
        return dataclasses.replace(as_plain(self.estimator), presmoother=name, rounding="none")

    def _fit_posterior(self, rounding: Rounding) -> Posterior:
        quantiles = self.estimator.weight_quantiles  # type: ignore[attr-defined]
        return fit_posterior(self._imputed[0], self.counts, rounding, quantiles, self.estimand)

    def _refitted_for_influence(self, sample: Sample) -> Fitted:
        """The classical fit, since the default method takes the classical curve's influences."""
        classical = Estimator(self.estimand.name, presmoother="none")
        return fit(classical, imputed(self.estimator, sample)[0])

    @functools.cached_property
    def _in_narrower_window(self) -> Self:
        """The fit in a narrower window of the covariate; without a covariate, this fit."""
        sample = in_narrower_window(self.sample)
        return (
            self if sample is self.sample else dataclasses.replace(self, sample=sample, stored=None)
        )

    def interval(self, at: Array, level: Array, key: Array | None, options: Options) -> WithLimits:
        basis = self._in_narrower_window if options.undersmooth else self
        resampled = None if key is None else basis.standard_error(at, key, options)
        return self._limits(at, normal_critical(level), options, resampled)

    def band(self, at: Array, level: Array, key: Array, options: Options) -> WithLimits:
        return self._limits(at, self._in_narrower_window._band_critical(at, level), options)

    def _limits(
        self, at: Array, critical: Array, options: Options, error: Array | None = None
    ) -> WithLimits:
        """The estimate with limits: `own_limits`, or symmetric for other options or an `error`."""
        xp, value, scale = namespace(self.sample.time), self(at), options.scale
        basis = self._in_narrower_window if options.undersmooth else self
        critical = self._widened(critical)
        is_own = scale == "auto" and options.undersmooth and error is None
        error = basis.standard_error(at, None, options) if error is None else error
        if is_own:
            lower, upper = basis.own_limits(at, critical)
        else:
            centre = basis.centre(at) if options.undersmooth else value
            lower, upper = symmetric_limits(centre, error, critical, self.estimand, scale)
        return (
            value,
            xp.where(value < lower, value, lower),
            xp.where(value > upper, value, upper),
            error,
        )

    def _widened(self, critical: Array) -> Array:
        """`critical`, raised if need be because the standard error is itself uncertain."""
        return critical

    def _wording(self, title: str, method: str, limits: str) -> Wording:
        imputing = ", with unknown events imputed by kernel regression"
        own = "jaxpresmooth's own method, which has not been published"
        citation = f"{own}: {method}{imputing * presmoother_of(self.estimator).imputes}"
        bandwidths = {"presmoothing": None, "smoothing": "equivalent bandwidth"}
        return Wording(title, citation, limits, bandwidths, has_kernel=False)

    @property
    @abc.abstractmethod
    def posterior(self) -> Posterior:
        """The fitted Gaussian-process model of the log hazard."""

    @property
    @abc.abstractmethod
    def equivalent_bandwidth(self) -> Array | None:
        """The kernel bandwidth with as many degrees of freedom as the fit; None for step curves."""

    @abc.abstractmethod
    def centre(self, at: Array) -> Array:
        """The curve on which the limits are centred, which need not be the estimate."""

    @abc.abstractmethod
    def own_limits(self, at: Array, critical: Array) -> tuple[Array, Array]:
        """The method's own lower and upper limits, for the normal critical value `critical`."""

    @abc.abstractmethod
    def _band_critical(self, at: Array, level: Array) -> Array:
        """The critical value whose limits hold at all the times `at` with probability `level`."""
