"""The derivative of a least-squares solution, by implicit differentiation.

Every solver finds x = x0 + Py, where y = T⁺c is the shortest least-squares solution for

    T = [ WAP ]      c = [ W(b − A·x0) ]      with the residual ρ = c − Ty.
        [ dLP ]          [    −dL·x0   ]

For LSTR and LSRT, x0 = 0, LP = I and d² is the multiplier λ. By Golub and Pereyra's derivative of
the pseudoinverse, which holds while the rank of T stays as it is,

    δy = T⁺(δc − δT·y) + T⁺T⁺ᴴ·δTᴴρ + (I − T⁺T)·δTᴴ·T⁺ᴴy.

Reverse mode asks for ⟨x̄, δx⟩, for a given x̄. With ȳ = Pᴴx̄, three more solves give

    q = T⁺ᴴȳ, which leaves over the part e = ȳ − Tᴴq in the null space of T,
    z = T⁺q, which is not needed if only b varies, and
    w = T⁺ᴴy, which is not needed if e = 0, as when T has full column rank,

and then ⟨ȳ, δy⟩ = ⟨q, δc − δT·y⟩ + ⟨δT·z, ρ⟩ + ⟨δT·e, w⟩, in real parts. This is the change in

    φ = ⟨q, c − Ty⟩ + ⟨Tz, ρ⟩ + ⟨Te, w⟩

when T and c vary and the six vectors stand still. So PyTorch or JAX need only differentiate φ,
which takes no more than three products with A, whatever A, b, W, L and d were made from.

For LSTR and LSRT, λ moves as well, to keep an equation α·δλ + β·⟨y, δy⟩ = δh:

    LSTR on its boundary:  ‖y‖ = radius,    so α = 0, β = 1,              h = radius²/2;
    LSRT:                  λ = σ‖y‖ᵖ⁻²,     so α = 1, β = −(p − 2)λ/‖y‖²,  h = σ‖y‖ᵖ⁻² at fixed y.

λ adds −(TᴴT)⁻¹y·δλ to δy. Solving for δλ, with μ = ⟨q, w⟩/(α − β‖w‖²), turns q into q + μβw and
adds −μh to φ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from attrs import evolve, frozen

from lsqsolve.autodiff._problem import Problem
from lsqsolve.autodiff._stacked import Stacked
from lsqsolve.spaces._base import Vector

_CANCELLED = 0.1  # a residual this much shorter than c has lost digits


class Equation(NamedTuple):
    """α·δλ + β·⟨y, δy⟩ = δh."""

    alpha: float
    beta: float
    h: Callable[[Problem], Any]


@frozen(eq=False, kw_only=True)
class Solution:
    x: Vector
    y: Vector | None  # if it is known
    multiplier: float
    equation: Equation | None


def boundary(multiplier: float, y_norm: float, problem: Problem) -> Equation | None:
    if not multiplier:
        return None
    return Equation(0.0, 1.0, lambda varied: 0.5 * varied.scalar("radius") ** 2)


def regularisation(multiplier: float, y_norm: float, problem: Problem) -> Equation | None:
    if not y_norm:
        return None

    def h(varied: Problem) -> Any:
        return varied.scalar("sigma") * y_norm ** (varied.scalar("p") - 2.0)

    return Equation(1.0, -(float(problem.scalar("p")) - 2.0) * multiplier / y_norm**2, h)


def surrogate(
    T: Stacked, solution: Solution, x_bar: Vector, *, T_varies: bool
) -> Callable[[Problem], Any]:
    """φ, as a function of the problem."""
    q, e = T.solve_adjoint(T.scaling.rmatvec(x_bar))
    rho: Vector = None
    if T_varies:
        solution, rho = _refined(T, solution)
    x, equation, needs_e = solution.x, solution.equation, T_varies and e is not None
    if needs_e:
        T.require_fixed_scaling()

    w: Vector = None
    if needs_e or equation is not None:
        w, _ = T.solve_adjoint(T.coordinates(x) if solution.y is None else solution.y)
    mu = 0.0
    if equation is not None:
        mu = float(_inner(q, w)) / (equation.alpha - equation.beta * float(_inner(w, w)))
        q = q + mu * equation.beta * w

    pairs = [(T.scaled(T.solve(q)), rho)] if T_varies else []  # for ⟨Tz, ρ⟩ and ⟨Te, w⟩
    if needs_e:
        pairs.append((T.scaled(e), w))
    x0_bar = None if e is None or T.x0 is None else x_bar - T.unscaled_adjoint(q)

    def phi(varied: Problem) -> Any:
        value = _inner(q, T.varied_misfit(varied, x))
        value = value + sum(_inner(u, T.varied_product(varied, v)) for v, u in pairs)
        if x0_bar is not None:  # x0 sets the part of x that the data leave open
            value = value + _inner(x0_bar, varied.x0)
        return value if equation is None else value - mu * equation.h(varied)

    return phi


def _refined(T: Stacked, solution: Solution) -> tuple[Solution, Vector]:
    """The solution and ρ. Their errors come back divided by λ, so a small ρ is solved for again."""
    vectors, y, rho = T.vectors, solution.y, T.misfit(solution.x, solution.y)
    if not solution.multiplier or vectors.u_norm(rho) > _CANCELLED * vectors.u_norm(T.weighted_b):
        return solution, rho
    step = T.solve(rho)
    solution = evolve(solution, x=solution.x + T.scaled(step), y=None if y is None else y + step)
    return solution, rho - T.operator @ step


def _inner(a: Vector, b: Vector) -> Any:
    return (a.conj() * b).real.sum()
