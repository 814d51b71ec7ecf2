"""The Markdown extension that lets the manual's pages also read well as plain files.

Formulas become MathML, which a browser shows without a script. The scripts that pages link to lie
outside this folder, so the page scripts.md lists their code, and the links lead there.
"""

import pathlib
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor

DOCS = pathlib.Path(__file__).parent
SCRIPT = re.compile(r"\]\(\.\./((?:examples|benchmarks)/[\w/]+)\.py\)")
# Code is matched too, so that a dollar sign in it stays one.
FORMULA = re.compile(r"^```math\n(.*?)^```$|^```.*?^```$|`[^`\n]*`|\$([^$\n]+)\$", re.M | re.S)


def listings() -> str:
    """A heading and a code block for each script that a page links to."""
    linked = {x for page in DOCS.glob("*.md") for x in SCRIPT.findall(page.read_text("utf-8"))}
    return "\n".join(
        f"## {name}.py\n\n````python\n{(DOCS.parent / f'{name}.py').read_text('utf-8')}````\n"
        for name in sorted(linked)
    )


def typeset(found: re.Match[str]) -> str:
    """The MathML of a match of `FORMULA`. Code comes back unchanged."""
    block, inline = found.groups()
    if block:
        formula = convert(block, display="block")
        return f'<div style="overflow: auto hidden; padding: 4px">{formula}</div>'
    # Markdown would take a bare <math> at the start of a line for a block.
    return f"<span>{convert(inline)}</span>" if inline else found[0]


class FormulasAndScripts(Preprocessor):
    """Typesets a page's formulas, and points its links to scripts at their listings."""

    def run(self, lines: list[str]) -> list[str]:
        """The page's lines, rewritten."""
        text = FORMULA.sub(typeset, "\n".join(lines))
        text = SCRIPT.sub(lambda link: f"](scripts.md#{link[1].replace('/', '')}py)", text)
        return re.sub("<!-- listings -->", lambda _: listings(), text).split("\n")


class Manual(Extension):
    """The extension that mkdocs.yml names."""

    def extendMarkdown(self, md: Markdown) -> None:
        """Run before the fenced blocks are set aside, which happens at priority 25."""
        md.preprocessors.register(FormulasAndScripts(md), "formulas_and_scripts", 35)
