"""A Sphinx extension that writes a page into docs/api for every public name."""

import enum
import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path

MODULES = [
    "lsqsolve",
    "lsqsolve.autodiff",
    "lsqsolve.spaces",
    "lsqsolve.compat.scipy",
    "lsqsolve.compat.galahad.lstr",
    "lsqsolve.compat.galahad.lsrt",
    "lsqsolve.compat.nag",
    "lsqsolve.cli",
]

# Classes that have no public name, and so are described on the page of what returns them.
_RETURNED = {
    "lsqsolve.nls": "lsqsolve.nonlinear._function.NlsResult",
    "lsqsolve.NLS": "lsqsolve.nonlinear._info.NlsInfo",
}

# A step object's members, in the order in which a caller meets them. Any others follow.
_FIRST = ["step", "action", "u", "v", "x", "status", "info", "stop", "resume", "restart"]


def public_names() -> dict[str, object]:
    """Each public class and function under its full name."""
    modules = map(importlib.import_module, MODULES)
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name))
    }


def pages() -> dict[str, str]:
    """The text of each page, under the name of its file."""
    names = public_names()
    texts = {f"{_stem(name)}.rst": _page(name, thing) for name, thing in names.items()}
    for module in MODULES:
        own = [name for name in names if name.rpartition(".")[0] == module]
        texts[f"{module}.rst"] = _module_page(module, own)
    return texts


def _stem(name: str) -> str:
    """LSQR and lsqr need different files even where the file system ignores case."""
    return f"{name}-class" if name.rpartition(".")[2].isupper() else name


def _title(text: str) -> str:
    return f"{text}\n{'=' * len(text)}\n"


def _module_page(module: str, names: list[str]) -> str:
    lines = [_title(module), f".. automodule:: {module}\n", ".. autosummary::\n   :nosignatures:\n"]
    lines += [f"   {name.rpartition('.')[2]}" for name in names]
    lines += ["\n.. toctree::\n   :hidden:\n", *(f"   {_stem(name)}" for name in names)]
    return "\n".join(lines) + "\n"


def _page(full_name: str, thing: object) -> str:
    module, _, name = full_name.rpartition(".")
    lines = [_title(name), f"``from {module} import {name}``\n"]
    lines += [f".. currentmodule:: {module}\n", *_directives(name, thing)]
    if returned := _RETURNED.get(full_name):
        home, _, kind = returned.rpartition(".")
        lines += [f"\n.. currentmodule:: {home}\n", f".. autoclass:: {kind}()"]
    return "\n".join(lines) + "\n"


def _directives(name: str, thing: object) -> Iterator[str]:
    if not inspect.isclass(thing):
        yield f".. autofunction:: {name}"
    elif issubclass(thing, BaseException):
        yield f".. autoexception:: {name}\n   :show-inheritance:"
    elif issubclass(thing, enum.Enum):
        yield f".. autoclass:: {name}()\n   :members:\n   :undoc-members:"
        yield "   :member-order: bysource"
    else:
        yield f".. autoclass:: {name}\n"
        for member in _members(thing):
            is_property = isinstance(getattr(thing, member), property)
            yield f"   .. auto{'property' if is_property else 'method'}:: {member}"


def _members(kind: type) -> list[str]:
    ours = [base for base in kind.__mro__ if base.__module__.startswith("lsqsolve")]
    names = [
        name
        for name in dict.fromkeys(name for base in ours for name in vars(base) if name[0] != "_")
        if inspect.isroutine(member := getattr(kind, name)) or isinstance(member, property)
    ]
    return [name for name in _FIRST if name in names] + [n for n in names if n not in _FIRST]


def _write(app, config) -> None:
    folder, texts = Path(app.srcdir, "api"), pages()
    folder.mkdir(exist_ok=True)
    for path in folder.glob("*.rst"):
        if path.name not in texts:
            path.unlink()
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")


def setup(app):
    app.connect("config-inited", _write)
    return {"parallel_read_safe": True}
