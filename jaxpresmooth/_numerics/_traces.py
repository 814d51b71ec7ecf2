"""What a function's jaxpr tells without compiling: its hash, its size, and hazards for `vmap`."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxprs_in_params
from jax.extend.core import Literal as Constant

from jaxpresmooth._numerics._arrays import PyTree
from jaxpresmooth._numerics._batches import Footprint, footprint
from jaxpresmooth._numerics._devices import form_for
from jaxpresmooth._numerics._minimise import UNBATCHED

# These primitives hold transformation rules, as functions that are made anew in each trace. So the
# digest takes only the one parameter, named here, that holds what they compute.
_WITH_RULES = {
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
    "remat2": "jaxpr",
}
# The types of JAX's own parameters that are callable, but that their `repr` describes in full.
_PLAIN_CALLABLES = ("Mesh", "SearchSorted")
_LINEAR_ALGEBRA = (
    "cholesky", "eig", "eigh", "geqp3", "geqrf", "hessenberg", "householder_product", "lu", "ormqr",
    "qr", "schur", "svd", "triangular_solve", "tridiagonal", "tridiagonal_solve",
)  # fmt: skip


@dataclasses.dataclass(frozen=True)
class Trace:
    """What is known of a function without compiling it.

    Attributes:
        outputs: The shapes and dtypes of its result.
        digest: A hash of its operations and constants; None if it calls back into Python.
        sizes: The bytes that it needs under `vmap` of its first argument.
        operations: The number of its equations, with those of inner jaxprs.
        searches: Whether it has a `while` loop, whose length may depend on the data.
        has_rbg_keys: Whether it draws from a generator whose numbers `vmap` would change.
        has_lapack: Whether `vmap` would give LAPACK a batch of matrices.
        has_batched_lapack: Whether it gives LAPACK a batch even without an outer `vmap`.
    """

    outputs: PyTree
    digest: str | None
    sizes: Footprint
    operations: int
    searches: bool
    has_rbg_keys: bool
    has_lapack: bool
    has_batched_lapack: bool


def trace(function: Callable[..., PyTree], *arguments: PyTree) -> Trace:
    """The `Trace` of `function(*arguments)`, made anew, as a cached one may have stale globals."""
    program, outputs = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
    leaves = jax.tree.leaves(outputs)
    if not leaves or any(getattr(leaf.dtype, "kind", "?") not in "biuf" for leaf in leaves):
        raise ValueError("The function must return real numbers or booleans, or a pytree of them.")
    found = list(_equations(program.jaxpr))
    dtypes = {str(x.aval.dtype) for one in found for x in one.invars if hasattr(x.aval, "dtype")}
    solvers = [one for one in found if one.primitive.name in _LINEAR_ALGEBRA]
    return Trace(
        outputs=outputs,
        digest=digest_of(program),
        sizes=footprint(program.jaxpr, slice(1), form_for()),
        operations=len(found),
        searches=any(one.primitive.name == "while" for one in found),
        has_rbg_keys=any("rbg" in dtype for dtype in dtypes),
        has_lapack=any(not _stays_unbatched(one) for one in solvers),
        has_batched_lapack=any(one.invars[0].aval.ndim > 2 for one in solvers),  # type: ignore[attr-defined]
    )


def _equations(program: Jaxpr) -> Iterator[JaxprEqn]:
    """The equations of a program and of all that it calls. A part called twice counts once."""
    waiting, seen = [program], set()
    while waiting:
        part = waiting.pop()
        if id(part) not in seen:
            seen.add(id(part))
            for equation in part.eqns:
                yield equation
                waiting += jaxprs_in_params(equation.params)


def _stays_unbatched(equation: JaxprEqn) -> bool:
    """Whether a LAPACK call comes from `_minimise.eigh`, which stays unbatched under `vmap`."""
    return UNBATCHED in str(equation.source_info.name_stack)


def digest_of(program: ClosedJaxpr) -> str | None:
    """A hash of a jaxpr, equal in any process; None if it holds a callback or opaque object."""
    digests: dict[int, str] = {}
    opaque = []

    def describe(value: object) -> str:
        if isinstance(value, ClosedJaxpr | Jaxpr):
            if id(value) not in digests:
                digests[id(value)] = _hash("\n".join(_lines(value, describe)).encode())
            return digests[id(value)]
        if type(value).__name__ == "PRNGImpl":  # a tuple of functions, which its name identifies
            return str(value)
        if isinstance(value, tuple | list):
            return f"({','.join(map(describe, value))})"
        if hasattr(value, "shape") and hasattr(value, "__array__"):
            is_key = jnp.issubdtype(value.dtype, jax.dtypes.prng_key)  # type: ignore[attr-defined]
            array = np.asarray(jax.random.key_data(value) if is_key else value)  # type: ignore[arg-type]
            return f"{array.dtype}{array.shape}{_hash(array.tobytes())}"
        is_function = callable(value) and type(value).__name__ not in _PLAIN_CALLABLES
        if " at 0x" in (text := repr(value)) or is_function:
            opaque.append(value)
        return text

    digest = describe((program, jax.config.jax_threefry_partitionable))  # type: ignore[attr-defined]
    return None if opaque else _hash(digest.encode())


def _lines(program: ClosedJaxpr | Jaxpr, describe: Callable[[object], str]) -> Iterator[str]:
    """Lines of text that identify a jaxpr, with its variables numbered in order of appearance."""
    body, numbers = getattr(program, "jaxpr", program), dict[object, int]()

    def name(x: PyTree) -> str:
        value = describe(x.val) if isinstance(x, Constant) else numbers.setdefault(x, len(numbers))
        return f"{value}:{_type_text(x.aval)}"

    yield describe(getattr(program, "consts", ()))
    yield from map(name, (*body.constvars, *body.invars))
    for equation in body.eqns:
        only = _WITH_RULES.get(equation.primitive.name)
        yield equation.primitive.name
        yield from (f"{k}={describe(v)}" for k, v in equation.params.items() if only in (None, k))
        yield from map(name, (*equation.invars, *equation.outvars))
    yield from map(name, body.outvars)


_type_text = functools.lru_cache(maxsize=1024)(str)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
