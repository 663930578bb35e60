"""The options as type checkers, editors and ``help`` see them.

A type checker cannot read keywords off an options class, so their names and types are repeated
here, and a test keeps the two equal. Defaults and meanings come from the declarations alone.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, Literal, TextIO, TypedDict, TypeVar, get_args

import attrs
import numpy as np

from lsqsolve._help import keyword_rank, with_grouped_keywords
from lsqsolve.solvers._declaring import declarations

_F = TypeVar("_F", bound=Callable[..., Any])

Real = float | np.floating[Any] | np.integer[Any]
Whole = int | np.integer[Any]


class _Keywords(TypedDict, total=False):
    xtol: Real | None
    least_singular_value: Real
    unit_vectors: bool | None
    itmax: Whole | None
    itmin: Whole
    time_limit: Real | None
    ctest: int
    itn_test: Whole | None
    history: bool
    print_level: int
    prefix: str
    print_gap: int
    start_print: int | None
    stop_print: int | None
    reorthogonalise: Whole | Literal["auto"]
    local_size: Whole
    check_products: bool
    dtype: Any
    space: Any
    out: TextIO | None


class ToleranceKeywords(_Keywords, total=False):
    atol: Real | None
    btol: Real | None
    conlim: Real


class DampedKeywords(ToleranceKeywords, total=False):
    damp: Real


class LsmrKeywords(DampedKeywords, total=False):
    x0: Any


class LsqrKeywords(LsmrKeywords, total=False):
    wantse: bool


class TwoPassKeywords(_Keywords, total=False):
    stop_relative: Real | None
    stop_absolute: Real | None
    fraction_opt: Real
    bitmax: Whole | None
    extra_vectors: Whole | None


class LstrKeywords(TwoPassKeywords, total=False):
    steihaug_toint: bool
    itmax_on_boundary: Whole | None


class AnyKeywords(LsqrKeywords, LstrKeywords, total=False):
    """Those of all the solvers, for the methods that they share."""


@attrs.frozen
class _Shown:
    name: str
    annotation: Any
    default: Any
    meaning: str

    def parameter(self) -> inspect.Parameter:
        kind = inspect.Parameter.KEYWORD_ONLY
        return inspect.Parameter(self.name, kind, default=self.default, annotation=self.annotation)

    def entry(self) -> str:
        kind = _in_words(self.annotation)
        default = self.default.value if hasattr(self.default, "value") else self.default
        meaning = textwrap.fill(self.meaning, 88, initial_indent="    ", subsequent_indent="    ")
        return f"{self.name} : {kind}, default {default!r}\n{meaning}"


def _in_words(annotation: Any) -> str:
    if parts := get_args(annotation):  # a union, or a literal
        return " or ".join(map(_in_words, parts))
    name: str = getattr(annotation, "__name__", repr(annotation))
    return {"NoneType": "None", "Any": "object"}.get(name, name)


# These say how a solver is set up, and are not kept among its options.
_GUESS = _Shown("x0", Any, None, "A guess at x. The damping stays on ‖x‖, not on ‖x − x0‖.")
_SETUP = (
    _Shown("dtype", Any, None, "The working type, if it is not to follow from the data."),
    _Shown(
        "space", Any, None, "An `MPISpace` or a `Space`, for vectors that are not plain arrays."
    ),
    _Shown("out", TextIO | None, None, "Where to print. None means the standard output."),
)


def _shown(kind: Any, defaults: dict[str, Any]) -> list[_Shown]:
    """The options, those of the most special class first."""
    declared = declarations(kind)
    names = [name for base in kind.__mro__ for name in inspect.get_annotations(base)]
    types = {field.name: field.type for field in attrs.fields(kind)}
    options = [
        _Shown(
            name, types[name], defaults.get(name, declared[name].default), declared[name].meaning
        )
        for name in dict.fromkeys(names)
        if name in declared
    ]
    return [*[_GUESS] * ("damp" in declared), *options, *_SETUP]


def showing_options(kind: type, **defaults: Any) -> Callable[[_F], _F]:
    """Spell out the ``**options`` of a function or class, in its signature and its docstring.

    Parameters that it names itself are left as they are. `defaults` are those that it overrides.
    """

    def decorate(target: _F) -> _F:
        function: Any = vars(target)["__init__"] if isinstance(target, type) else target
        signature = inspect.signature(function)
        named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        shown = [item for item in _shown(kind, defaults) if item.name not in signature.parameters]
        parameters = [*named, *(item.parameter() for item in shown)]
        keywords = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY}
        parameters.sort(key=lambda p: keyword_rank(p.name) * (p.name in keywords))
        function.__signature__ = signature.replace(parameters=parameters)

        entries = "\n".join(item.entry() for item in shown)
        spelt_out = re.sub(
            r"^( *)\*\*options$",
            lambda line: textwrap.indent(entries, line[1]),
            target.__doc__ or "",
            flags=re.MULTILINE,
        )
        target.__doc__ = with_grouped_keywords(spelt_out, keywords)
        return target

    return decorate
