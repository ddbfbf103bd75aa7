"""Make the README the front page, and its table of pages the navigation."""

import re
from pathlib import Path

from sphinx.application import Sphinx


def _read(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = re.sub(r"\]\(\.\./README\.md", "](index.md", source[0])
    if page != "index":
        return
    file = Path(app.srcdir).parent / "README.md"
    app.env.note_dependency(file)
    readme = file.read_text("utf-8")
    listed = re.findall(r"\]\(docs/([\w/-]+)\.\w+\)", readme.rpartition("\n## Docs\n")[2])
    others = sorted(name for name in app.env.found_docs if not name.startswith("reference/"))
    pages = "\n".join(name for name in dict.fromkeys([*listed, *others]) if name != "index")
    from_docs = re.sub(r"\]\((?![a-z]+:|#)", "](../", readme).replace("](../docs/", "](")
    source[0] = f"{from_docs}\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n"


def setup(app: Sphinx) -> None:
    """Sphinx's entry point."""
    app.connect("source-read", _read)
    app.connect("env-get-outdated", lambda *_: ["index"])  # a page may have been added
