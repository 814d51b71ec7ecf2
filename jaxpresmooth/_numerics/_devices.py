"""The devices' memory, the form of program that suits each device, and quick compilation.

Some functions have two equivalent implementations, or "forms". A CPU is fastest in loops whose
steps fit its cache. A GPU pays a launch for each step of a loop, and a round trip to the host for
each bound that depends on data, so the accelerator's form has few and large steps.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import gc
import os
import pathlib
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Literal, ParamSpec, TypeVar

import jax
import numpy as np

from jaxpresmooth._numerics._arrays import Array, PyTree, is_traced

# The bytes assumed when the system reports none, or when compiling for an absent accelerator.
_ASSUMED_MEMORY = 8 * 2**30
# A job of up to this many bytes is never refused.
_SMALL_JOB = 2**28
# The share of memory that a job may use. The rest is for the system, the interpreter and the data.
_USABLE_SHARE = 0.8
_SETTING = "JAXPRESMOOTH_MEMORY_GIB"
_OWN_GROUPS, _GROUPS = pathlib.Path("/proc/self/cgroup"), pathlib.Path("/sys/fs/cgroup")
_MEMORY = jax.make_user_context(default_value=None)


def host_memory() -> int:
    """The bytes that this process may use: the machine's, or its container's or batch job's."""
    limits = [*_control_group_limits()]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits, default=None) or _windows_memory() or _ASSUMED_MEMORY


def _windows_memory() -> int:
    """The bytes of memory installed in a Windows machine, or 0 on another system."""
    kilobytes = ctypes.c_ulonglong(0)
    with contextlib.suppress(AttributeError):
        kernel = ctypes.windll.kernel32  # type: ignore[attr-defined]
        kernel.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
    return 1024 * kilobytes.value


def _control_group_limits() -> Iterator[int]:
    """The memory limits, in bytes, of this process's Linux cgroup (v1 or v2) and its ancestors."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        own = pathlib.PurePosixPath(name.lstrip("/"))
        for group in (own, *own.parents):
            limit = "memory.limit_in_bytes" if controllers else "memory.max"
            with contextlib.suppress(ValueError, OSError):  # "max", or not mounted here
                yield int((_GROUPS / controllers / group / limit).read_text())


def accelerator_memory() -> int:
    """The bytes that JAX may use on this host's GPU or TPU."""
    return _MEMORY.value or _reported_memory() or _ASSUMED_MEMORY


def with_memory(size: int | None) -> contextlib.AbstractContextManager[None]:
    """A context in which `accelerator_memory` reports `size` bytes. None changes nothing."""
    return _MEMORY(size or _MEMORY.value)


def _device_memory() -> int:
    """The bytes of memory of the device that JAX computes on."""
    return _reported_memory() or host_memory()


def _reported_memory() -> int:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0)


def check_memory(needed: int, remedy: str, *, on_host: bool = False) -> None:
    """Refuse a job whose peak, in bytes, would not fit. `remedy` says what to use instead."""
    if needed <= _SMALL_JOB:
        return
    limit = _USABLE_SHARE * (host_memory() if on_host else _device_memory())
    if setting := os.environ.get(_SETTING):
        try:
            limit = float(setting) * 2**30
        except ValueError:
            raise ValueError(f"{_SETTING} must be a number, or inf; got {setting!r}.") from None
    if needed > limit:
        raise ValueError(
            f"This needs about {needed / 2**30:,.1f} GiB of memory, and the limit is "
            f"{limit / 2**30:,.1f} GiB. Use {remedy}. To change the limit, set the environment "
            f"variable {_SETTING}."
        )


Form = Literal["cpu", "accelerator"]
_Result = TypeVar("_Result")

_FORM = jax.make_user_context(default_value=None)


def by_platform(cpu: Callable[[], _Result], accelerator: Callable[[], _Result]) -> _Result:
    """`cpu()` or `accelerator()`, by the target platform. Without `only_form`, both are traced."""
    if _FORM.value is None:
        return jax.lax.platform_dependent(cpu=cpu, default=accelerator)
    return cpu() if _FORM.value == "cpu" else accelerator()


