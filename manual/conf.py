"""Sphinx's settings. The site is the README, docs/ and notebooks/ as they are, and loads nothing from the network."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "coilbench"
copyright = "the coilbench authors"
extensions = ["myst_nb"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "bench", "build", "results", "tests"]
highlight_language = "none"
smartquotes = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_math_renderer = "mathml"
# The excerpts are fetched, which a browser forbids in a page that was opened as a file.
html_show_search_summary = False


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """The README's tables of pages are the site's menu, with a group for each heading under "Manual"."""
    if name != root_doc:
        return
    listing = source[0].partition("\n## Manual\n")[2].partition("\n## ")[0]
    for group in listing.split("\n### ")[1:]:
        caption = group.splitlines()[0]
        entries = [f"{title} <{path}>" for title, path in re.findall(r"^\| \[(.+?)\]\((.+?)\)", group, re.MULTILINE)]
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```", ""])


def write_formula(writer: HTML5Translator, node: nodes.Element) -> None:
    """As MathML, which browsers typeset with no script."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def add_index_page(app: Sphinx, failure: Exception | None) -> None:
    if failure is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index_page)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
