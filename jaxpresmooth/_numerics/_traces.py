"""What a function's trace tells without compiling it: its identity, its size and its hazards."""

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

# These hold rules for transformations, as functions that are made anew in each trace. What they
# compute is in the one parameter named here.
_WITH_RULES = {
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
    "remat2": "jaxpr",
}
# JAX's own parameters that can be called, but that their text describes in full.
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
        digest: Of its operations and constants; None if it calls back into Python.
        sizes: The bytes that it needs under `vmap` of its first argument.
        operations: How many it has.
        searches: Whether the length of a loop depends on the data.
        has_rbg_keys: Whether it draws from a generator whose numbers `vmap` would change.
        has_lapack: Whether `vmap` would give LAPACK a batch of matrices.
        has_batched_lapack: Whether it does so by itself.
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
    """Trace the function anew. JAX would reuse a trace of it, from before its globals changed."""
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
        has_lapack=any(not _is_ours(one) for one in solvers),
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


def _is_ours(equation: JaxprEqn) -> bool:
    """Our own calls stay unbatched under `vmap`."""
    return UNBATCHED in str(equation.source_info.name_stack)


def digest_of(program: ClosedJaxpr) -> str | None:
    """A hash of a trace, the same in any process; None if a part is known only by its address."""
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
