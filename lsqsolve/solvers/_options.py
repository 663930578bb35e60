"""The solvers' options: each with its default, its check, its meaning and its role."""

from typing import Any, ClassVar, Literal

from attrs import NOTHING, frozen

from lsqsolve._arguments import count, flag, positive, real_number, whole_number
from lsqsolve.krylov._secular import Rule
from lsqsolve.methods.rules._ball import Ball
from lsqsolve.methods.rules._discrepancy import Discrepancy
from lsqsolve.methods.rules._fixed import Fixed
from lsqsolve.methods.rules._penalty import Penalty
from lsqsolve.protocol import ConvergenceTest
from lsqsolve.solvers._declaring import option, optional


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


def _count_or_auto(value: Any, name: str) -> int | str:
    if isinstance(value, str) and value == "auto":
        return value
    if isinstance(value, str | bool):
        raise (ValueError if isinstance(value, str) else TypeError)(
            f'{name} must be a number of vectors or "auto", not {value!r}'
        )
    return whole_number(value, name)


def _text(value: Any, name: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {value!r}")
    return value


@frozen(eq=False, repr=False, kw_only=True)
class Options:
    """What all linear solvers take. A subclass also says what kind of problem is solved."""

    # Whether the caller fixes the damping. Then a change of variables is a preconditioner, which
    # leaves the problem as it is, and there may be a penalty and a guess.
    has_fixed_damp: ClassVar[bool] = False
    has_bounds: ClassVar[bool] = False
    scaling_name: ClassVar[str] = "inverse_scale"

    xtol: float | None = option(
        None, optional(positive), "Converge only once ``info.x_error`` is at most this times ‖x‖."
    )
    least_singular_value: float = option(
        0.0,
        real_number,
        "A lower bound on the least nonzero singular value of A. Without damping, ``x_error`` "
        "and ``xtol`` need it.",
    )
    itmax: int | None = option(
        None,
        optional(whole_number),
        "The most iterations in a pass. None means max(100, 20·min(m, n)).",
    )
    itmin: int = option(
        0,
        whole_number,
        "The fewest iterations before convergence is declared, unless only rounding is left.",
    )
    time_limit: float | None = option(
        None,
        optional(real_number),
        "The most seconds of wall time from the first step, your products included.",
    )
    reorthogonalise: int | Literal["auto"] = option(
        0,
        _count_or_auto,
        "Keep each new v orthogonal to this many of the first ones, which can save most of the "
        'products. "auto" uses up to 256 MiB, and only where that pays.',
        "storage",
    )
    local_size: int = option(
        0, whole_number, "Keep each new v orthogonal to this many just before it.", "storage"
    )
    unit_vectors: bool | None = option(
        None,
        optional(flag),
        "Whether the vector that a product reads has a length within a factor of 2 of 1. None "
        "means yes, except for NumPy step objects, stored NumPy and SciPy matrices, and an "
        "`Operator` that does both products in one ``sweep``.",
    )
    ctest: ConvergenceTest = option(
        ConvergenceTest.SOLVER,
        _ctest,
        "Who declares convergence: 3 for the solver, and 1 or 2 for you alone, at a ``TEST``.",
    )
    itn_test: int | None = option(
        None,
        optional(count),
        "Iterations between ``TEST`` actions. None means min(n, 10), or no tests if ctest is 3.",
    )
    check_products: bool = option(
        True, flag, "Whether to warn of products that are not each other's adjoints.", "storage"
    )
    history: bool = option(False, flag, "Whether to keep the info of each iteration.", "output")
    print_level: int = option(
        0,
        whole_number,
        "1 prints a line for each iteration and a summary, and 2 adds the Newton steps.",
        "output",
    )
    prefix: str = option("", _text, "The start of each printed line.", "output")
    print_gap: int = option(1, count, "Iterations between printed lines.", "output")
    start_print: int | None = option(
        None, optional(whole_number), "The first iteration to print.", "output"
    )
    stop_print: int | None = option(
        None, optional(whole_number), "The last iteration to print.", "output"
    )

    def is_strict(self) -> bool:
        """Whether a tolerance asks for nearly all the digits of double precision."""
        return any(value is not None and value < 1e-11 for value in (self.xtol, *self.tolerances()))

    def tolerances(self) -> tuple[float | None, ...]:
        """The relative ones on the residual and the gradient."""
        return ()

    def has_tolerance(self) -> bool:
        """Whether the caller has said when to stop, so that the default accuracy is not owed."""
        return any(value is not None for value in self.tolerances())

    def residual_bound(self) -> float:
        """The ‖r‖ that a solution must not exceed, or else 0."""
        return 0.0

    def fixed_damp(self) -> float:
        """The damping that the caller has set, which is 0 where the solver chooses it."""
        return 0.0

    def wants_standard_errors(self) -> bool:
        return False

    def limit(self, shape: tuple[int, int]) -> int:
        return max(100, 20 * min(shape)) if self.itmax is None else self.itmax


@frozen(eq=False, repr=False, kw_only=True)
class DampedOptions(Options):
    has_fixed_damp, scaling_name = True, "precond"

    damp: float = option(0.0, real_number, "The damping, whose square weighs ‖x‖².", "problem")
    atol: float | None = option(
        None,
        optional(real_number),
        "The relative error in A that may be tolerated. None means 1.5e-8 in double precision "
        "and 1e-6 in single, with a test of x itself. 0 means as little as rounding allows.",
    )
    btol: float | None = option(
        None, optional(real_number), "The relative error in b that may be tolerated, like atol."
    )
    conlim: float = option(
        6.7e6, real_number, "Stop when ``info.a_cond`` reaches this. 0 means 1/eps."
    )

    def __attrs_post_init__(self) -> None:
        if self.xtol is not None and not (self.damp or self.least_singular_value):
            raise ValueError(
                "xtol needs a bound on the error in x, and there is none without damping: "
                "give damp, or least_singular_value"
            )

    def tolerances(self) -> tuple[float | None, ...]:
        return self.atol, self.btol

    def fixed_damp(self) -> float:
        return self.damp


@frozen(eq=False, repr=False, kw_only=True)
class LsqrOptions(DampedOptions):
    wantse: bool = option(
        False,
        flag,
        "Whether to estimate the standard errors of x at no cost in products. They are rough, and "
        "can be far too low: ``covariance`` gives exact ones.",
        "storage",
    )

    def wants_standard_errors(self) -> bool:
        return self.wantse


@frozen(eq=False, repr=False, kw_only=True)
class BllsOptions(DampedOptions):
    has_bounds = True

    conlim: float = option(0.0, real_number, "Stop when ``info.a_cond`` reaches this, if above 0.")
    least_singular_value: float = option(
        0.0,
        real_number,
        "A lower bound on all n singular values of A. Without damping, ``x_error`` and ``xtol`` "
        "need it.",
    )
    reorthogonalise: int | Literal["auto"] = option(
        "auto",
        _count_or_auto,
        "How many pairs of vectors to keep, which is at least 8. More save products, and take "
        'more time between them. "auto" uses up to 256 MiB.',
        "storage",
    )
    local_size: int = option(0, whole_number, "It has no effect on BLLS.", "storage")


@frozen(eq=False, repr=False, kw_only=True)
class TwoPassOptions(Options):
    stop_relative: float | None = option(
        None,
        optional(real_number),
        "The tolerance on the gradient, relative to ‖Aᵀb‖. If neither this nor stop_absolute is "
        "given, stricter tests also make sure of x itself.",
    )
    stop_absolute: float | None = option(
        None, optional(real_number), "An absolute tolerance on the gradient."
    )
    fraction_opt: float = option(
        1.0,
        _fraction,
        "End a second pass once x has this fraction of the best decrease from x = 0.",
    )
    bitmax: int | None = option(
        None, optional(count), "The most Newton steps for one multiplier. None means 100."
    )
    extra_vectors: int | None = option(
        0,
        optional(whole_number),
        "Basis vectors to keep, each of which saves two products of a second pass. "
        "None keeps as many as fit in 256 MiB.",
        "storage",
    )

    def tolerances(self) -> tuple[float | None, ...]:
        return (self.stop_relative,)

    def has_tolerance(self) -> bool:
        return self.stop_relative is not None or self.stop_absolute is not None

    def rule(self) -> Rule:
        raise NotImplementedError


@frozen(eq=False, repr=False, kw_only=True)
class LstrOptions(TwoPassOptions):
    radius: float = option(NOTHING, positive, "The radius of the trust region, above 0.", "problem")
    steihaug_toint: bool = option(
        False, flag, "Whether to stop where the iterates first meet the boundary."
    )
    itmax_on_boundary: int | None = option(
        None, optional(whole_number), "The most iterations after they have met the boundary."
    )

    def rule(self) -> Rule:
        return Ball(self.radius, self.steihaug_toint, self.itmax_on_boundary)


@frozen(eq=False, repr=False, kw_only=True)
class LsrtOptions(TwoPassOptions):
    sigma: float = option(NOTHING, positive, "The weight of the penalty, above 0.", "problem")
    p: float = option(3.0, _order, "The order of the penalty, at least 2.", "problem")

    def rule(self) -> Rule:
        return Penalty(self.sigma, self.p)


@frozen(eq=False, repr=False, kw_only=True)
class LsdpOptions(TwoPassOptions):
    noise: float = option(NOTHING, real_number, "The greatest ‖Ax − b‖ allowed.", "problem")

    def rule(self) -> Rule:
        return Discrepancy(self.noise)

    def residual_bound(self) -> float:
        return self.noise


@frozen(eq=False, repr=False, kw_only=True)
class LscvOptions(TwoPassOptions):
    def rule(self) -> Rule:
        return Fixed()
