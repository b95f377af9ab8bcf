"""Builds the manual as a site. Its source is the repository, so that the notebooks are pages too.

The pages are plain Markdown, with no directives. The navigation, the docstrings and their links are added here.
"""

import inspect
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import fem

project, release, author = "mixfem", fem.__version__, "The mixfem developers"
copyright = author
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
root_doc = "docs/index"
include_patterns = ["docs/**.md", "notebooks/*.ipynb"]
exclude_patterns = ["build", ".*"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks are stored with their output, and the tests run them
nb_merge_streams = True
smartquotes_action = "D"  # dashes only: a quoted name must stay as it is typed

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types, with the arrays' shapes
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_google_docstring, napoleon_use_ivar, napoleon_use_rtype = False, True, False
napoleon_use_param = False  # or else a line for several parameters is repeated for each
maximum_signature_line_length = 100

html_theme, html_title = "furo", f"mixfem {release}"
html_static_path, html_css_files = ["style.css"], ["style.css"]
html_copy_source = False

NAMES = re.compile(r"^Names: (.*?)\.$", re.DOTALL | re.MULTILINE)
LISTED = re.compile(r"^\| \[[^]]*\]\(([^)]+)\)", re.MULTILINE)
PUBLIC = [
    name
    for page in Path(__file__).parent.glob("reference/api-*.md")
    for names in NAMES.findall(page.read_text(encoding="utf-8"))
    for name in re.findall(r"`(.*?)`", names)
]
# What stands for a public name in the text. A short name must be that of a class.
TARGETS = {name: name for name in PUBLIC} | {name.partition(".")[2]: name for name in PUBLIC if name.count(".") > 1}
TARGETS |= {own: name for name in PUBLIC if (own := name.rpartition(".")[2])[0].isupper()}


def navigation(text: str) -> Iterator[str]:
    """A page's tables of links, each as a part of the sidebar."""
    for title, part in [("", text)] if "\n## " not in text else re.findall(r"(?s)\n## (.*?)\n(.*?)(?=\n## |$)", text):
        caption = f":caption: {title}\n" if title else ""
        yield "\n```{toctree}\n:hidden:\n" + caption + "\n" + "\n".join(LISTED.findall(part)) + "\n```\n"


def directive(name: str) -> str:
    value = pkgutil.resolve_name(name.replace(".", ":", 1))  # the function `estimate`, and not its module
    module, _, own = name.rpartition(".")
    if inspect.ismodule(value):
        return f".. automodule:: {name}"
    if inspect.isclass(value) and issubclass(value, Exception):
        return f".. autoexception:: {name}\n   :show-inheritance:"
    if inspect.isclass(value):
        return f".. autoclass:: {name}\n   :members:\n   :inherited-members: object, tuple"
    if inspect.isroutine(value):
        return f".. autofunction:: {name}"
    return f".. py:data:: {own}\n   :module: {module}\n\n   {description(name, value)}"


def description(name: str, value: object) -> str:
    """A constant has no docstring of its own."""
    if isinstance(value, fem.Measure):
        over = {"dx": "the cells", "ds": "the boundary", "dS": "the interior facets", "dK": "each cell's own boundary"}
        return f"The :class:`fem.Measure` of {over[name.rpartition('.')[2]]}."
    return f"It is ``{value!r}``."


def add_directives(app: Sphinx, page: str, source: list[str]) -> None:
    def docstrings(names: re.Match[str]) -> str:
        return "```{eval-rst}\n" + "\n\n".join(map(directive, re.findall(r"`(.*?)`", names[1]))) + "\n```"

    if page in ("docs/index", "docs/course"):
        source[0] += "".join(navigation(source[0]))
    elif page.startswith("docs/reference/api-"):
        source[0] = NAMES.sub(docstrings, source[0])


def keep_formulas(app: Sphinx, kind: str, name: str, value: object, options: Any, lines: list[str]) -> None:
    """In a docstring, |u| is a magnitude and *shape is Python. Neither is markup of reStructuredText."""
    marks = re.compile(r"(`+.*?`+|^\*+\w|, \*+\w+$)|[|*]")  # all but code and the names of parameters
    lines[:] = [marks.sub(lambda found: found[1] or "\\" + found[0], line) for line in lines]


def hide_private_parameters(
    app: Sphinx, kind: str, name: str, value: object, options: Any, signature: str | None, result: str | None
) -> tuple[str | None, str | None]:
    return signature and re.sub(r"(, )?\b_\w+(=(\(\)|[^,)]*))?", "", signature), result


def link_names(app: Sphinx, tree: nodes.document) -> None:
    """Code such as `fem.curve` or `Flow` links to its docstring."""
    for link in list(tree.findall(addnodes.pending_xref)):
        # A type such as "ndarray, shape (dofs,)" holds words that are also the names of attributes.
        if link.get("refspecific") and link["reftarget"] not in TARGETS:
            link.replace_self(link.children)
    unlinked = nodes.reference | addnodes.pending_xref | nodes.title | addnodes.desc_signature
    for code in list(tree.findall(nodes.literal)):
        if (target := TARGETS.get(code.astext().partition("(")[0])) and not isinstance(code.parent, unlinked):
            link = addnodes.pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=target)
            code.replace_self(link)


def add_front_door(app: Sphinx, error: Exception | None) -> None:
    if not error and app.builder.format == "html":
        (Path(app.outdir) / "index.html").write_text(f'<meta http-equiv="refresh" content="0; url={root_doc}.html">\n')


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_directives)
    app.connect("autodoc-process-docstring", keep_formulas, priority=400)  # before Napoleon adds its markup
    app.connect("autodoc-process-signature", hide_private_parameters)
    app.connect("doctree-read", link_names)
    app.connect("build-finished", add_front_door)
