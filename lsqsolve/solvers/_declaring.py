"""How an option is declared, checked and changed."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, Literal, TypeVar

import attrs

Check = Callable[[Any, str], Any]  # takes a value and its name, and returns a plain value

# A "problem" option says what is solved, and a "storage" option what is kept on the way. Neither
# can change when a solve is resumed. An "output" option may differ between MPI ranks.
Role = Literal["problem", "storage", "control", "output"]

_O = TypeVar("_O", bound=attrs.AttrsInstance)

# What SciPy, SPRAL and others call our options.
_OTHER_NAMES = {
    **dict.fromkeys(("iter_lim", "maxiter", "max_iter", "itnlim", "niter", "max_steps"), "itmax"),
    **dict.fromkeys(("show", "verbose", "disp"), "print_level"),
    **dict.fromkeys(("tol", "rtol"), "atol btol stop_relative ftol"),
    "calc_var": "wantse",
    "localSize": "local_size",
    "reorthogonalize": "reorthogonalise",
}


@attrs.frozen
class Declaration:
    default: Any
    check: Check
    meaning: str
    role: Role


def option(default: Any, check: Check, meaning: str, role: Role = "control") -> Any:
    """Declare a field of an options class."""
    declaration = Declaration(default, check, meaning, role)
    return attrs.field(default=default, metadata={Declaration: declaration})


def optional(check: Check) -> Check:
    return lambda value, name: None if value is None else check(value, name)


@cache
def declarations(kind: Any) -> dict[str, Declaration]:
    return {field.name: field.metadata[Declaration] for field in attrs.fields(kind)}


def checked(kind: type, given: Mapping[str, Any], owner: str) -> dict[str, Any]:
    known = declarations(kind)
    for name in given:
        if name not in known:
            raise TypeError(f"{owner} has no option {name!r}{_hint(name, known)}")
    return {name: known[name].check(value, name) for name, value in given.items()}


def _hint(name: str, known: Mapping[str, Any]) -> str:
    from difflib import get_close_matches

    if ours := [option for option in _OTHER_NAMES.get(name, "").split() if option in known]:
        return f"; here it is called {' or '.join(map(repr, ours))}"
    if name == "bounds":
        return "; for bounds on x, use blls or BLLS"
    if name in ("wantse", "calc_var"):
        return "; only LSQR and lsqr estimate standard errors, with wantse=True"
    return "".join(f"; did you mean {near!r}?" for near in get_close_matches(name, known, 1))


def make_options(kind: type[_O], given: Mapping[str, Any], owner: str) -> _O:
    """Check a caller's keywords, and give the rest their defaults."""
    return kind(**checked(kind, given, owner))


def changed(options: _O, changes: Mapping[str, Any], owner: str, roles: tuple[Role, ...]) -> _O:
    """Return new options, where only those with the given roles may differ."""
    values = checked(type(options), changes, owner)
    for name, value in values.items():
        if role_of(options, name) not in roles and value != getattr(options, name):
            raise ValueError(
                f"{name} cannot change from {getattr(options, name)} to {value} in a solve that "
                "has begun: use restart() for a new radius, sigma, p or noise, or else a new solver"
            )
    return type(options)(**attrs.asdict(options) | values)


def role_of(options: object, name: str) -> Role:
    kind: Any = type(options)
    return declarations(kind)[name].role


def decisive(options: attrs.AttrsInstance) -> dict[str, Any]:
    """The options that steer a solve, and so must be the same on every MPI rank."""
    values = attrs.asdict(options)
    return {name: value for name, value in values.items() if role_of(options, name) != "output"}
