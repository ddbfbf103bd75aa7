"""Typeset ``$...$`` and ``$$...$$`` as MathML, which browsers show without scripts or web fonts."""

import re
import textwrap

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_CODE_OR_MATH = re.compile(
    r"``.+?``|^(?P<indent> *)\$\$(?P<block>.+?)\$\$|\$(?P<inline>[^\s$][^$]*?)(?<!\s)\$",
    re.DOTALL | re.MULTILINE,
)


def _as_rest(found: re.Match[str]) -> str:
    if found["block"]:
        tex = " ".join(found["block"].split())
        return textwrap.indent(f"\n.. math::\n\n   {tex}\n", found["indent"])
    return rf"\ :math:`{found['inline']}`\ " if found["inline"] else found[0]


def _read_docstring(*arguments: list[str]) -> None:
    lines = arguments[-1]
    lines[:] = _CODE_OR_MATH.sub(_as_rest, "\n".join(lines)).split("\n")


def _write(html: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    is_block = isinstance(node, nodes.math_block)
    tex = node.astext().replace("{aligned}", "{align*}")
    markup = convert(tex, display="block" if is_block else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", markup):
        logging.getLogger(__name__).warning("cannot typeset %s", unknown[0], location=node)
    if "{align*}" in tex:
        markup = markup.replace("<mtable", '<mtable class="aligned"', 1)
    html.body.append(f'<div class="equation">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Sphinx's entry point."""
    app.connect("autodoc-process-docstring", _read_docstring, priority=400)  # before napoleon
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
