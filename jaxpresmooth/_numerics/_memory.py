"""How much memory there is, and refusing at once a job that could not fit in it."""

from __future__ import annotations

import contextlib
import ctypes
import os
import pathlib
from collections.abc import Iterator

import jax

# Where the system, or a device that is not here, does not say how much it has.
_ASSUMED_MEMORY = 8 * 2**30
# A job below this is never refused.
_SMALL_JOB = 2**28
# The rest is left to the system, the interpreter and the data.
_USABLE_SHARE = 0.8
_SETTING = "JAXPRESMOOTH_MEMORY_GIB"
_OWN_GROUPS, _GROUPS = pathlib.Path("/proc/self/cgroup"), pathlib.Path("/sys/fs/cgroup")


def host_memory() -> int:
    """The bytes that this process may use: the machine's, or its container's or batch job's."""
    limits = [*_control_group_limits()]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits, default=None) or _windows_memory() or _ASSUMED_MEMORY


def _windows_memory() -> int:
    """The machine's bytes, or 0 on another system."""
    kilobytes = ctypes.c_ulonglong(0)
    with contextlib.suppress(AttributeError):
        kernel = ctypes.windll.kernel32  # type: ignore[attr-defined]
        kernel.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
    return 1024 * kilobytes.value


def _control_group_limits() -> Iterator[int]:
    """Those of this process's Linux control group and all above it, in versions 1 and 2."""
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
    return _reported_memory() or _ASSUMED_MEMORY


def device_memory() -> int:
    """The bytes on the device that JAX computes on."""
    return _reported_memory() or host_memory()


def _reported_memory() -> int:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0)


def check_memory(needed: int, remedy: str, *, on_host: bool = False) -> None:
    """Refuse a job whose peak, in bytes, would not fit. `remedy` says what to use instead."""
    if needed <= _SMALL_JOB:
        return
    limit = _USABLE_SHARE * (host_memory() if on_host else device_memory())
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
