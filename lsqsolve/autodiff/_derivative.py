"""The derivative of a least-squares solution, by implicit differentiation.

Every solver finds x = x0 + Py, where y is the shortest minimiser of ‖Ty − c‖² + λ‖y‖², for

    T = [ WAP ]      c = [ W(b − A·x0) ]      with the residual ρ = c − Ty.
        [ dLP ]          [    −dL·x0   ]

As in the solve itself, the damping d is stacked below only with a penalty or a precond. Otherwise
λ is d², or the solver's multiplier. Reverse mode asks for ⟨x̄, δx⟩, for a given x̄. Split ȳ = Pᴴx̄
and c into a part that T can act on and a part that it cannot:

    ȳ = (TᴴT + λ)z + e,  with Te = 0 and q = Tz,
    c = (TTᴴ + λ)w + h,  with Tᴴh = 0 and y = Tᴴw.

Each takes one damped solve, with Tᴴ and with T, and the second is not needed if e = 0. Then

    ⟨ȳ, δy⟩ = ⟨q, δc − δT·y⟩ + ⟨δT·z, ρ⟩ + ⟨δT·e, w + h/λ⟩ − ⟨z, y⟩δλ,

in real parts. Only h/λ divides by λ, so a slight damping does no harm where T has full rank.
For λ = 0 that term is left out, which gives Golub and Pereyra's derivative of the pseudoinverse.
It holds while the rank of T stays as it is. With h/λ counted in w, the above is the change in

    φ = ⟨q, c − Ty⟩ + ⟨Tz, ρ⟩ + ⟨Te, w⟩ − ⟨z, y⟩λ

when T, c and λ vary and the six vectors stand still. So PyTorch or JAX need only differentiate φ,
which takes no more than three products with A, whatever A, b, W and L were made from.

λ moves so as to keep an equation α·δλ + β·⟨y, δy⟩ = δg:

    LSQR and LSMR:         λ = damp²,     so α = 1, β = 0,              g = damp²;
    LSTR on its boundary:  ‖y‖ = radius,  so α = 0, β = 1,              g = radius²/2;
    LSRT:                  λ = σ‖y‖ᵖ⁻²,   so α = 1, β = −(p − 2)λ/‖y‖²,  g = σ‖y‖ᵖ⁻² at fixed y;
    LSDP:                  ‖ρ‖ = noise,   so α = 0, β = 1,   g = ⟨w, c − Ty⟩ − noise²/2λ, likewise.

Solving for δλ, with μ = ⟨z, y⟩/(α − β⟨y, (TᴴT + λ)⁻¹y⟩), adds μβy to ȳ and ends φ with −μg.
"""

from collections.abc import Callable, Generator, Mapping
from math import isfinite, log, nan
from typing import Any, NamedTuple

from lsqsolve.autodiff._doubt import Found, doubt
from lsqsolve.autodiff._splits import SolvedSystem, Split
from lsqsolve.methods._guess import guess_is_useless
from lsqsolve.spaces._base import Vector

SCALARS = "damp", "radius", "sigma", "p", "noise"

_CANCELLED = 0.1  # a residual this much shorter than c has lost digits

# A derivation asks for its products and solves, so that those of all columns can be done at once.
Request = tuple[Callable[[list[Any]], list[Any]], Any]
Terms = dict[str, Any]  # the vectors of φ, and its slope by each scalar


class Equation(NamedTuple):
    """α·δλ + β·⟨y, δy⟩ = δg, with the slopes of g by the solver's scalars."""

    alpha: float
    beta: float
    slopes: Mapping[str, float]
    holds_residual: bool = False


def _equation(scalars: Mapping[str, float], multiplier: float, y_norm: float) -> Equation | None:
    """None where x does not depend on the scalars."""
    if not (multiplier and y_norm):
        return None
    if "damp" in scalars:
        return Equation(1.0, 0.0, {"damp": 2.0 * scalars["damp"]})
    if "radius" in scalars:
        return Equation(0.0, 1.0, {"radius": scalars["radius"]})
    if "noise" in scalars:
        return Equation(0.0, 1.0, {"noise": -scalars["noise"] / multiplier}, holds_residual=True)
    slopes = {"sigma": multiplier / scalars["sigma"], "p": multiplier * log(y_norm)}
    return Equation(1.0, -(scalars["p"] - 2.0) * multiplier / y_norm**2, slopes)


