"""The way from the caller's problem to the solver's, and back.

The caller minimises ‖W(Ax − b)‖² + damp²‖Lx‖², starting from x0. The solver works on y, where
x = shift + Py, with the matrix WAP. Its own damping acts on ‖y‖, so with a preconditioner or a
penalty the damping is stacked under that matrix instead:

    minimise  ‖ [WA; damp·L]·P·y − [W(b − A·shift); −damp·L·shift] ‖.

The shift is zero, unless P cannot be inverted to turn x0 into a guess at y. Then it is x0.
"""

from functools import cached_property
from math import inf, isfinite, sqrt
from typing import Any

from attrs import evolve

from lsqsolve.methods._guess import guess_is_useless
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._layout import Layout, structured
from lsqsolve.operators._system import LinearSystem
from lsqsolve.solvers._options import Options
from lsqsolve.solvers._solver import Setup
from lsqsolve.spaces._base import Vector
from lsqsolve.stepping._linear import TransformRecord


class Transform:
    """Takes b, x0 and the options to the solver's problem, and what it finds back."""

    def __init__(
        self,
        system: LinearSystem,
        weighted_b: Vector,
        *,
        guess: Vector | None,
        layout: Layout | None,
        is_precond: bool,
    ) -> None:
        self.system, self.vectors, self.guess, self.layout = system, system.vectors, guess, layout
        self.is_precond = is_precond and system.scaling is not None
        # If so, the solver's norms are not the caller's. Under inverse_scale they are, since the
        # problem in y is the one that was asked for.
        self.is_reformulated = self.is_precond or bool(system.damp)
        self._shrink, self._stretch = (
            system.scaling.singular_range if system.scaling else (1.0, 1.0)
        )
        self.b = weighted_b

    @cached_property
    def b_norm(self) -> float:
        return self.vectors.u_norm(self.b)

    # To the solver.

    def options(self, options: Options) -> Options:
        """The options that mean for y what the caller's mean for x."""
        system = self.system
        if not system.factors():
            return options
        if options.wants_standard_errors() and system.scaling and system.scaling.diagonal is None:
            raise ValueError('wantse needs precond to be a vector or "columns", not an operator')
        least, xtol = self._least_singular_value(options.least_singular_value), options.xtol
        if xtol is not None:
            self._check_that_a_bound_remains(options, least)
            xtol *= self._shrink / self._error_gain(least)  # since ‖x‖ ≥ shrink·‖y‖
        options = evolve(options, least_singular_value=least, xtol=xtol)
        undamped: Any = options
        return evolve(undamped, damp=0.0) if system.damp else options

    def _least_singular_value(self, of_a: float) -> float:
        """A lower bound on the least nonzero singular value of the solver's matrix.

        A's bound says nothing of a stacked matrix, in which A's null space is no longer null.
        """
        system = self.system
        if system.damp:
            return system.damp * _least(system.penalty) * self._shrink
        return of_a and _least(system.weights) * of_a * self._shrink

    def _check_that_a_bound_remains(self, options: Options, least: float) -> None:
        system = self.system
        needs_a = (
            options.least_singular_value and options.has_fixed_damp and not options.fixed_damp()
        )
        if system.scaling and not self._shrink:
            culprit = system.scaling.name
        elif not least and (system.damp or needs_a):
            culprit = "penalty" if system.damp else "weights"
        else:
            return
        raise ValueError(
            f"xtol needs a bound on the error, and there is none unless {culprit} is a vector "
            "without zeros: leave xtol out, and tighten the other tolerances instead"
        )

    def setup(self, space: Any, out: Any, shift: Vector | None = None) -> Setup:
        """A `shift` that is given is kept, however poor a guess it is."""
        system, rhs = self.system, self._right_hand_side(shift)
        y0 = self.guess if shift is None else None
        if y0 is not None and system.scaling is not None:
            if system.scaling.diagonal is None:
                y0, (rhs, shift) = None, self._shifted_if_useful(rhs, y0)
            else:
                y0 = y0 / system.scaling.diagonal
        return Setup(
            b=rhs,
            n=system.shape[1],
            vectors=self.vectors,
            space=space,
            out=out,
            x0=y0,
            transform_record=self.transform_record(shift),
            product_cost=system.product_cost(),
        )

    def transform_record(self, shift: Vector | None = None) -> TransformRecord:
        system = self.system
        weights, scaling, penalty = system.weights, system.scaling, system.penalty
        return TransformRecord(
            weights=weights.fingerprint() if weights else None,
            scaling=scaling.fingerprint() if scaling else None,
            penalty=penalty.fingerprint() if penalty else None,
            b=self.vectors.fingerprint(self.b) if system.damp or shift is not None else None,
            damp=system.damp,
            shift=shift,
        )

    def _right_hand_side(self, shift: Vector | None) -> Vector:
        system, vectors, rhs = self.system, self.vectors, self.b
        if shift is not None:
            rhs = vectors.combine(vectors.copy(rhs), system.weighted.matvec(shift), 1.0, -1.0)
        if system.lower is None:
            return rhs
        rows = system.lower.shape[0]
        lower = vectors.zeros(rows) if shift is None else -system.lower.matvec(shift)
        return vectors.stacked(rhs, lower)

    def _shifted_if_useful(self, rhs: Vector, guess: Vector) -> tuple[Vector, Vector | None]:
        vectors, shifted = self.vectors, self._right_hand_side(guess)
        residual = vectors.u_norm(shifted)
        if not isfinite(residual) or guess_is_useless(residual, self.b_norm, vectors.eps):
            return rhs, None
        return shifted, vectors.copy(guess)

    # Back to the caller.

    def x(self, y: Vector, shift: Vector | None) -> Vector:
        """shift + Py, as a flat vector of the working type."""
        x = self.system.scaled(y)
        return x if shift is None else self.vectors.combine(self.vectors.copy(shift), x, 1.0, 1.0)

    def as_real_if_it_is(self, x: Vector) -> Vector:
        xp = self.vectors.xp
        return xp.asarray(xp.real(x), copy=True) if self.system.A.real_sides[1] else x

    def laid_out(self, x: Vector) -> Any:
        return structured(x, self.layout)

    def x_error(self, y_error: float, y_norm: float, least: float) -> float:
        """The bound for x = Py, with the rounding of that product, given the solver's options."""
        if not (self._shrink and y_error < inf):
            return inf
        return self._error_gain(least) * y_error + self.vectors.eps * self._stretch * y_norm

    def _error_gain(self, least: float) -> float:
        """The most by which an error in y can grow in x, where `least` is the solver's σ.

        The solver bounds the error e in y by first bounding ‖Me‖, for its matrix M, and dividing
        by σ. A stacked M has ‖Me‖ ≥ damp·‖LPe‖, which bounds Pe with no need for ‖P‖.
        """
        floor = self.system.damp * _least(self.system.penalty)
        return least / floor if floor else self._stretch

    def spare_length(self, x_norm: float, y_norm: float) -> float:
        """How much longer x has turned out than `options` could count on."""
        return x_norm / (self._shrink * y_norm)

    def standard_errors(self, se: Vector, shape: tuple[int, int], is_damped: bool) -> Vector:
        """Those of x, given the solver's. A row that is zero is no observation."""
        system = self.system
        if system.scaling is not None:
            se = se * self.vectors.xp.abs(system.scaling.diagonal)
        spare, idle = shape[0] if is_damped else shape[0] - shape[1], system.idle_rows()
        return se * sqrt(max(spare, 1) / max(spare - idle, 1)) if idle else se


def _least(factor: Factor | None) -> float:
    return 1.0 if factor is None else factor.singular_range[0]
