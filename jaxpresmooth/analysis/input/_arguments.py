"""Checks of the numbers that users pass as options."""

from __future__ import annotations

import numpy as np

from jaxpresmooth._options import check_count


def read_seed(seed: int) -> int:
    """A seed that JAX can take."""
    check_count("seed", seed, least=0)
    if seed >= 2**63:
        raise ValueError(f"seed must be below 2**63; got {seed}.")
    return int(seed)


def numbers_in(name: str, value: object, length: int | None = None) -> tuple[float, ...]:
    """An argument's numbers, which must not be NaN or negative."""
    try:
        array = np.atleast_1d(np.asarray(value))
    except ValueError:
        array = np.array([None])
    if (
        array.dtype.kind not in "iuf"
        or array.ndim != 1
        or len(array) != (length or len(array) or 1)
    ):
        wanted = {None: "numbers, not durations or text", 1: "a number"}.get(
            length, f"{length} numbers"
        )
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    if not np.all(array >= 0):
        raise ValueError(f"{name} must not be negative or NaN; got {array[~(array >= 0)][0]}.")
    return tuple(array.astype(float).tolist())


def positive_numbers(name: str, value: object, length: int | None = None) -> tuple[float, ...]:
    """An argument's numbers, which must be positive and finite."""
    values = numbers_in(name, value, length)
    if not 0 < min(values) <= max(values) < np.inf:
        raise ValueError(f"{name} must be positive and finite; got {value!r}.")
    return values
