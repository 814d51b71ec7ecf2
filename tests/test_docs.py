"""The manual's code runs and prints what the manual shows, and the docstrings are whole."""

import inspect
import pathlib
import re
import runpy
import sys

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxpresmooth as jps
from docs import outputs

pytestmark = [pytest.mark.slow, pytest.mark.x64_off]

ROOT = pathlib.Path(__file__).parents[1]
PAGES = outputs.PAGES


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def numbers_in(value):
    """The estimates in whatever a page has computed."""
    if isinstance(value, jps.Fits):
        return [fit.estimate for fit in value.values()]
    for name in ("estimate", "mean"):
        if isinstance(value, jps.Fit | jps.Sizer | jps.simulate.Results) and hasattr(value, name):
            return jax.tree.leaves(getattr(value, name))
    return (
        [value] if isinstance(value, jax.Array) and jax.numpy.issubdtype(value.dtype, float) else []
    )


@pytest.fixture
def as_a_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p)], ids=lambda page: page.name)
def test_a_pages_code_runs_and_prints_what_the_page_shows(page, as_a_user):
    text, printed, names = outputs.run(page)
    assert text == page.read_text("utf-8"), "Run python docs/outputs.py"
    assert bool(printed) == ("print(" in code_of(page))
    assert not re.search(r"\bnan\b", printed)
    numbers = [x for value in names.values() for x in numbers_in(value)]
    assert numbers
    assert not any(np.isnan(x).all() for x in numbers)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], anchor


def public(module=jps, prefix=""):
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


def sections(value):
    """A docstring's parts by their headings. Its opening is under ""."""
    text, *rest = re.split(r"^(\w+):\n", inspect.cleandoc(value.__doc__), flags=re.M)
    return {"": text.strip()} | dict(zip(rest[::2], rest[1::2], strict=True))


def test_every_docstring_has_its_arguments_its_result_and_an_example():
    documented = {name: value for name, value in public() if callable(value)}
    assert {"presmooth", "Fit.__call__", "core.Sample", "simulate.Model.draw"} <= set(documented)
    for name, value in documented.items():
        parts = sections(value)
        assert ">>> " in parts["Examples"], name
        if not inspect.isclass(value):
            signature = inspect.signature(value)
            listed = re.findall(r"^    \**(\w+): ", parts.get("Args", ""), re.M)
            assert listed == [p for p in signature.parameters if p != "self"], name
            assert not re.search(r": As in ", parts.get("Args", "")), name
            assert ("Returns" in parts) == (signature.return_annotation != "None"), name


def test_the_readmes_example_gives_the_table_and_the_figure(as_a_user, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["alloauto.py"])
    runpy.run_path(str(ROOT / "examples/alloauto.py"), run_name="__main__")
    assert re.search(
        r"Autologous +survival +jaxpresmooth +18\.\d\d +7\.83", capsys.readouterr().out
    )
    assert plt.imread(as_a_user / "alloauto.png").std() > 0.05
