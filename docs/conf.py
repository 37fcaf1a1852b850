"""Sphinx's settings for the documentation site. contributing.md has the command."""

import inspect
import re
from pathlib import Path
from typing import Any

from numpydoc.xref import DEFAULT_LINKS
from sphinx.application import Sphinx

import eigenpanel

DOCS = Path(__file__).parent
EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (eigenpanel, eigenpanel.simulate)
    for name in module.__all__
    if callable(getattr(module, name))
}

project = "eigenpanel"
author = "The eigenpanel developers"
release = eigenpanel.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_update_mathjax = False  # its settings suit only some versions of MathJax
default_role = "literal"  # docstrings mark code with single backticks, as Markdown does
smartquotes = False  # a prime, as in X'X, is no quotation mark
autodoc_typehints = "none"  # the docstrings give the types
numpydoc_show_class_members = False
numpydoc_xref_param_type = True  # link the names of our own classes, and no other word
numpydoc_xref_aliases = {word: word for word in DEFAULT_LINKS} | {
    name: f"eigenpanel.{name}" for name in eigenpanel.__all__
}
numpydoc_xref_ignore = "all"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"eigenpanel {release}"
html_show_copyright = False
html_copy_source = False


def reference_page(path: str, value: Any) -> str:
    title = path.removeprefix("eigenpanel.")
    page = f"{title}\n{'=' * len(title)}\n\n"
    if inspect.isfunction(value):
        return f"{page}.. autofunction:: {path}\n"
    if issubclass(value, Exception):
        return f"{page}.. autoexception:: {path}\n"
    options = ":members:", ":inherited-members: Mapping", ":special-members: __call__"
    return f"{page}.. autoclass:: {path}\n" + "".join(f"   {option}\n" for option in options)


def write_reference(app: Sphinx) -> None:
    """Write a page for each exported class and function into api/."""
    folder = DOCS / "api"
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.rst"):
        old.unlink()
    for path, value in EXPORTS.items():
        (folder / f"{path}.rst").write_text(reference_page(path, value), "utf-8")


def link_reference(app: Sphinx, page: str, source: list[str]) -> None:
    """Each name in reference.md leads to its page. They are listed in the order of its tasks."""
    if page != "reference":
        return
    listed: dict[str, None] = {}

    def link(name: re.Match[str]) -> str:
        if (path := f"eigenpanel.{name[1]}") not in EXPORTS:
            return name[0]
        listed[f"api/{path}"] = None
        return f"[{name[0]}](api/{path}.rst)"

    linked = re.sub(r"(?<!\[)`([\w.]+)`(?!\])", link, source[0])
    source[0] = linked + "\n".join(["", "```{toctree}", ":hidden:", "", *listed, "```"])


def hide_private_constructor(
    app: Sphinx, kind: str, name: str, value: Any, *_: Any
) -> tuple[str, None] | None:
    """Results are made by `fit`, so their docstrings describe no parameters."""
    is_private = kind == "class" and "Parameters\n" not in value.__doc__
    return ("", None) if is_private else None


def put_readme_in_front(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        readme = (DOCS.parent / "README.md").read_text("utf-8")
        moved = re.sub(r"\]\((?!https?:|#)", "](../", readme).replace("](../docs/", "](")
        source[0] = f"{moved}\n{source[0]}"


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_reference)
    app.connect("autodoc-process-signature", hide_private_constructor, priority=0)
    app.connect("source-read", put_readme_in_front)
    app.connect("source-read", link_reference)
