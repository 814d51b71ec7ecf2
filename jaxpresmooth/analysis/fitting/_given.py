"""The argument `estimator=`: translating a `core.Estimator` into an entry point's other options."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import numpy as np

from jaxpresmooth import bandwidths, core
from jaxpresmooth._display._text import Keywords
from jaxpresmooth._numerics._arrays import PyTree, is_traced
from jaxpresmooth.analysis.fitting._control import Control, read_control
from jaxpresmooth.analysis.fitting._kept_function import keep
from jaxpresmooth.analysis.fitting._settings import Bandwidth, default_bandwidth, given_bandwidth
from jaxpresmooth.bandwidths._plugin import PluginEstimator
from jaxpresmooth.core._estimands import as_estimand
from jaxpresmooth.core._estimator import estimand_of, presmoother_of, without_subclass
from jaxpresmooth.core._kernels import as_kernel
from jaxpresmooth.core._presmoother_kinds import GIVEN, OWN

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
# A method, as users pass it.
Method = core.Estimator | bandwidths.Selection


def takes_estimator(entry_point: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate an entry point, to fill in the options that its `estimator=` implies.

    An option that contradicts the estimator is refused. That takes a decorator, since inside the
    entry point an option that was passed cannot be told from its default.
    """
    parameters = inspect.signature(entry_point).parameters

    @functools.wraps(entry_point)
    def run(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        given: Keywords = kwargs
        if given.get("estimator") is None:
            return entry_point(*args, **kwargs)
        estimator = _read_estimator(given["estimator"])
        if "estimand" not in parameters:  # this entry point uses only the presmoother
            estimator = dataclasses.replace(estimator, estimand="survival", smoothing=None)
        elif "cause" in parameters and estimand_of(estimator).falls:
            estimator = dataclasses.replace(estimator, estimand="distribution")
        settled = {k: x for k, x in _options(estimator).items() if k in parameters}
        for name in settled.keys() & given.keys():
            if not _agrees(name, given[name], settled[name]):
                raise ValueError(
                    f"{name}={given[name]!r} contradicts estimator=, which settles the {name}. "
                    f"Leave {name} out, or change the estimator."
                )
        if "missing" not in parameters and presmoother_of(estimator).has_subdensities:
            raise ValueError(f"presmoother={estimator.presmoother!r} is not supported here.")
        control = _with_quantiles(read_control(given.get("control")), estimator)
        given |= settled | {"estimator": estimator, "control": control}
        return entry_point(*args, **kwargs)

    return run


def _read_estimator(method: PyTree) -> core.Estimator:
    """`method`, checked, with NumPy or float bandwidths, and any function as a `KeptFunction`."""
    found = without_subclass("estimator", method)
    found = found._estimator if isinstance(found, bandwidths.Selection) else found
    if not isinstance(found, core.Estimator):
        raise TypeError(f"estimator must be a core.Estimator; got a {type(found).__name__}.")
    if is_traced(found):
        raise ValueError("estimator has traced parameters. Under jit or grad, use inference.")
    if presmoother_of(found) is GIVEN:
        raise ValueError("Known probabilities are no estimator. Pass them as presmoothing=.")
    if callable(found.presmoother):
        found = dataclasses.replace(found, presmoother=keep(found.presmoother))
    return jax.tree.map(lambda x: np.array(x, float) if np.ndim(x) else float(x), found)


def _options(estimator: core.Estimator) -> Keywords:
    """The keyword arguments of an entry point that are equivalent to `estimator`."""
    presmoother, is_step = presmoother_of(estimator), estimand_of(estimator).is_step
    found: Keywords = {"estimand": estimator.estimand, "kernel": estimator.kernel}
    found["presmoothing"] = presmoother
    if presmoother.has_subdensities:
        found |= {"presmoothing": "kernel", "missing": presmoother.name}
    if not is_step:
        found |= {"boundary": estimator.boundary} if not estimator._adapts else {}
        found["rounding"] = estimator.rounding
    if estimator._adapts:
        return found | {"bandwidth": default_bandwidth(estimator)}
    if isinstance(estimator, PluginEstimator):
        return found | {"bandwidth": "plugin"}
    if not (is_step or presmoother.has_bandwidth) and estimator.smoothing is None:
        return found  # the smoothing bandwidth is left to `bandwidth=`
    return found | {"bandwidth": given_bandwidth(estimator)}


def _agrees(name: str, given: PyTree, settled: PyTree) -> bool:
    """Whether the value `given` for option `name` agrees with the estimator's, `settled`."""
    if name in ("estimand", "kernel"):
        read = as_estimand if name == "estimand" else as_kernel
        return read(given) == read(settled)
    if not isinstance(settled, Bandwidth):
        return isinstance(given, str) and given == getattr(settled, "name", settled) != OWN.name
    if isinstance(given, str):
        return given == "auto" and settled.selector != "fixed"
    numbers = jax.tree.leaves([settled.subdensities or settled.presmoothing, settled.smoothing])
    return settled.selector == "fixed" and np.array_equal(
        np.hstack(jax.tree.leaves(given)), numbers
    )


def _with_quantiles(control: Control, estimator: core.Estimator) -> Control:
    """`control` with the estimator's `weight_quantiles`, if it has any. A conflict raises."""
    quantiles = getattr(estimator, "weight_quantiles", control.weight_quantiles)
    if control.weight_quantiles not in (quantiles, Control.weight_quantiles):
        raise ValueError("The weight_quantiles of control= contradict those of estimator=.")
    return dataclasses.replace(control, weight_quantiles=quantiles)
