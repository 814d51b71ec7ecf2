"""Printed text suits any console."""

import ast
import io
import pathlib
import sys

import pytest

import jaxpresmooth as jps
from tests import cases

pytestmark = pytest.mark.x64_off


def test_any_console_takes_a_printed_result(monkeypatch):
    fits = jps.presmooth(*cases.lifetimes(0), by=["Ω", "b"] * 25)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(fits.value_at(0.5).difference("Ω", "b"), flush=True)
    assert rb"\u03a9 - b" in console.buffer.getvalue()


def test_our_own_messages_are_all_in_cp1252():
    found = set()
    for path in pathlib.Path(jps.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [x.value for x in nodes if isinstance(x, ast.Constant) and x not in docstrings]
        found |= {c for text in texts if isinstance(text, str) for c in text}
    # A print replaces the minus sign of a contrast's label. The other is for matplotlib.
    assert {c for c in found if not c.encode("cp1252", "ignore")} == {"−", "\u200b"}