def only_form(form: Form | None) -> contextlib.AbstractContextManager[None]:
    """A context in which `by_platform` traces only `form`, for a caller that knows its device."""
    return _FORM(form)


def form_for(device: jax.Device | None = None) -> Form:
    """The form that `only_form` has set; or else the one for `device`, by default JAX's own."""
    device = device or jax.config.jax_default_device  # type: ignore[attr-defined]
    platform = jax.default_backend() if device is None else getattr(device, "platform", device)
    return _FORM.value or ("cpu" if platform == "cpu" else "accelerator")


def to_host(tree: PyTree) -> PyTree:
    """`tree` with NumPy arrays, which are tied to no device. Tracers are left as they are."""

    def move(leaf: Array) -> PyTree:
        return leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf)

    return jax.tree.map(move, tree)


@functools.cache
def quick_compilation(level: int, *, runs_long: bool = False) -> dict[str, Any] | None:
    """XLA options that shorten a CPU compilation, or None if this version of XLA rejects them.

    `level` is the backend's optimisation level. `runs_long` turns on the newer fusion emitters,
    which take half as long again to compile, and so pay only in a program that runs long.
    """
    options: dict[str, Any] = {
        "xla_backend_optimization_level": level,
        "xla_llvm_disable_expensive_passes": True,
        "xla_disable_hlo_passes": "tree_reduction_rewriter",
    }
    for candidate in (options | {"xla_cpu_use_fusion_emitters": runs_long}, options):
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None, compiler_options=candidate).lower().compile()
            return candidate
    return None


def can_compile_quicker() -> bool:
    """Whether `quick_compilation` saves time: on a CPU, unless optimisation is already off."""
    return jax.default_backend() == "cpu" and not jax.config.read("jax_disable_most_optimizations")


@contextlib.contextmanager
def tracing(form: Form) -> Iterator[None]:
    """Trace only `form` in this block, and defer garbage collection: a trace's objects live on."""
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0] and max(thresholds[0], 200_000))
    try:
        with only_form(form):
            yield
    finally:
        gc.set_threshold(*thresholds)


_Arguments = ParamSpec("_Arguments")
# Jitted functions that are no module's attribute, kept so that `drop_programs_if_many` finds them.
unnamed_programs: weakref.WeakSet[jax.stages.Wrapped] = weakref.WeakSet()


def always_compiled(
    *static: str, runs_long: bool = False
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """`jax.jit` for a step that NumPy cannot run, such as autodiff, or runs too slowly.

    `analysis._host.on_numpy` runs the pure functions under `jax.disable_jit()`. That is not for
    debugging: `jit` then calls the plain Python function, so NumPy arguments stay NumPy arrays,
    `namespace` picks NumPy, and nothing compiles. A function with this decorator is the exception.
    There it turns `jit` back on, compiles with `quick_compilation`, and returns NumPy arrays.
    Anywhere else it is plain `jax.jit`.

    Each new shape compiles again, so the arguments' shapes should not depend on the data. `static`
    names the static arguments, and `runs_long` goes to `quick_compilation`.
    """

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        usual = jax.jit(function, static_argnames=static)
        unnamed_programs.add(usual)

        @functools.cache
        def for_host() -> jax.stages.Wrapped:
            options = quick_compilation(1, runs_long=runs_long) if can_compile_quicker() else None
            return jax.jit(function, static_argnames=static, compiler_options=options)

        @functools.wraps(function)
        def run(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            if not _is_on_host(args):
                return usual(*args, **kwargs)
            with jax.disable_jit(False), tracing(form_for()):
                return to_host(for_host()(*args, **kwargs))

        return run

    return decorate


def _is_on_host(arguments: PyTree) -> bool:
    """Whether a call runs eagerly on NumPy: `jit` is off, with NumPy arguments and no tracers."""
    has_numpy = any(
        isinstance(leaf, np.ndarray | np.generic) for leaf in jax.tree.leaves(arguments)
    )
    return jax.config.jax_disable_jit and has_numpy and not is_traced(arguments)  # type: ignore[attr-defined]
