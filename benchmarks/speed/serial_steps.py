"""The steps that a GPU would take one after another in each selector, at n = 2,000.

A GPU pays a launch for each step of a loop, and a synchronisation for each step whose bound
depends on data. This runs the selector's CUDA form on the local device, with a counter in every
loop, so that searches count the steps that they really take. The last column is read off the
lowering.

Usage: python -m benchmarks.speed.serial_steps
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

from benchmarks._harness import platform_text, print_table
from jaxpresmooth import bandwidths, core, simulate

KEY, N = jax.random.key(0), 2000
SELECTORS: dict[str, Callable[[core.Sample], Any]] = {
    "Plug-in, S": lambda s: bandwidths.plugin(s, "survival"),
    "Plug-in, hazard": lambda s: bandwidths.plugin(s, "hazard"),
    "Plug-in, density": lambda s: bandwidths.plugin(s, "density"),
    "Bootstrap, S": lambda s: bandwidths.bootstrap(KEY, s, "survival"),
    "Bootstrap, hazard": lambda s: bandwidths.bootstrap(KEY, s, "hazard"),
    "Varying, with its hazard": lambda s: core.hazard(
        s, s.time[::10], bandwidths.varying(s, bandwidths.plugin(s, "hazard"), "hazard")
    ),
    "Subdensity, EISB": lambda s: bandwidths.subdensity(KEY, s),
    "Covariate": lambda s: bandwidths.covariate(s, jnp.sin(s.order * 1.0)),
    "Default hazard": lambda s: bandwidths.auto(s, "hazard"),
}
# Steps of any loop, and those of them that wait for a bound.
NONE, FIXED, WAITING = (np.array(step, np.int32) for step in ((0, 0), (1, 0), (1, 1)))
CALLS = ("jaxpr", "call_jaxpr", "call")


def counted(program: Any, *arguments: Any) -> tuple[list[Any], jax.Array]:
    """A traced program's results, and its serial steps."""
    body, steps = getattr(program, "jaxpr", program), jnp.asarray(NONE)
    values = dict(zip(body.constvars, getattr(program, "consts", ()), strict=True))
    values |= dict(zip(body.invars, arguments, strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else values[variable]

    for equation in body.eqns:
        results, own = step(equation, *map(read, equation.invars))
        values.update(zip(equation.outvars, results, strict=True))
        steps += own
    return [jnp.asarray(read(variable)) for variable in body.outvars], steps


def step(equation: Any, *arguments: Any) -> tuple[list[Any], Any]:
    """One operation's results, and its serial steps."""
    primitive, settings = equation.primitive, equation.params
    if primitive.name in LOOPS:
        return LOOPS[primitive.name](*arguments, **settings)
    if inner := [settings[name] for name in CALLS if name in settings]:
        return counted(inner[0], *arguments)
    assert primitive.name.startswith("scatter") or not list(jaxprs_in_params(settings)), primitive
    results = primitive.bind(*arguments, **settings)
    return results if primitive.multiple_results else [results], NONE


def scan(*arguments: Any, jaxpr: Any, length: int, reverse: bool, **settings: Any) -> Any:
    """Run and count a loop of a fixed length. Steps that are unrolled count as one."""
    first, second = settings["num_consts"], settings["num_consts"] + settings["num_carry"]
    rounds = -(-length // (settings["unroll"] or length))

    def body(state: Any, row: Any) -> Any:
        results, steps = counted(jaxpr, *arguments[:first], *state[0], *row)
        return (results[: second - first], state[1] + steps), results[second - first :]

    start = list(arguments[first:second]), NONE
    (state, steps), stacked = jax.lax.scan(body, start, arguments[second:], length, reverse)
    return state + stacked, steps + FIXED * (rounds if rounds > 1 else 0)


def while_loop(
    *arguments: Any, cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int
) -> Any:
    """Run and count a loop whose bound depends on data. Under vmap it lasts while any goes on."""
    for_test, for_body = arguments[:cond_nconsts], arguments[cond_nconsts:][:body_nconsts]

    def goes_on(state: Any) -> jax.Array:
        return counted(cond_jaxpr, *for_test, *state[0])[0][0]

    def body(state: Any) -> Any:
        results, steps = counted(body_jaxpr, *for_body, *state[0])
        active = goes_on(state)
        kept = [
            jnp.where(jnp.expand_dims(active, range(active.ndim, new.ndim)), new, old)
            for new, old in zip(results, state[0], strict=True)
        ]
        return kept, state[1] + steps + WAITING

    start = list(arguments[cond_nconsts + body_nconsts :]), NONE
    return jax.lax.while_loop(lambda state: jnp.any(goes_on(state)), body, start)


def branch(index: Any, *arguments: Any, branches: Any, branches_platforms: Any = None) -> Any:
    """Run and count a conditional. A choice by platform takes CUDA's side."""
    if branches_platforms is None:
        return jax.lax.switch(index, [functools.partial(counted, b) for b in branches], *arguments)
    sides = zip(branches, branches_platforms, strict=True)
    return counted(next(b for b, names in sides if names is None or "cuda" in names), *arguments)


LOOPS = {"scan": scan, "while": while_loop, "cond": branch}


def row(name: str, sample: core.Sample) -> list[Any]:
    """A selector's row: its serial steps, those that wait, and the loops in its lowering."""
    selector = jax.jit(lambda sample: jax.tree.leaves(SELECTORS[name](sample)))
    program = selector.trace(sample)
    steps = jax.jit(lambda *x: counted(program.jaxpr, *x)[1])(*jax.tree.leaves(sample))
    lowered = program.lower(lowering_platforms=("cuda",)).as_text()
    return [name, *(f"{int(x):,}" for x in steps), lowered.count("stablehlo.while")]


if __name__ == "__main__":
    if jax.__version_info__ >= (0, 11):
        raise SystemExit("This reads the traces of JAX 0.10.")
    sample = simulate.paper_2013("I").sample(KEY, N)
    header = ["Selector", "Serial steps", "That wait for a bound", "Loops in the lowering"]
    print_table(platform_text(), header, (row(name, sample) for name in SELECTORS))
