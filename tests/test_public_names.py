"""Programs rely on these names and signatures. data/public.txt may gain lines, but not lose them.

To print the current list: python -m tests.test_public_names
"""

import dataclasses
import enum
import inspect
import pydoc
import re
import types
import typing

import jaxpresmooth as jps
from jaxpresmooth.analysis._presmooth import _Options
from tests import cases

# Defaults that affect only speed may differ between releases.
SPEED_DEFAULTS = {"chunk_size=256, vectorize=True": "chunk_size=None, vectorize=None"}


def signature(function):
    found = inspect.signature(function)
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in found.parameters.items()
        if not name.startswith("_") and name != "self"
    ]
    return str(inspect.Signature(parameters))


def is_ours(value):
    return getattr(value, "__module__", "").startswith("jaxpresmooth")


def members(name, cls):
    if issubclass(cls, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in cls)
    elif issubclass(cls, tuple):
        yield f"{name}{signature(cls)}"  # the order of a tuple's fields is public too
    elif dataclasses.is_dataclass(cls):
        fields = [field.name for field in dataclasses.fields(cls)]
        yield from (f"{name}.{field}" for field in fields if not field.startswith("_"))
        if cls in (
            jps.Control,
            jps.Kernel,
            jps.core.Estimator,
            jps.simulate.Lifetime,
            jps.simulate.Model,
        ):
            yield f"{name}{signature(cls)}"  # users make these; the others are results
    for base in filter(is_ours, cls.__mro__):
        for member, value in vars(base).items():
            if inspect.isfunction(value) and (member == "__call__" or not member.startswith("_")):
                yield f"{name}.{member}{signature(getattr(cls, member))}"
            elif hasattr(value, "fget") or hasattr(value, "attrname"):
                yield from [] if member.startswith("_") else [f"{name}.{member}"]


def public(module=jps, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, types.ModuleType):
            yield from public(value, f"{name}.")
        elif inspect.isclass(value):
            yield prefix + name
            yield from members(prefix + name, value)
        else:
            yield f"{prefix}{name}{signature(value)}"


def results():
    """Named tuples that functions return, but that users need not import."""
    functions = {
        f"{layer.__name__.split('.')[1]}.{name}": getattr(layer, name)
        for layer in (jps.bandwidths, jps.inference)
        for name in layer.__all__
    }
    for name, function in functions.items():
        returned = None if inspect.isclass(function) else typing.get_type_hints(function)["return"]
        if hasattr(returned, "_fields"):
            yield f"{name} -> {', '.join(returned._fields)}"


def extends(line, earlier):
    """Whether a signature is an earlier one with more defaults, or more arguments with them."""
    for required in re.findall(r"(?<=[( ])(\w+)[,)]", earlier):
        line = line.replace(f" {required}=None", f" {required}")
    for old, new in SPEED_DEFAULTS.items():
        earlier = earlier.replace(old, new)
    fixed, _, keywords = earlier[:-1].partition(", **")
    added = line.removeprefix(fixed + ", ")
    return line == earlier or (
        added != line
        and line.endswith(f"{keywords})")
        and all("=" in x or x.startswith("*") for x in added.split(", "))
    )


def test_the_public_names_and_signatures_are_those_on_record():
    current = {*public(), *results()}
    recorded = set((cases.DATA / "public.txt").read_text("utf-8").splitlines())
    assert not current - recorded
    assert not [old for old in recorded - current if not any(extends(x, old) for x in current)]


def test_type_checkers_know_every_keyword_of_presmooth():
    keywords = set(inspect.signature(jps.presmooth).parameters) - {"time", "event", "data", "by"}
    assert set(_Options.__annotations__) == keywords


def callables(module=jps):
    for value in map(vars(module).get, module.__all__):
        if isinstance(value, types.ModuleType):
            yield from callables(value)
        elif inspect.isclass(value):
            yield from (x for x in vars(value).values() if inspect.isfunction(x) and is_ours(x))
        else:
            yield inspect.unwrap(value)


def literal_values(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return set(typing.get_args(annotation))
    return set().union(*map(literal_values, typing.get_args(annotation)))


def test_every_option_string_is_a_literal_and_no_parameter_hides_from_help():
    checked = set()
    for function in callables():
        for name, parameter in inspect.signature(function).parameters.items():
            assert not name.startswith("_") or function.__name__ == "__init__", function
            if isinstance(parameter.default, str) and name not in (
                "name",
                "initial",
                "selector",
                "_note",
            ):
                annotation = eval(parameter.annotation, function.__globals__)
                assert parameter.default in literal_values(annotation), (function, name)
                checked.add(name)
    assert checked >= {"estimand", "kernel", "boundary", "bandwidth", "missing", "scale", "of"}


def test_help_shows_the_names_of_types():
    text = pydoc.render_doc(jps.core.make_sample)
    assert "time: 'ArrayLike'" in text
    assert "numpy.bool" not in text


if __name__ == "__main__":
    print("\n".join(sorted({*public(), *results()})))
