"""Running the pure selectors with the user's settings."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth import bandwidths, core
from jaxpresmooth._progress import watched_loop
from jaxpresmooth.analysis._bandwidth import Bandwidth, with_subdensities
from jaxpresmooth.analysis._control import Control
from jaxpresmooth.analysis._device import light
from jaxpresmooth.analysis._memory import check_bootstrap, check_numbers, check_resamples
from jaxpresmooth.analysis._method import Method
from jaxpresmooth.bandwidths._bootstrap import default_resamples
from jaxpresmooth.bandwidths._cross_validation import cross_validated
from jaxpresmooth.bandwidths._digest import COARSE_BINS, FINE_BINS
from jaxpresmooth.bandwidths._subdensity import SUBDENSITY_RESAMPLES, SubdensitySelection
from jaxpresmooth.core._estimator import own_events
from jaxpresmooth.core._point_masses import usual_tie_limit

# With missing events, the paper's bootstrap and plug-in stand in for the usual ones.
_FOR_SUBDENSITIES = {"auto": "eisb", "bootstrap": "eisb", "plugin": "asb"}


@dataclasses.dataclass(frozen=True)
class Selector:
    """A selector's name, with all that it needs but a sample."""

    name: str
    method: Method
    control: Control
    seed: int

    def __call__(self, sample: core.Sample) -> Bandwidth:
        """Choose the bandwidths. Only methods with subdensities can take unknown events."""
        with jax.enable_x64(True):
            if self.name == "auto" and self.method.presmoother in ("kernel", "dikta"):
                return self._auto(sample)
            return self._published(sample)

    def _published(self, sample: core.Sample) -> Bandwidth:
        if self.name == "varying":
            return self._varying(sample)
        if self.method.has_subdensities:
            return self._with_smoothing(sample, self._for_events(sample))
        if self.method.presmoother == "product":
            return self._product(sample)
        return self._usual(sample, classical=not self.method.has_presmoothing_bandwidth)

    def _auto(self, sample: core.Sample) -> Bandwidth:
        method = self.method
        if method.has_causes and method.is_step:
            # A model of each cause would not add up to one of all.
            return _ties_apart(self._published(sample), _tie_limit(sample))
        start = self._for_events(sample) if method.has_subdensities else Bandwidth(0.0, None)
        found, status = bandwidths.auto(
            sample,
            "hazard",  # one program serves every estimand
            kernel=method.kernel,
            subdensities=start.subdensities,
            weight_quantiles=self.control.weight_quantiles,
        )
        if int(status) == bandwidths.Status.OK:
            chosen = _with_model(start, found, is_step=method.is_step)
        # The published selectors have fallbacks, and say why they needed them.
        elif method.has_subdensities:
            chosen = self._with_smoothing(sample, start)
        else:
            chosen = self._published(sample)
        return _ties_apart(chosen, found.tie_limit)

    def _usual(self, sample: core.Sample, *, classical: bool) -> Bandwidth:
        if self.name == "bootstrap":
            return _to_host(self._bootstrap(sample, classical=classical), "bootstrap")
        options: dict[str, Any] = {**self._plugin_options(), "classical": classical}
        if self.method.is_step:
            return _to_host(_step_plugin(sample, **options), "plugin")
        return _to_host(bandwidths.plugin(sample, self.method.estimand, **options), "plugin")

    def _varying(self, sample: core.Sample) -> Bandwidth:
        estimand, options = self.method.estimand, self._plugin_options()
        classical = not self.method.has_presmoothing_bandwidth
        constant = bandwidths.plugin(sample, estimand, classical=classical, **options)
        shared = {k: options[k] for k in ("kernel", "weight_quantiles", "upper_limit", "bins")}
        varying = jax.tree.map(np.array, bandwidths.varying(sample, constant, estimand, **shared))
        return dataclasses.replace(_to_host(constant, "varying"), varying=varying)

    def _product(self, sample: core.Sample) -> Bandwidth:
        """Each factor gets its own: p̂ by cross-validation, and the hazard of leaving as usual."""
        options = self._plugin_options()
        shared = {k: options[k] for k in ("kernel", "pilot_grid", "weight_quantiles", "bins")}
        leaving = self._usual(core.with_event(sample, jnp.ones_like(sample.event)), classical=True)
        return dataclasses.replace(leaving, presmoothing=float(cross_validated(sample, **shared)))

    def _for_events(self, sample: core.Sample) -> Bandwidth:
        """The three bandwidths that deal with unknown events."""
        name = _FOR_SUBDENSITIES.get(self.name, self.name)
        found = [self._subdensity(sample, of, name) for of in core.Subdensities._fields]
        three = core.Subdensities(*(float(one.bandwidth) for one in found))
        used = found[:2] if self.method.presmoother == "dikta" else found[1:]
        status = bandwidths.Status(max(int(one.status) for one in used))
        surface = jax.tree.map(np.array, used[0].surface)
        chosen = Bandwidth(
            0.0, None, name, status=status, surface=surface, subdensity_selector=name
        )
        return with_subdensities(chosen, three, self.method)

    def _with_smoothing(self, sample: core.Sample, first: Bandwidth) -> Bandwidth:
        if self.method.is_step:
            return first
        # The smoothing bandwidth is chosen as if the unknown events were their probabilities.
        dikta = core.Estimator(
            "survival", first.subdensities, presmoother="dikta", kernel=self.method.kernel
        )
        second = self._usual(for_selector(sample, dikta), classical=True)
        return dataclasses.replace(
            second,
            presmoothing=first.presmoothing,
            subdensities=first.subdensities,
            subdensity_selector=first.selector,
            status=max(first.status, second.status),
        )

    def _subdensity(self, sample: core.Sample, of: str, name: str) -> SubdensitySelection:
        control = self.control
        check_resamples(control.resamples or 0)
        return bandwidths.subdensity(
            jax.random.key(self.seed),
            sample,
            of,
            selector=name,
            steps=control.subdensity_steps,
            kernel=self.method.kernel,
            grid=_array(control.subdensity_grid),
            _loop=functools.partial(watched_loop, show=control.progress),
            resamples=control.resamples or SUBDENSITY_RESAMPLES,
        )

    def _bootstrap(self, sample: core.Sample, *, classical: bool) -> bandwidths.Selection:
        control, options = self.control, self._options(COARSE_BINS)
        resamples = control.resamples or default_resamples(self.method.estimand)
        rows = min(len(sample.time), options["bins"] or len(sample.time))
        check_bootstrap(control, rows, resamples, is_step=self.method.is_step)
        return bandwidths.bootstrap(
            jax.random.key(self.seed),
            sample,
            self.method.estimand,
            classical=classical,
            resamples=resamples,
            presmoothing_grid=_array(control.presmoothing_grid),
            smoothing_grid=_array(control.smoothing_grid),
            _loop=functools.partial(watched_loop, show=control.progress),
            **options,
        )

    def _plugin_options(self) -> dict[str, Any]:
        return self._options(FINE_BINS) | {"reference": self.control.reference}

    def _options(self, default_bins: int) -> dict[str, Any]:
        """The arguments that the plug-in and the bootstrap both take."""
        control = self.control
        check_numbers(64 * (control.integration_points or 0), "fewer integration points")
        options = {
            "kernel": self.method.kernel,
            "pilots": control.pilots,
            "pilot_grid": _array(control.pilot_grid),
            "mixture_start": _array(control.mixture_start),
            "weight_quantiles": control.weight_quantiles,
            "upper_limit": control.upper_limit,
            "bins": default_bins if control.bins == "auto" else control.bins,
        }
        points = control.integration_points
        return options if points is None else options | {"integration_points": points}


