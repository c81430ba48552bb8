"""The manual as a site: ``sphinx-build -W docs build/site``. Neither building nor reading needs a network."""

import re

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "dpivot"
copyright = "The dpivot developers"
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "text"
html_theme = "furo"
html_math_renderer = "mathml"
html_copy_source = False


def add_menu(app, page, source):
    """The menu is the index: a section for each heading, and a page for each row under it.

    It is added here so that the index stays plain Markdown.
    """
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        heading = section.partition("\n")[0]
        pages = re.findall(r"^\| \[.+?\]\((.+?)\)", section, re.MULTILINE)
        if not pages:
            continue
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {heading}", *pages, "```", ""])


def write_formula(writer, node):
    """Browsers draw MathML themselves, so the site loads no script for its formulas."""
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        writer.body.append(f'<div class="math-wrapper" style="padding: 0.6em 0">{formula}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", add_menu)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
