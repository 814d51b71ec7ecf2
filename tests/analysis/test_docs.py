"""The manual's code runs, and the manual names everything that is public."""

import pathlib
import re
import runpy
import sys
import types

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxpresmooth as jps

ROOT = pathlib.Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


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
def test_a_pages_code_runs_to_its_end_and_shows_only_finite_results(page, as_a_user, capsys):
    names, code = {}, code_of(page)
    exec(compile(code, page.name, "exec"), names)
    printed = capsys.readouterr().out
    assert bool(printed) == ("print(" in code)
    assert not re.search(r"\bnan\b", printed)
    numbers = [x for value in names.values() for x in numbers_in(value)]
    assert numbers
    assert not any(np.isnan(x).all() for x in numbers)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", prose):
        assert (page.parent / target).exists(), target


def test_the_reference_names_everything_public():
    words = set(re.findall(r"\w+", (ROOT / "docs/reference.md").read_text("utf-8")))
    layers = [
        value for name in jps.__all__ if isinstance(value := getattr(jps, name), types.ModuleType)
    ]
    for module in (jps, *layers):
        assert set(module.__all__) <= words


def test_the_readmes_example_gives_the_table_and_the_figure(as_a_user, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["alloauto.py"])
    runpy.run_path(str(ROOT / "examples/alloauto.py"), run_name="__main__")
    assert re.search(
        r"Autologous +survival +jaxpresmooth +18\.\d\d +7\.83", capsys.readouterr().out
    )
    assert plt.imread(as_a_user / "alloauto.png").std() > 0.05
