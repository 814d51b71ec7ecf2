"""Between NumPy and compiled programs: padding to a few sizes, and cheap compilation."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxpresmooth import core
from jaxpresmooth.analysis._observations import Observations
from jaxpresmooth.core._covariate import with_closeness

# Up to this many rows a program runs in a millisecond or two, optimised or not.
_SMALL = 1024


def padded_size(count: int) -> int:
    """A power of two; or, once the waste would be felt, at most a quarter more than `count`."""
    power = 1 << max(count - 1, 63).bit_length()
    step = power if power <= 8192 else power // 8
    return -(-max(count, 1) // step) * step


def pad(values: np.ndarray, fill: float, size: int | None = None) -> np.ndarray:
    """The vector, filled up to a size that programs are compiled for."""
    padded = np.empty(size or padded_size(len(values)))
    padded[: len(values)], padded[len(values) :] = values, fill
    return padded


def light(*static: str, rows: int = _SMALL) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` in float64, for light work on a first argument that has a leaf for each row.

    Up to that many rows, optimising the machine code takes thousands of times longer than it
    saves, so it is skipped.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.cache
        def compiled(*, is_small: bool) -> Callable[..., Any]:
            options = _quick_compilation() if is_small else None
            return jax.jit(function, static_argnames=static, compiler_options=options)

        @functools.wraps(function)
        def run(sample: Any, *args: Any, **kwargs: Any) -> Any:
            with jax.enable_x64(True):
                program = compiled(is_small=len(jax.tree.leaves(sample)[0]) <= rows)
                return program(sample, *args, **kwargs)

        return run

    return decorate


@functools.cache
def _quick_compilation() -> dict[str, Any] | None:
    """The options that shorten a CPU compilation. Versions of XLA differ in which they know."""
    if jax.default_backend() != "cpu":
        return None
    options = {
        "xla_backend_optimization_level": 0,
        "xla_disable_hlo_passes": "tree_reduction_rewriter",
    }
    for candidate in (options | {"xla_cpu_use_fusion_emitters": False}, options):
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None, compiler_options=candidate).lower().compile()
            return candidate
    return None


def to_sample(observations: Observations) -> core.Sample:
    """The rows as a padded float64 sample."""
    rows = observations
    columns = (
        pad(rows.time, rows.time[-1]),
        pad(rows.event, 0),
        pad(np.broadcast_to(1.0, rows.time.shape) if rows.weight is None else rows.weight, 0),
        *(None if x is None else pad(x, 0) for x in (rows.entry, rows.cause, rows.closeness)),
    )
    return _make_sample(columns, weight_kind=rows.weight_kind)


@light("weight_kind")
def _make_sample(columns: tuple[Any, ...], weight_kind: str) -> core.Sample:
    *usual, cause, closeness = columns
    sample = core.make_sample(*usual, cause=cause, weight_kind=weight_kind, assume_sorted=True)
    return sample if closeness is None else with_closeness(sample, closeness)


def at_points(function: Callable[[np.ndarray], Any], points: np.ndarray, least: int = 256) -> Any:
    """Apply a compiled function of a vector of points to points of any number and shape."""
    # Repeating a point changes nothing, even for a band.
    fill = points.flat[0] if points.size else 0
    found = function(pad(points.ravel(), fill, padded_size(max(points.size, least))))
    return jax.tree.map(
        lambda values: np.array(np.asarray(values)[: points.size].reshape(points.shape)), found
    )
