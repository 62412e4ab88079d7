"""The Sphinx configuration of the manual. `make docs` builds it into out/docs, and any warning fails the build."""

import json
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx

from rdcs.common import VERSION

project = "rdcs"
release = VERSION
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "qe"  # quotes and ellipses, but no dashes, which would garble --flag
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
maximum_signature_line_length = 100
html_theme = "furo"
html_title = f"rdcs {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
templates_path = ["templates"]

_PASSAGES = (nodes.title, nodes.paragraph, nodes.row, nodes.literal_block)


def _write_formula(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script or font from a network."""
    block = isinstance(node, nodes.math_block)
    markup = tex2mathml(node.astext(), as_block=block)
    # Browsers stretch a double bar to the height of the whole formula, or draw it as the sign for "parallel".
    markup = re.sub(r"<m[oi][^>]*>[‖∥]</m[oi]>", '<mo stretchy="false" lspace="0" rspace="0">‖</mo>', markup)
    writer.body.append(f'<div class="formula">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def _name_flag_rows(app: Sphinx, doctree: nodes.document) -> None:
    """Give each flag's row in the reference an address of its own, such as #rdcs-measure-bits."""
    for section in doctree.findall(nodes.section) if app.env.docname == "flags" else ():
        for row in section.findall(nodes.row) if section.parent is not doctree else ():
            if flag := re.match(r"--[\w-]+", row.astext()):
                row["ids"].append(section["ids"][0] + flag[0][1:])


def _write_passages(app: Sphinx, error: Exception | None) -> None:
    """Write every paragraph and table row into a script for `static/search.js`.

    Sphinx's own search fetches its excerpts, which a page on a disk may not do, and splits --max-iter into words.
    """
    if error or app.builder.format != "html":
        return
    passages = []
    for name in sorted(app.env.found_docs):
        for node in app.env.get_doctree(name).findall(lambda node: isinstance(node, _PASSAGES)):
            if isinstance(node.parent, nodes.entry):
                continue
            section = node.parent
            while section.parent and not isinstance(section, nodes.section):
                section = section.parent
            titles = dict.fromkeys([app.env.titles[name].astext(), section[0].astext()])
            address = f"{name}.html#{next(iter(node['ids'] or section.get('ids', [])), '')}"
            passages.append([address, " > ".join(titles), " ".join(node.astext().split())])
    Path(app.outdir, "_static", "passages.js").write_text(f"const PASSAGES = {json.dumps(passages)};", encoding="ascii")


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _name_flag_rows)
    app.connect("build-finished", _write_passages)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
