"""Taint analysis of a jaxpr: following string labels ("marks") from its inputs to its results.

Nothing is compiled or run, so this also works inside `jit`, where values are unknown.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from jax.extend.core import Jaxpr, JaxprEqn, Literal, jaxprs_in_params

from jaxpresmooth._numerics._batches import PLAIN_CALLS

Marks = frozenset[str]
# A rule takes an equation and the marks of its operands, and returns the marks of its results.
Rule = Callable[[JaxprEqn, list[Marks]], Marks]
LOOPS = "scan", "while"


def follow_marks(program: Jaxpr, marks: Sequence[Marks], rule: Rule) -> list[Marks]:
    """The marks of each result of `program`, as `rule` passes them through its equations.

    `marks` has an item for each argument, optionally after items for the constants. A loop's body
    is followed once, and its results also get the marks that `rule` gives the loop as a whole.
    """
    seen: dict[tuple[Jaxpr, tuple[Marks, ...]], list[Marks]] = {}

    def follow(part: Jaxpr, given: tuple[Marks, ...]) -> list[Marks]:
        if (part, given) not in seen:
            known = dict(zip([*part.constvars, *part.invars][::-1], given[::-1], strict=False))

            def read(atoms: Sequence[object]) -> list[Marks]:
                return [Marks() if isinstance(x, Literal) else known.get(x, Marks()) for x in atoms]  # type: ignore[call-overload]

            for equation in part.eqns:
                if any(operands := read(equation.invars)):
                    known.update(zip(equation.outvars, results(equation, operands), strict=True))
            seen[part, given] = read(part.outvars)
        return seen[part, given]

    def results(equation: JaxprEqn, operands: list[Marks]) -> list[Marks]:
        # An inner jaxpr takes the last operands. Earlier ones choose a branch, or end a loop.
        parts = _called_programs(equation)
        found = [follow(x, tuple(operands[len(operands) - len(x.invars) :])) for x in parts]
        if not parts or equation.primitive.name in LOOPS:
            found.append([rule(equation, operands)] * len(equation.outvars))
        return [Marks().union(*of_result) for of_result in zip(*found, strict=True)]

    return follow(program, tuple(marks))


def _called_programs(equation: JaxprEqn) -> list[Jaxpr]:
    """The inner jaxprs that give an equation's results: a call's, a loop's body, or branches."""
    name, settings = equation.primitive.name, equation.params
    if name not in (*PLAIN_CALLS, *LOOPS, "cond"):
        return []
    return list(jaxprs_in_params({"body": settings["body_jaxpr"]} if name == "while" else settings))