class Solution(NamedTuple):
    """That for one column of b, with the gradient that has come back to it."""

    damp: float  # the root of λ
    scalars: Mapping[str, float]
    b: Vector
    x: Vector
    x_bar: Vector
    y: Vector = None  # where a scaling sets it apart from x, and λ depends on it
    x0: Vector = None


def derivation(
    T: SolvedSystem, solution: Solution, *, T_varies: bool, scalars_vary: bool
) -> Generator[Request, Any, Terms]:
    """The terms of φ, and "doubt", which is roughly the relative error of the gradient."""
    (d, scalars, b, x, x_bar, y, x0), system, norm = solution, T.system, T.norm
    y = x if y is None else y
    c, equation = T.right_hand_side(b), _equation(scalars, d * d, norm(y))
    if not isfinite(norm(x_bar)):  # as when a scaled loss has overflowed
        return {"q": nan * c, "x0": nan * x} | dict.fromkeys(SCALARS, nan)
    if "noise" in scalars and not norm(x):  # the noise explains all of b
        return {"q": 0.0 * c}

    y_bar = T.vectors.copy(system.scaled_adjoint(x_bar))
    q, z, e, a_norm = _orthogonal((yield T.solve_adjoint, (y_bar, d)), d)
    rho = c - (yield T.unscaled.matmat, x)
    h = rho if norm(rho) > T.noise(c, x, a_norm) else None  # but for λw
    w: Vector = rho / d / d if d and h is not None else None
    is_cancelled, terms = h is None or norm(rho) < _CANCELLED * norm(c), Terms()

    shifted_c = c
    if x0 is not None and e is not None and not d:  # it sets the part of x that the data leave open
        misfit = c - (yield T.unscaled.matmat, x0)
        if not guess_is_useless(norm(misfit), norm(c), T.vectors.eps):
            shifted_c, terms["x0"] = misfit, x_bar - (yield T.unscaled.rmatmat, q)

    needs_w = e is not None and (T_varies or scalars_vary)
    if (needs_w or (equation and equation.holds_residual)) and (is_cancelled or not d):
        _, w, h, _ = _orthogonal((yield T.solve, (shifted_c, d)), d)
        if d:
            w = w if h is None else w + h / d / d
            rho = d * d * w
    elif system.lower and is_cancelled:  # the error of ρ would meet a z as long as 1/d²
        rho = rho - (yield T.unscaled.matmat, system.scaled((yield T.solve, (rho, 0.0)).solution))

    uses_slope = scalars_vary or bool(equation and equation.beta)
    found = Found(x=x, x_bar=x_bar, y_bar=y_bar, c=c, q=q, z=z, e=e, rho=rho, w=w, h=h)
    terms["doubt"] = doubt(T, found, a_norm=a_norm, damp=d, of_slope=uses_slope)
    if system.lower:
        terms["damp"] = _slope_by_stacked_damp(T, q, rho)
    if equation is not None:
        alpha, beta, slopes, holds_residual = equation
        mu = _inner(z, y)
        if beta:
            of_y = yield T.solve_adjoint, (y, d)
            mu /= alpha - beta * _inner(of_y.dual, y)
            q, z = q + mu * beta * of_y.solution, z + mu * beta * of_y.dual
            e = e if e is None or of_y.null is None else e + mu * beta * of_y.null
        q = q - mu * w if holds_residual else q
        terms |= {name: -mu * slope for name, slope in slopes.items()}
    if T_varies:
        terms |= {"z": system.scaled(z), "rho": rho}
        terms |= {} if e is None else {"e": system.scaled(e), "w": w}
    return terms | {"q": q}


def _orthogonal(split: Split, damp: float) -> Split:
    """Without damping the dual is open by any null vector, and the pseudoinverse's has none."""
    _, dual, null, _ = split
    if damp or null is None:
        return split
    unit = null / abs(null).max()
    return split._replace(dual=dual - _inner(unit, dual) / _inner(unit, unit) * unit)


def _slope_by_stacked_damp(T: SolvedSystem, q: Vector, rho: Vector) -> float:
    """It is 2⟨q, ρ⟩/d over the lower block. As ⟨q, ρ⟩ = 0, the upper one will do as well.

    That is the better where a null space of WA makes the lower part of q long.
    """
    m = T.system.weighted.shape[0]
    inner = _inner(q[m:], rho[m:]) if T.norm(q[m:]) < T.norm(q[:m]) else -_inner(q[:m], rho[:m])
    return 2.0 * inner / T.system.damp


def _inner(a: Vector, b: Vector) -> float:
    return float((a.conj() * b).real.sum())
