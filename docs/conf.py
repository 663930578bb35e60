"""Sphinx's settings. Build the site with ``sphinx-build -W docs build/site``."""

import sys
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS

import lsqsolve

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "lsqsolve"
release = lsqsolve.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    # These four are in _site.
    "keyword_groups",
    "reference_pages",
    "linked_names",
    "formulas",
]

# Only Markdown that a code host also understands.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

add_module_names = False
default_role = "py:obj"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
# Types link to our own classes. numpydoc's links to Python's would need the network.
numpydoc_xref_aliases = {name: f"``{name}``" for name in DEFAULT_LINKS} | {
    name: f"lsqsolve.{name}" for name in lsqsolve.__all__ if name[0].isupper()
}
smartquotes = False  # the descriptions of options quote Python strings
toc_object_entries_show_parents = "hide"

# On these pages `lsqr` is often another module's function.
pages_without_linked_names = ["autodiff", "moving"]

html_theme = "furo"
html_title = f"lsqsolve {release}"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_math_renderer = "formulas"
html_show_copyright = False