def _array(numbers: Any) -> Any:
    return np.array(numbers) if isinstance(numbers, tuple) else numbers


def _ties_apart(bandwidth: Bandwidth, limit: Any) -> Bandwidth:
    return dataclasses.replace(bandwidth, _tie_limit=float(limit))


def _with_model(start: Bandwidth, found: core.Estimator, *, is_step: bool) -> Bandwidth:
    return dataclasses.replace(
        start,
        presmoothing=start.presmoothing if start.subdensities else float(found.presmoothing),
        smoothing=None if is_step else float(found.smoothing),
        selector="model_average",
        _model=jax.tree.map(np.array, found._model),
    )


def _to_host(found: bandwidths.Selection, selector: str) -> Bandwidth:
    b1, b2, pilots = jax.tree.map(float, found[:3])
    status = bandwidths.Status(int(found.status))
    return Bandwidth(b1, b2, selector, pilots, status, jax.tree.map(np.array, found.surface))


@light("kernel", "classical", "bins", "integration_points", "reference")
def _step_plugin(sample: core.Sample, **options: Any) -> bandwidths.Selection:
    return bandwidths.plugin(sample, "survival", **options)


@light()
def for_selector(sample: core.Sample, estimator: core.Estimator) -> core.Sample:
    """The events of the one cause, with what is unknown filled in as the estimator would."""
    return own_events(estimator, sample)


_tie_limit = light()(usual_tie_limit)
