"""Converting the arguments of public functions while they are concrete, before JAX casts them.

JAX refuses a pandas or polars column. Without x64 it also rounds a float64 to 24 bits and wraps an
int64 to 32, which merges labels and risks that differ. Traced arrays pass through unchanged.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sized
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxpresmooth._numerics._arrays import Array, is_traced
from jaxpresmooth._numerics._devices import unnamed_programs
from jaxpresmooth._warnings import warn

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
# A reader takes an argument's name, for error messages, and its value, and makes it fit for JAX.
Reader = Callable[[str, Any], Array]
# `as_measurements` warns if a column's range spans fewer float32 rounding steps than this.
_FEWEST_STEPS = 1000


def public_jit(
    *static: str, **readers: Reader
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """`jax.jit` with `static` arguments. Others are converted by their `readers` or `as_array`."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        program = jax.jit(function, static_argnames=static)
        unnamed_programs.add(program)
        names = list(inspect.signature(function).parameters)

        def read(name: str, value: object) -> Array:
            return (
                value
                if value is None or name in static
                else readers.get(name, as_array)(name, value)
            )

        @functools.wraps(function)
        def run(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            leading = *map(read, names, args), *args[len(names) :]
            return program(*leading, **{name: read(name, x) for name, x in kwargs.items()})

        for method in ("lower", "trace", "eval_shape", "clear_cache"):
            setattr(run, method, getattr(program, method))
        return run

    return decorate


def as_array(name: str, value: Any) -> Array:
    """A series or frame as a NumPy array, in floats if it has integers that JAX would wrap."""
    if isinstance(value, jax.Array) or not hasattr(value, "__array__") or is_traced(value):
        return value
    values = value if isinstance(value, np.ndarray | np.generic) else np.asarray(value)
    if values.dtype.kind in "SUTmM":
        raise ValueError(f"{name} must hold plain numbers; got {values.dtype}.")
    if values.dtype.kind == "O":
        try:
            return values.astype(float)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} must hold plain numbers, and NaN if one is missing."
            ) from None
    is_long = values.dtype.kind in "iu" and _loses_bits(values)
    return values.astype(float) if is_long and np.any(np.abs(values) >= 2**31) else values


def as_measurements(name: str, value: Any) -> Array:
    """`as_array`, with a warning if JAX's cast to float32 would merge the column's values."""
    values = as_array(name, _concrete(value))
    if _loses_bits(values) and values.dtype.kind == "f":
        least, greatest = _finite_range(values)
        step = np.finfo(np.float32).eps * max(-least, greatest)
        if 0 < greatest - least < _FEWEST_STEPS * step and np.any(values.astype("f4") != values):
            warn(
                f"{name} runs from {least:.12g} to {greatest:.12g}, and float32 cannot tell such "
                "values apart. Subtract a constant, or call jax.config.update('jax_enable_x64', "
                "True) first."
            )
    return values


def as_centred(name: str, value: Any) -> Array:
    """`as_array` where only differences matter: columns are shifted towards 0 to keep digits."""
    values = as_array(name, _concrete(value))
    if not (_loses_bits(values) and values.ndim and values.size):
        return values
    return np.apply_along_axis(lambda x: x - np.clip(0, *_finite_range(x)), 0, values)


def as_ranks(name: str, value: Any) -> Array:
    """`as_array` where only order matters: as ranks if JAX would drop bits. NaN stays NaN."""
    values = _concrete(value)
    is_long = _loses_bits(values) and values.dtype.kind in "iuf"
    return as_codes(name, values) if is_long else as_array(name, values)


def as_codes(name: str, value: Any) -> Array:
    """Labels of any kind, as whole numbers from 0 in the labels' own order. NaN stays NaN."""
    values = _concrete(value)
    if not isinstance(values, np.ndarray):
        return jax.numpy.asarray(values)
    try:
        codes = np.unique(values, return_inverse=True)[1]
    except TypeError:
        raise ValueError(f"{name} must hold labels of one kind, with none missing.") from None
    codes = codes.reshape(values.shape).astype(np.int32)
    return np.where(values != values, np.nan, codes) if np.any(values != values) else codes


def read_together(reader: Reader, **arguments: Any) -> tuple[Array, ...]:
    """Apply `reader` to all `arguments` as one column, so that it shifts or codes them alike.

    An example is old and new labels. If any is a JAX array or a tracer, none is shifted or coded.
    """
    arrays = [x if isinstance(x, jax.Array) else _concrete(x) for x in arguments.values()]
    if is_traced(arrays) or any(isinstance(x, jax.Array) for x in arrays):
        return tuple(jax.numpy.asarray(as_array(*x)) for x in zip(arguments, arrays, strict=True))
    joined = reader(" and ".join(arguments), np.concatenate([np.ravel(x) for x in arrays]))
    parts = np.split(joined, np.cumsum([np.size(x) for x in arrays])[:-1])
    return tuple(part.reshape(np.shape(x)) for part, x in zip(parts, arrays, strict=True))


def _concrete(value: Any) -> Array:
    """A list or series as a NumPy array. Scalars, JAX arrays and tracers are unchanged."""
    is_column = isinstance(value, Sized) and not isinstance(value, jax.Array)
    return np.asarray(value) if is_column and not is_traced(value) else value


def _loses_bits(values: Array) -> bool:
    """Whether JAX would cast a NumPy array to fewer bits."""
    return isinstance(values, np.ndarray) and values.dtype.itemsize > 4 and not jax.enable_x64.value


def _finite_range(values: Array) -> tuple[Array, Array]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (0, 0)
