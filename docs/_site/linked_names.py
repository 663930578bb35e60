"""A Sphinx extension that links a public name in backticks to its reference page.

The Markdown needs no link of its own, which on a code host would lead nowhere.
"""

from docutils import nodes
from reference_pages import public_names
from sphinx.addnodes import pending_xref


def _link_names(app, doctree) -> None:
    page = app.env.docname
    if page.startswith("api/") or page in app.config.pages_without_linked_names:
        return
    targets = public_names()
    for literal in list(doctree.findall(nodes.literal)):
        target = "lsqsolve." + literal.astext().removeprefix("lsqsolve.").removesuffix("()")
        if target in targets and type(literal.parent) is nodes.paragraph:
            link = pending_xref(refdomain="py", reftype="obj", reftarget=target, refdoc=page)
            link += literal.deepcopy()
            literal.replace_self(link)


def setup(app):
    app.add_config_value("pages_without_linked_names", [], "env")
    app.connect("doctree-read", _link_names)
    return {"parallel_read_safe": True}
