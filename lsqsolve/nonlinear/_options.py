"""The options of a nonlinear fit. Those that mean what they do in a linear solve are borrowed."""

from typing import Any, Literal, TextIO, TypedDict

from attrs import frozen

from lsqsolve._arguments import count, flag, positive, real_number, whole_number
from lsqsolve.nonlinear._loss import LOSSES
from lsqsolve.nonlinear._region import REGIONS
from lsqsolve.protocol import ConvergenceTest
from lsqsolve.solvers._declaring import Check, declarations, make_options, option, optional
from lsqsolve.solvers._keywords import Real, Whole
from lsqsolve.solvers._options import Options


def _one_of(*choices: str | None) -> Check:
    def check(value: Any, name: str) -> Any:
        if not (isinstance(value, str | None) and value in choices):
            listed = " or ".join("None" if each is None else f'"{each}"' for each in choices)
            raise ValueError(f"{name} must be {listed}, not {value!r}")
        return value

    return check


def _borrowed(name: str, meaning: str | None = None) -> Any:
    linear = declarations(Options)[name]
    return option(linear.default, linear.check, meaning or linear.meaning, linear.role)


@frozen(eq=False, repr=False, kw_only=True)
class NlsOptions:
    method: str = option(
        "trust-region",
        _one_of(*REGIONS),
        '"trust-region" bounds each step, and "cubic" penalises the cube of its length.',
        "problem",
    )
    loss: str | None = option(
        None,
        _one_of(None, *LOSSES),
        '"huber", "soft_l1" or "cauchy" lets residuals beyond loss_scale count for less than their '
        "squares, as SciPy's loss does.",
        "problem",
    )
    loss_scale: float = option(
        1.0, positive, "The size of a weighted residual at which outliers begin.", "problem"
    )
    first_step: float = option(
        1.0, positive, "The longest first step, as a multiple of the length of x0.", "problem"
    )
    xtol: float | None = option(
        None,
        optional(real_number),
        "Converge once the Gauss-Newton step changes no variable by more than this share of it. "
        "None means eps^0.8.",
    )
    ftol: float | None = option(
        None,
        optional(real_number),
        "Converge once that step promises no more than this share of ‖r‖². None means eps^1.5.",
    )
    stop_absolute: float = option(
        0.0, real_number, "Converge once ‖Jᵀr‖ is below this. It depends on your units."
    )
    itmax: int | None = option(
        None, optional(whole_number), "The most accepted steps. None means 2000."
    )
    max_evaluations: int | None = option(
        None, optional(count), "The most evaluations of the residual."
    )
    max_products: int | None = option(
        None, optional(whole_number), "The most products with J and Jᵀ."
    )
    time_limit: float | None = _borrowed("time_limit")
    ctest: ConvergenceTest = _borrowed(
        "ctest", "3 applies the tolerances. With 1 or 2, you stop the fit at a ``TEST``."
    )
    itn_test: int | None = _borrowed(
        "itn_test", "Accepted steps between ``TEST`` actions. None means 1, or none if ctest is 3."
    )
    check_jacobian: bool = option(
        True, flag, "Whether to compare the last Jacobian with a finite difference."
    )
    check_products: bool = _borrowed("check_products")
    tabulate: bool = option(
        True,
        flag,
        "Whether J may be kept as a dense matrix, where that saves products or time.",
        "storage",
    )
    reorthogonalise: int | Literal["auto"] = option(
        "auto",
        declarations(Options)["reorthogonalise"].check,
        "As for the linear solvers, in each subproblem but the very small ones.",
        "storage",
    )
    extra_vectors: int | None = option(
        None,
        optional(whole_number),
        "Basis vectors that a subproblem keeps, by which a rejected step costs no product. "
        "None keeps as many as fit in 256 MiB.",
        "storage",
    )
    history: bool = _borrowed("history")
    print_level: int = _borrowed("print_level", "1 prints a line for each iteration and a summary.")
    prefix: str = _borrowed("prefix")
    print_gap: int = _borrowed("print_gap")
    start_print: int | None = _borrowed("start_print")
    stop_print: int | None = _borrowed("stop_print")


class NlsControlKeywords(TypedDict, total=False):
    xtol: Real | None
    ftol: Real | None
    stop_absolute: Real
    itmax: Whole | None
    max_evaluations: Whole | None
    max_products: Whole | None
    time_limit: Real | None
    ctest: int
    itn_test: Whole | None
    check_jacobian: bool
    history: bool
    print_level: int
    prefix: str
    print_gap: int
    start_print: int | None
    stop_print: int | None


class NlsKeywords(NlsControlKeywords, total=False):
    method: Literal["trust-region", "cubic"]
    loss: Literal["huber", "soft_l1", "cauchy"] | None
    loss_scale: Real
    first_step: Real
    check_products: bool
    tabulate: bool
    reorthogonalise: Whole | Literal["auto"]
    extra_vectors: Whole | None
    dtype: Any
    space: Any
    out: TextIO | None


_FOR_SCIPY_USERS = {
    "max_nfev": "here it is called 'max_evaluations'",
    "x_scale": "here it is called 'inverse_scale'",
    "jac": "here it is called 'jacobian'",
    "gtol": "the tolerance on ‖Jᵀr‖ is called 'stop_absolute'",
    "f_scale": "here it is called 'loss_scale'",
    "sigma": "pass weights=1/sigma to nls, or divide the residual by it",
    "absolute_sigma": "pass variance=1 to nls for errors that rest on the weights alone",
    "diff_step": "each difference finds its own step. To choose it yourself, pass jacobian=",
    "jac_sparsity": "pass jacobian=, a function that returns a sparse matrix",
    "p0": "here it is called 'x0'",
    **dict.fromkeys(("args", "kwargs"), "bind them with a lambda or functools.partial"),
}


def checked_options(given: dict[str, Any], owner: str) -> NlsOptions:
    for name in given:
        if name in _FOR_SCIPY_USERS:
            raise TypeError(f"{owner} has no option {name!r}; {_FOR_SCIPY_USERS[name]}")
    return make_options(NlsOptions, given, owner)
