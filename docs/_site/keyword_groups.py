"""A Sphinx extension that makes a heading of each title among a docstring's parameters."""

from lsqsolve._help import KEYWORD_GROUPS

_AS_NUMPYDOC_WRITES = {f"    **{title}:**": title for title in KEYWORD_GROUPS}


def _make_headings(app, what, name, thing, options, lines) -> None:
    for i in reversed(range(len(lines))):
        if title := _AS_NUMPYDOC_WRITES.get(lines[i]):
            lines[i : i + 2] = [f":{title}:"]  # the second line is its empty description


def setup(app):
    app.connect("autodoc-process-docstring", _make_headings, priority=600)  # after numpydoc
    return {"parallel_read_safe": True}
