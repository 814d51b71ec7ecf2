"""What MkDocs needs to build pages that also read well as plain files.

Formulas become MathML, which a browser shows without a script. The scripts that pages link to,
outside this folder, get pages of their own.
"""

import pathlib
import re

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = pathlib.Path(__file__).parents[1]
SCRIPT = re.compile(r"\]\(\.\./((?:examples|benchmarks)/\w+)\.py\)")
# Code is matched too, so that a dollar sign in it stays one.
FORMULA = re.compile(r"^```math\n(.*?)^```$|^```.*?^```$|`[^`\n]*`|\$([^$\n]+)\$", re.M | re.S)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each script that is linked to."""
    linked = {
        x for page in files.documentation_pages() for x in SCRIPT.findall(page.content_string)
    }
    for name in sorted(linked):
        text = f"# {name}.py\n\n````python\n{(ROOT / f'{name}.py').read_text('utf-8')}````\n"
        unlisted = InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, f"{name}.md", content=text, inclusion=unlisted))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point those links at their pages, and typeset the formulas."""

    def typeset(found: re.Match[str]) -> str:
        block, inline = found.groups()
        if block:
            formula = convert(block, display="block")
            return f'<div style="overflow: auto hidden; padding: 4px">{formula}</div>'
        # Markdown would take a bare <math> at the start of a line for a block.
        return f"<span>{convert(inline)}</span>" if inline else found[0]

    return FORMULA.sub(typeset, SCRIPT.sub(r"](\1.md)", markdown))
