"""Running the selectors of `bandwidths` with the user's `Settings` and `Control`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import jax
import numpy as np

from jaxpresmooth import bandwidths, core
from jaxpresmooth._display._text import Keywords
from jaxpresmooth._numerics._arrays import Array, PyTree, is_traced
from jaxpresmooth._numerics._devices import to_host
from jaxpresmooth._options import check_resamples
from jaxpresmooth._variance._jackknife import without_clusters
from jaxpresmooth.analysis._host import compiled_work, on_numpy
from jaxpresmooth.analysis.fitting._control import (
    MAX_RESAMPLES,
    Control,
    check_bootstrap,
    check_numbers,
)
from jaxpresmooth.analysis.fitting._settings import (
    Bandwidth,
    SelectorName,
    Settings,
    with_subdensities,
)
from jaxpresmooth.bandwidths._bootstrap import default_resamples
from jaxpresmooth.bandwidths._composite import (
    FOR_SUBDENSITIES,
    product_bandwidths,
    smoothing_with_unknown_events,
    subdensity_bandwidths,
)
from jaxpresmooth.bandwidths._pilots import cross_validated
from jaxpresmooth.bandwidths._selection import Selection
from jaxpresmooth.bandwidths._subdensity import SUBDENSITY_RESAMPLES
from jaxpresmooth.core._binning import COARSE_BINS, FINE_BINS
from jaxpresmooth.core._sample import without_padding
from jaxpresmooth.core._status import Status

_Found = TypeVar("_Found")


@dataclasses.dataclass(frozen=True)
class Selector:
    """A bandwidth selector with all of its options, ready to be called on a sample."""

    name: SelectorName
    settings: Settings
    control: Control
    seed: int

    def __call__(self, sample: core.Sample) -> Bandwidth:
        """Choose the bandwidths. Events may be unknown only if the presmoother has subdensities."""
        with compiled_work("Choosing the bandwidths"):
            return self._choose(without_clusters(sample))

    def for_unknown_events(self, sample: core.Sample) -> Bandwidth:
        """Choose only the three subdensity bandwidths, with which unknown events are imputed."""
        with compiled_work("Choosing the bandwidths"):
            return self._subdensities(jax.device_put(without_clusters(sample)))

    def traceable(self, sample: core.Sample) -> Selection:
        """The plug-in's or the bootstrap's `Selection`, by a path that works under `jit`."""
        return self._usual(sample, classical=not self.settings.presmoother.has_bandwidth)

    def _choose(self, sample: core.Sample) -> Bandwidth:
        presmoother = self.settings.presmoother
        if self.name == "varying":
            return self._varying(sample)
        if presmoother.has_subdensities:
            return self._with_smoothing(sample, self._subdensities(sample))
        if presmoother.hazard is not None:
            found = product_bandwidths(self._smoothing_only, self._cross_validated, sample)
        else:
            found = self._usual(sample, classical=not presmoother.has_bandwidth)
        return _as_bandwidth(found, self._usual_name)

    @property
    def _usual_name(self) -> Literal["bootstrap", "plugin"]:
        return "bootstrap" if self.name == "bootstrap" else "plugin"

    def _usual(self, sample: core.Sample, *, classical: bool) -> Selection:
        """The bootstrap's choice, or else the plug-in's. `classical` means no presmoothing."""
        if self.name == "bootstrap":
            return self._bootstrap(sample, classical=classical)
        options: Keywords = self._plugin_options() | {"classical": classical}
        return _select(bandwidths.plugin, sample, estimand=self.settings.estimand.name, **options)

    def _smoothing_only(self, sample: core.Sample) -> Selection:
        return self._usual(sample, classical=True)

    def _cross_validated(self, sample: core.Sample) -> Array:
        options = self._plugin_options()
        shared = {k: options[k] for k in ("kernel", "pilot_grid", "weight_quantiles", "bins")}
        return _select(cross_validated, sample, **shared)

    def _varying(self, sample: core.Sample) -> Bandwidth:
        estimand, options = self.settings.estimand.name, self._plugin_options()
        constant = self._usual(sample, classical=not self.settings.presmoother.has_bandwidth)
        shared = {k: options[k] for k in ("kernel", "weight_quantiles", "upper_limit", "bins")}
        varying = jax.tree.map(np.array, bandwidths.varying(sample, constant, estimand, **shared))
        return dataclasses.replace(_as_bandwidth(constant, "varying"), varying=varying)

    def _subdensities(self, sample: core.Sample) -> Bandwidth:
        """Choose the three subdensity bandwidths, for a presmoother of unknown events."""
        name, control = FOR_SUBDENSITIES[self.name], self.control
        check_resamples(control.resamples or 1, 1, MAX_RESAMPLES)
        select = functools.partial(
            bandwidths.subdensity,
            jax.random.key(self.seed),
            sample,
            selector=name,
            steps=control.subdensity_steps,
            kernel=self.settings.kernel,
            grid=_array(control.subdensity_grid),
            resamples=control.resamples or SUBDENSITY_RESAMPLES,
        )
        three, status, surface = subdensity_bandwidths(select, self.settings.presmoother)
        chosen = Bandwidth(
            presmoothing=0.0,
            smoothing=None,
            selector=name,
            status=Status(int(status)),
            surface=jax.tree.map(np.array, surface),
            subdensity_selector=name,
        )
        return with_subdensities(chosen, jax.tree.map(float, three), self.settings.presmoother)

    def _with_smoothing(self, sample: core.Sample, first: Bandwidth) -> Bandwidth:
        """The subdensity bandwidths `first`, plus a smoothing bandwidth for a density or hazard."""
        if self.settings.is_step or first.subdensities is None:
            return first
        found = smoothing_with_unknown_events(
            self._smoothing_only, sample, first.subdensities, self.settings.kernel
        )
        second = _as_bandwidth(found, self._usual_name)
        return dataclasses.replace(
            second,
            presmoothing=first.presmoothing,
            subdensities=first.subdensities,
            subdensity_selector=first.selector,
            status=max(first.status, second.status),
        )

    def _bootstrap(self, sample: core.Sample, *, classical: bool) -> Selection:
        control, options = self.control, self._options(COARSE_BINS)
        resamples = control.resamples or default_resamples(self.settings.estimand)
        rows = min(len(sample.time), options["bins"] or len(sample.time))
        check_bootstrap(control, rows, resamples, is_step=self.settings.is_step)
        return _select(
            bandwidths.bootstrap,
            sample,
            key=jax.random.key(self.seed),
            estimand=self.settings.estimand.name,
            classical=classical,
            resamples=resamples,
            presmoothing_grid=_array(control.presmoothing_grid),
            smoothing_grid=_array(control.smoothing_grid),
            **options,
        )

    def _plugin_options(self) -> Keywords:
        return self._options(FINE_BINS) | {"reference": self.control.reference}

    def _options(self, default_bins: int) -> Keywords:
        """The arguments that the plug-in and the bootstrap both take."""
        control = self.control
        check_numbers(56 * (control.integration_points or 0), "fewer integration points")
        options = {
            "kernel": self.settings.kernel,
            "pilots": control.pilots,
            "pilot_grid": _array(control.pilot_grid),
            "mixture_start": _array(control.mixture_start),
            "weight_quantiles": control.weight_quantiles,
            "upper_limit": control.upper_limit,
            "bins": default_bins if control.bins == "auto" else control.bins,
        }
        points = control.integration_points
        return options if points is None else options | {"integration_points": points}


def _array(setting: PyTree) -> PyTree:
    """`setting`, as an array if it is a tuple, which `jit` would split into scalars."""
    return np.array(setting) if isinstance(setting, tuple) else setting


def _as_bandwidth(found: Selection, selector: SelectorName) -> Bandwidth:
    b1, b2, pilots = jax.tree.map(float, found[:3])
    surface = jax.tree.map(np.array, found.surface)
    return Bandwidth(b1, b2, selector, pilots, Status(int(found.status)), surface)


def _select(selector: Callable[..., _Found], sample: core.Sample, **options: Any) -> _Found:
    """Call `selector` on unpadded NumPy arrays, unless `sample` is traced or the kernel needs JAX.

    On NumPy, only the steps whose shapes do not depend on the data are compiled.
    """
    if is_traced(sample) or not options["kernel"]._takes_numpy:
        return selector(sample=sample, **options)
    with on_numpy():
        return selector(sample=without_padding(to_host(sample)), **options)
