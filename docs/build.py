"""Rewrite what the manual generates: the reference page, the printed outputs and their figures.

A text block straight after a Python block is what that block prints.

Usage: python docs/build.py
"""

import contextlib
import inspect
import io
import pathlib
import re
import shutil
import tempfile
import types
from collections.abc import Iterator
from typing import Any

import jaxpresmooth as jps

DOCS = pathlib.Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.M | re.S)
INTRODUCTION = """# Reference

Start with [`presmooth`](#presmooth) for a data set, and with [`core.make_sample`](#coremake_sample)
for `jit`, `vmap` and `grad`. These are all the public names. This page is generated from their
docstrings by [build.py](build.py), and `help()` shows each with an example.

In the analysis functions, `presmoothing` names a method. Elsewhere it is that method's bandwidth,
and `core.Estimator` calls the method its `presmoother`."""


def public(module: types.ModuleType = jps, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each function, class, member and module, under the first name that it has."""
    found = {name: getattr(module, name) for name in module.__all__}
    for name, value in sorted(found.items(), key=lambda item: inspect.isclass(item[1])):
        if inspect.ismodule(value) or (prefix and getattr(jps, name, None) is value):
            continue
        yield prefix + name, value
        for member, own in vars(value).items() if inspect.isclass(value) else ():
            is_member = inspect.isfunction(own) or hasattr(own, "fget") or hasattr(own, "attrname")
            if is_member and (member == "__call__" or not member.startswith("_")):
                yield f"{prefix}{name}.{member}", own
    for name, value in found.items():
        if inspect.ismodule(value):
            yield name, value
            yield from public(value, f"{name}.")


def sections(value: Any) -> dict[str, str]:
    """A docstring's parts by their headings. Its opening is under ""."""
    text, *rest = re.split(r"^(\w+):\n", inspect.cleandoc(value.__doc__), flags=re.M)
    return {"": text.strip()} | dict(zip(rest[::2], rest[1::2], strict=True))


def call(name: str, function: Any) -> str:
    """The signature, without its types."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return name.removesuffix(".__call__") + str(inspect.Signature(bare))


def entry(name: str, value: Any) -> Iterator[str]:
    """Its paragraphs."""
    parts = sections(value)
    if inspect.ismodule(value):
        yield from (f"## {name}", parts[""])
        return
    yield f"### `{name}`"
    if callable(value) and not inspect.isclass(value):
        yield f"`{call(name, value)}`"
    yield parts[""]
    for heading in ("Args", "Attributes"):
        items = re.findall(r"^    ([\w*]+): (.*(?:\n        .*)*)", parts.get(heading, ""), re.M)
        if items:
            yield "\n".join(f"- `{item}`: {' '.join(text.split())}" for item, text in items)
    for heading in ("Returns", "References"):
        if heading in parts:
            yield f"**{heading}:** {' '.join(parts[heading].split())}"


def reference() -> str:
    """The whole page."""
    modules = [f"[{name}](#{name})" for name, value in public() if inspect.ismodule(value)]
    opening = INTRODUCTION, f"[Analysis](#analysis) · {' · '.join(modules)}", "## Analysis"
    return "\n\n".join([*opening, *(text for item in public() for text in entry(*item))]) + "\n"


def run(page: pathlib.Path) -> tuple[str, str, dict[str, Any]]:
    """The page with its outputs brought up to date, all that it printed, and its variables."""
    names: dict[str, Any] = {}
    outputs = []

    def refreshed(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block[1], page.name, "exec"), names)
        outputs.append(printed.getvalue())
        return f"```python\n{block[1]}```\n" + (
            f"\n```text\n{outputs[-1]}```\n" if block[2] else ""
        )

    return BLOCK.sub(refreshed, page.read_text("utf-8")), "".join(outputs), names


if __name__ == "__main__":
    (DOCS / "reference.md").write_text(reference(), "utf-8")
    for page in PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(text := run(page)[0], "utf-8")
            for figure in pathlib.Path().glob("*.png"):
                if f"images/{figure}" in text:
                    shutil.copy(figure, DOCS / "images")
