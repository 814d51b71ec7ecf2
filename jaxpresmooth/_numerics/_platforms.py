"""Two forms of one computation.

A CPU is fastest in loops whose steps fit its cache. A GPU pays a launch for each step of a loop,
and a round trip to the host for each bound that depends on data, so it wants few and large steps.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Literal, TypeVar

import jax

from jaxpresmooth._numerics._memory import accelerator_memory

Form = Literal["cpu", "accelerator"]
_Result = TypeVar("_Result")

_FORM = jax.make_user_context(default_value=None)
# A batch may fill a quarter of the memory, with this many copies of its largest array.
_SHARE, _COPIES = 4, 16


def by_platform(cpu: Callable[[], _Result], accelerator: Callable[[], _Result]) -> _Result:
    """The form for the platform that the program is lowered for."""
    if _FORM.value is None:
        return jax.lax.platform_dependent(cpu=cpu, default=accelerator)
    return cpu() if _FORM.value == "cpu" else accelerator()


def only_form(form: Form | None) -> contextlib.AbstractContextManager[None]:
    """For a caller that knows its device, and so need not trace the other form."""
    return _FORM(form)


def form_for(device: jax.Device | None = None) -> Form:
    """The form that is in force; or else the one that suits the device, by default JAX's own."""
    device = device or jax.config.jax_default_device  # type: ignore[attr-defined]
    platform = jax.default_backend() if device is None else getattr(device, "platform", device)
    return _FORM.value or ("cpu" if platform == "cpu" else "accelerator")


def accelerator_batch(largest: int) -> int:
    """How many computations fit side by side, if the largest array of each has so many bytes."""
    return max(accelerator_memory() // (_SHARE * _COPIES * largest), 1)
