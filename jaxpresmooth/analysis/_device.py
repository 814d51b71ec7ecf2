"""Between NumPy and compiled programs: padding to a few sizes, and cheap compilation."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
import numpy as np

from jaxpresmooth._numerics import PyTree
from jaxpresmooth.analysis._programs import compiled_work, unnamed_programs

# Up to this many rows a program runs in a millisecond or two, optimised or not.
_SMALL = 1024

_Result = TypeVar("_Result")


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


def host_jit(
    *static: str, rows: int = _SMALL, level: int = 0
) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """`jax.jit` in float64, for a first argument that has a leaf for each row.

    Up to that many rows, fully optimising the machine code takes thousands of times longer than it
    saves. So it is optimised only to that level: 0 for light work, and 1 for work with loops.
    """

    def decorate(function: Callable[..., _Result]) -> Callable[..., _Result]:
        @functools.cache
        def compiled(*, is_small: bool) -> Callable[..., _Result]:
            options = _quick_compilation(level) if is_small and can_compile_quicker() else None
            program = jax.jit(function, static_argnames=static, compiler_options=options)
            unnamed_programs.add(program)
            return program

        @functools.wraps(function)
        def run(sample: PyTree, *args: object, **kwargs: object) -> _Result:
            with compiled_work("Computing the curves"), jax.disable_jit(False):
                program = compiled(is_small=jax.tree.leaves(sample)[0].shape[-1] <= rows)
                return jax.block_until_ready(program(sample, *args, **kwargs))

        return run

    return decorate


@contextlib.contextmanager
def on_numpy() -> Iterator[None]:
    """Let the pure functions run on the NumPy arrays that they are given, and compile nothing.

    As in JAX, a division by zero whose result is masked gives no warning.
    """
    with (
        jax.core.eval_context(),
        jax.disable_jit(),
        jax.enable_x64(True),
        np.errstate(all="ignore"),
    ):
        yield


def can_compile_quicker() -> bool:
    """Whether `host_jit` has options that save time. They are for a CPU that would optimise."""
    return jax.default_backend() == "cpu" and not jax.config.read("jax_disable_most_optimizations")


@functools.cache
def _quick_compilation(level: int) -> dict[str, int | str] | None:
    """The options that shorten a CPU compilation. Versions of XLA differ in which they know."""
    options: dict[str, int | str] = {
        "xla_backend_optimization_level": level,
        "xla_disable_hlo_passes": "tree_reduction_rewriter",
    }
    for candidate in (options | {"xla_cpu_use_fusion_emitters": False}, options):
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None, compiler_options=candidate).lower().compile()
            return candidate
    return None


def at_points(
    function: Callable[[np.ndarray], PyTree], points: np.ndarray, least: int = 256
) -> PyTree:
    """Apply a compiled function of a vector of points to points of any number and shape."""
    # Repeating a point changes nothing, even for a band.
    fill = points.flat[0] if points.size else 0
    found = function(pad(points.ravel(), fill, padded_size(max(points.size, least))))
    return jax.tree.map(
        lambda values: np.array(np.asarray(values)[: points.size].reshape(points.shape)), found
    )


def sample_first(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """A pure function with its sample as the first argument, where `host_jit` looks for it."""

    def with_sample_first(sample: PyTree, **arguments: object) -> _Result:
        return function(sample=sample, **arguments)

    return with_sample_first
