"""Run the manual's code, and rewrite its printed outputs and their figures.

A text block straight after a Python block is what that block prints.

Usage: python docs/outputs.py [page ...]
"""

import contextlib
import io
import pathlib
import re
import shutil
import sys
import tempfile
from typing import Any

DOCS = pathlib.Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.M | re.S)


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
    for page in [pathlib.Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(text := run(page)[0], "utf-8")
            for figure in pathlib.Path().glob("*.png"):
                if f"images/{figure}" in text:
                    shutil.copy(figure, DOCS / "images")
