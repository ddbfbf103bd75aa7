"""Link public names to the reference wherever they stand, and warn of names that do not exist."""

import builtins
import pkgutil
import re
import sys
from contextlib import suppress
from operator import attrgetter

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

_log = logging.getLogger(__name__)
# A plain word, such as `step`, is as often a setting or an argument as the function.
_UNMISTAKABLE = re.compile(r"olfnet(\.\w+)+|[A-Z]\w*[a-z]\w*(\.\w+)?|[a-z]+(_[a-z0-9]+)+")


def _link(app: Sphinx, page: str, name: str, text: nodes.Element) -> nodes.reference | None:
    """A link to the one public object of that name, whichever package has it."""
    found = [
        entry
        for path, entry in app.env.domains["py"].objects.items()
        if f".{path}".endswith(f".{name}")
        and (entry.objtype in ("class", "exception", "function", "data") or "." in name)
    ]
    if len({entry.node_id for entry in found}) != 1:
        return None
    return make_refnode(app.builder, page, found[0].docname, found[0].node_id, text)


def _exists(name: str, in_class: str | None = None) -> bool:
    """Whether the name stands for something, which may be private or another library's."""
    with suppress(ImportError, AttributeError, ValueError):
        pkgutil.resolve_name(name)
        return True
    modules = [module for path, module in sys.modules.items() if path.startswith("olfnet")]
    for module in (builtins, *modules):
        for path in (name, f"{in_class}.{name}"):
            with suppress(AttributeError):
                attrgetter(path)(module)
                return True
    return False


def _resolve(
    app: Sphinx, env: BuildEnvironment, node: addnodes.pending_xref, text: nodes.Element
) -> nodes.reference | None:
    if node.get("refdomain") != "py":
        return None
    name, is_role = node["reftarget"], isinstance(text, nodes.literal)  # else it is a type
    link = _link(app, node.get("refdoc", env.docname), name, text)
    if link is None and is_role and not _exists(name, node.get("py:class")):
        _log.warning("there is no %s", name, location=node)
    return link


def _link_code(app: Sphinx, tree: nodes.document, page: str) -> None:
    for code in list(tree.findall(nodes.literal)):
        name = code.astext()
        if isinstance(code.parent, nodes.reference | nodes.title):
            continue
        if not page.startswith("reference/") and _UNMISTAKABLE.fullmatch(name):
            if link := _link(app, page, name, code.deepcopy()):
                code.replace_self(link)
            elif name.startswith("olfnet.") and not _exists(name):
                _log.warning("there is no %s", name, location=code)


def setup(app: Sphinx) -> None:
    """Sphinx's entry point."""
    app.connect("missing-reference", _resolve)
    app.connect("doctree-resolved", _link_code)
