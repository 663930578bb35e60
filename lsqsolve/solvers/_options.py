"""The solvers' options, checked on construction. docs/reference.md says what each does."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar, cast

import attrs
from attrs import frozen

from lsqsolve._arguments import flag, real_number, whole_number
from lsqsolve.protocol import ConvergenceTest

Check = Callable[[Any, str], Any]


def _optional(check: Check) -> Check:
    return lambda value, name: None if value is None else check(value, name)


def _count(value: Any, name: str) -> int:
    return whole_number(value, name, 1)


def _positive(value: Any, name: str) -> float:
    return real_number(value, name, above=True)


def _order(value: Any, name: str) -> float:
    return real_number(value, name, 2.0)


def _fraction(value: Any, name: str) -> float:
    if real_number(value, name) > 1.0:
        raise ValueError(f"{name} must be at most 1, not {value}")
    return float(value)


def _ctest(value: Any, name: str) -> ConvergenceTest:
    if whole_number(value, name, 1) > 3:
        raise ValueError(f"{name} must be 1, 2 or 3, not {value}")
    return ConvergenceTest(value)


def _text(value: Any, name: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {value!r}")
    return value


def _option(default: Any, check: Check, role: str = "control") -> Any:
    """Declare an option with its default, its check and its role.

    A "problem" option says what is solved, and a "storage" option what is kept on the way.
    Neither can change when a solve is resumed. An "output" option may differ between MPI ranks.
    """
    return attrs.field(default=default, metadata={"check": check, "role": role})


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class Options:
    itmax: int | None = _option(None, _optional(whole_number))
    itmin: int = _option(0, whole_number)
    time_limit: float | None = _option(None, _optional(real_number))
    local_size: int = _option(0, whole_number, "storage")
    ctest: ConvergenceTest = _option(ConvergenceTest.SOLVER, _ctest)
    itn_test: int | None = _option(None, _optional(_count))
    check_products: bool = _option(True, flag, "storage")
    history: bool = _option(False, flag, "output")
    print_level: int = _option(0, whole_number, "output")
    prefix: str = _option("", _text, "output")
    print_gap: int = _option(1, _count, "output")
    start_print: int | None = _option(None, _optional(whole_number), "output")
    stop_print: int | None = _option(None, _optional(whole_number), "output")


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class DampedOptions(Options):
    damp: float = _option(0.0, real_number, "problem")
    atol: float | None = _option(None, _optional(real_number))
    btol: float | None = _option(None, _optional(real_number))
    conlim: float = _option(6.7e6, real_number)


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class LsqrOptions(DampedOptions):
    wantse: bool = _option(False, flag, "storage")


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class TwoPassOptions(Options):
    stop_relative: float | None = _option(None, _optional(real_number))
    stop_absolute: float = _option(0.0, real_number)
    fraction_opt: float = _option(1.0, _fraction)
    bitmax: int | None = _option(None, _optional(_count))
    extra_vectors: int | None = _option(0, _optional(whole_number), "storage")


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class LstrOptions(TwoPassOptions):
    radius: float = _option(attrs.NOTHING, _positive, "problem")
    steihaug_toint: bool = _option(False, flag)
    itmax_on_boundary: int | None = _option(None, _optional(whole_number))


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class LsrtOptions(TwoPassOptions):
    sigma: float = _option(attrs.NOTHING, _positive, "problem")
    p: float = _option(3.0, _order, "problem")


_O = TypeVar("_O", bound=Options)


@cache
def _metadata(kind: Any) -> dict[str, Mapping[str, Any]]:
    return {option.name: option.metadata for option in attrs.fields(kind)}


def checked(kind: Any, given: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """Return the given options as plain values of the right types."""
    known = _metadata(kind)
    for name in given:
        if name not in known:
            from difflib import get_close_matches

            hint = "".join(
                f"; did you mean {near!r}?" for near in get_close_matches(name, known, 1)
            )
            raise TypeError(f"{owner} has no option {name!r}{hint}")
    return {name: known[name]["check"](value, name) for name, value in given.items()}


def role_of(options: Options, name: str) -> str:
    return str(_metadata(cast(Any, type(options)))[name]["role"])


def changed(options: _O, changes: Mapping[str, Any], owner: str, roles: tuple[str, ...]) -> _O:
    """Return new options, where only those with the given roles may differ."""
    values = checked(type(options), changes, owner)
    for name, value in values.items():
        if role_of(options, name) not in roles and value != getattr(options, name):
            raise ValueError(
                f"{name} cannot change from {getattr(options, name)} to {value} in a solve that "
                "has begun: use restart() for a new radius, sigma or p, or else a new solver"
            )
    return attrs.evolve(options, **values)


def decisive(options: Options) -> dict[str, Any]:
    """The options that steer a solve, and so must be the same on every MPI rank."""
    known = _metadata(cast(Any, type(options)))
    return {name: getattr(options, name) for name in known if known[name]["role"] != "output"}
