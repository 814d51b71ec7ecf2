"""Running the pure selectors with the user's settings."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth import bandwidths, core
from jaxpresmooth._progress import watched_loop
from jaxpresmooth.analysis._control import Control
from jaxpresmooth.analysis._device import light
from jaxpresmooth.analysis._memory import check_bootstrap, check_numbers, check_resamples
from jaxpresmooth.analysis._method import Bandwidth, Method, with_subdensities
from jaxpresmooth.bandwidths._bootstrap import default_resamples
from jaxpresmooth.bandwidths._cross_validation import cross_validation_pilot
from jaxpresmooth.bandwidths._digest import COARSE_BINS, FINE_BINS, make_digest
from jaxpresmooth.bandwidths._subdensity import RESAMPLES, SubdensitySelection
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
            if self.name == "auto" and self.method.presmoothing in ("kernel", "dikta"):
                return self._auto(sample)
            return self._published(sample)

    def _published(self, sample: core.Sample) -> Bandwidth:
        if self.name == "pointwise":
            return self._pointwise(sample)
        if self.method.has_subdensities:
            return self._subdensities(sample)
        if self.method.presmoothing == "product":
            return self._product(sample)
        return self._usual(sample, presmoothing=self.method.has_presmoothing_bandwidth)

    def _auto(self, sample: core.Sample) -> Bandwidth:
        method = self.method
        if method.has_causes and method.is_step:
            # A model of each cause would not add up to one of all.
            return dataclasses.replace(self._published(sample), tie_limit=float(_tie_limit(sample)))
        start = self._for_events(sample) if method.has_subdensities else Bandwidth(0.0, None)
        found, status = bandwidths.auto(
            sample,
            "hazard",  # one program serves every estimand
            kernel=method.kernel,
            subdensities=start.subdensities,
            weight_quantiles=self.control.weight_quantiles,
        )
        if int(status) != bandwidths.Status.OK:
            # The plug-in has fallbacks, and says why it needed them.
            return dataclasses.replace(self._published(sample), tie_limit=float(found.tie_limit))
        return dataclasses.replace(
            start,
            presmoothing=start.presmoothing if start.subdensities else float(found.presmoothing),
            smoothing=None if method.is_step else float(found.smoothing),
            selector=f"{start.selector} and model average"
            if start.subdensities
            else "model average",
            tie_limit=float(found.tie_limit),
            _model=jax.tree.map(np.array, found._model),
        )

    def _usual(self, sample: core.Sample, *, presmoothing: bool) -> Bandwidth:
        if self.name == "bootstrap":
            return _to_host(self._bootstrap(sample, presmoothing=presmoothing), "bootstrap")
        options: dict[str, Any] = {**self._plugin_options(), "presmoothing": presmoothing}
        if self.method.is_step:
            return _to_host(_step_plugin(sample, **options), "plugin")
        return _to_host(bandwidths.plugin(sample, self.method.estimand, **options), "plugin")

    def _pointwise(self, sample: core.Sample) -> Bandwidth:
        options = self._plugin_options() | {"presmoothing": self.method.has_presmoothing_bandwidth}
        varying, overall = bandwidths.pointwise(sample, self.method.estimand, **options)
        return dataclasses.replace(
            _to_host(overall, "pointwise"), pointwise=jax.tree.map(np.array, varying)
        )

    def _product(self, sample: core.Sample) -> Bandwidth:
        """Each factor gets its own: p̂ by cross-validation, and the hazard of leaving as usual."""
        control = self.control
        digest, _ = make_digest(
            sample, control.weight_quantiles, self._options(FINE_BINS)["bins"] or len(sample.time)
        )
        for_p = digest.unit * cross_validation_pilot(
            digest, _array(control.pilot_grid), self.method.kernel
        )
        leaving = self._usual(
            core.with_event(sample, jnp.ones_like(sample.event)), presmoothing=False
        )
        return dataclasses.replace(leaving, presmoothing=float(for_p))

    def _for_events(self, sample: core.Sample) -> Bandwidth:
        """The three bandwidths that deal with unknown events."""
        name = _FOR_SUBDENSITIES.get(self.name, self.name)
        found = [self._subdensity(sample, of, name) for of in core.Subdensities._fields]
        three = core.Subdensities(*(float(one.bandwidth) for one in found))
        used = found[:2] if self.method.presmoothing == "dikta" else found[1:]
        status = bandwidths.Status(max(int(one.status) for one in used))
        surface = jax.tree.map(np.array, used[0].surface)
        chosen = Bandwidth(0.0, None, name, status=status, surface=surface)
        return with_subdensities(chosen, three, self.method)

    def _subdensities(self, sample: core.Sample) -> Bandwidth:
        first = self._for_events(sample)
        if self.method.is_step:
            return first
        # The smoothing bandwidth is chosen as if the unknown events were their probabilities.
        dikta = core.Estimator(
            "survival", first.subdensities, presmoother="dikta", kernel=self.method.kernel
        )
        second = self._usual(for_selector(sample, dikta), presmoothing=False)
        return dataclasses.replace(
            second,
            presmoothing=first.presmoothing,
            subdensities=first.subdensities,
            selector=f"{first.selector} and {second.selector}",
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
            resamples=control.resamples or RESAMPLES,
        )

    def _bootstrap(self, sample: core.Sample, *, presmoothing: bool) -> bandwidths.Selection:
        control, options = self.control, self._options(COARSE_BINS)
        resamples = control.resamples or default_resamples(self.method.estimand)
        rows = min(len(sample.time), options["bins"] or len(sample.time))
        check_bootstrap(control, rows, resamples, is_step=self.method.is_step)
        return bandwidths.bootstrap(
            jax.random.key(self.seed),
            sample,
            self.method.estimand,
            presmoothing=presmoothing,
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


def _to_host(found: bandwidths.Selection, selector: str) -> Bandwidth:
    b1, b2, pilots = jax.tree.map(float, found[:3])
    status = bandwidths.Status(int(found.status))
    return Bandwidth(b1, b2, selector, pilots, status, jax.tree.map(np.array, found.surface))


@light("kernel", "presmoothing", "bins", "integration_points", "reference")
def _step_plugin(sample: core.Sample, **options: Any) -> bandwidths.Selection:
    return bandwidths.plugin(sample, "survival", **options)


@light()
def for_selector(sample: core.Sample, estimator: core.Estimator) -> core.Sample:
    """The events of the one cause, with what is unknown filled in as the estimator would."""
    return own_events(estimator, sample)


_tie_limit = light()(usual_tie_limit)
