"""Reading a traced program."""

from __future__ import annotations

from collections.abc import Iterator

from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params


def equations(program: Jaxpr) -> Iterator[JaxprEqn]:
    """Those of the program and of all that it calls. A part that is called twice counts once."""
    waiting, seen = [program], set()
    while waiting:
        part = waiting.pop()
        if id(part) not in seen:
            seen.add(id(part))
            for equation in part.eqns:
                yield equation
                waiting += jaxprs_in_params(equation.params)


def largest_array(program: Jaxpr) -> int:
    """The bytes in the largest array that it computes."""
    arrays = (result.aval for equation in equations(program) for result in equation.outvars)
    return max((x.size * x.dtype.itemsize for x in arrays if hasattr(x, "dtype")), default=1) or 1  # type: ignore[attr-defined]
