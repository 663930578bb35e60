"""A solver together with the caller's problem that it serves."""

from functools import partial
from math import hypot, nan, sqrt
from typing import Generic, TypeVar
from weakref import ref

from attrs import evolve

from lsqsolve.drivers._checks import try_adjoint
from lsqsolve.drivers._measuring import Candidate, MeasuredNorms, measure
from lsqsolve.drivers._transform import Transform
from lsqsolve.krylov._point import other_leg
from lsqsolve.operators._system import LinearSystem
from lsqsolve.preconditioners._base import Preconditioner
from lsqsolve.protocol import Action, Info, Reason
from lsqsolve.solvers._solver import Solver, stepper_of
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._mpi import most_on_any_rank

_S = TypeVar("_S", bound=Solver)


class Task(Generic[_S]):
    """Serves a solver's requests, and describes its progress in the caller's terms."""

    def __init__(
        self, solver: _S, transform: Transform, built: Preconditioner | None = None
    ) -> None:
        self.built, self._earlier_iterations = built, 0
        self.solver, self.stepper, self.transform = solver, stepper_of(solver), transform
        space = self.stepper.space
        self.stepper.prefer_unit_vectors(most_on_any_rank(space, transform.system.unit_vectors))
        self.stepper.transform_record.rechecked &= self.stepper.is_done
        if not transform.system.is_stored and space is None:
            # Weakly, so that a solver that the caller keeps does not keep A alive.
            self.stepper.explain_adjoint = partial(_explain_adjoint, ref(transform.system))
        # Measuring is collective.
        has_history = most_on_any_rank(space, self.stepper.options.history)
        self.restates_history = transform.is_reformulated and has_history

    def count_on_from(self, earlier: "Task[_S]", *, keeps_x: bool) -> None:
        """Count the products of the task that this one takes over, and the iterations it keeps."""
        record = earlier.stepper.transform_record
        self.stepper.products += earlier.stepper.products + (record.shift is not None)
        if keeps_x:
            self._earlier_iterations = earlier._earlier_iterations + earlier.stepper.iter
            self.stepper.history += earlier.stepper.history

    def likely_error(self) -> float:
        """The relative error that rounding has probably left in a converged x."""
        hidden = self.built.likely_error(self.solver) if self.built else 0.0
        return max(self.stepper.likely_error(), hidden)

    @property
    def acts_between_steps(self) -> bool:
        return self.restates_history or self.transform.system.prefers_rows

    def record_matrix(self) -> None:
        """Have a checkpoint know A again. This may cost a product."""
        if self.stepper.transform_record.matrix is None:
            self.stepper.transform_record.matrix = self.transform.system.fingerprint()

    def serve_to_the_end(self) -> None:
        stepper, products = self.stepper, self.transform.system.map
        if stepper.owes_product():
            self.serve()
        while stepper.step_through_products(
            products.forward, products.adjoint, products.adjoint_after_forward
        ):
            self.serve()

    def step(self) -> Action:
        """Step, and measure a new entry of the history if that would not be the caller's."""
        stepper, before = self.stepper, self.stepper.iter
        action = stepper.step()
        if self.restates_history and stepper.iter > before:
            info = stepper.history[-1] if stepper.options.history else stepper.info()
            (measured,) = measure([self.candidate(info)])
            if stepper.options.history:
                stepper.history[-1] = self.restated(info, measured)
        return action

    def serve(self, *, after_forward: bool = False) -> None:
        """Do the pending action. `after_forward` says that the last one served was a FORWARD."""
        stepper = self.stepper
        products = self.transform.system.map_at(stepper.iter)
        is_swept = after_forward and stepper.u_kept
        adjoint = products.adjoint_after_forward if is_swept else products.adjoint
        stepper.multiply(products.forward, adjoint)
        if stepper.action is Action.RESET:
            self.solver.u = self.transform.b

    def reopens_for_xtol(self) -> bool:
        """Resume a solver that missed the xtol it was set for y, if x meets the caller's."""
        transform, xtol = self.transform, self.stepper.options.xtol
        has_missed = self.stepper.reason is Reason.ERROR_AT_PRECISION
        if not (has_missed and xtol and transform.system.scaling):
            return False
        info = self.solver.info
        if not info.x_norm:
            return False
        xtol *= 0.9 * transform.spare_length(transform.vectors.v_norm(self.x()), info.x_norm)
        if info.x_error > xtol * info.x_norm:
            return False
        self.solver.resume(xtol=xtol)
        return True

    def x(self) -> Vector:
        return self.transform.x(self.solver.x, self.stepper.transform_record.shift)

    def damp(self, info: Info) -> float:
        """The root of the caller's multiplier."""
        options = self.stepper.options
        own = options.fixed_damp() if options.has_fixed_damp else sqrt(info.multiplier)
        return self.transform.system.damp or own

    def candidate(self, info: Info) -> Candidate:
        transform = self.transform
        unit = transform.vectors.normaliser(transform.b_norm)
        return Candidate(
            transform=transform,
            x=self.x(),
            y=self.solver.x,
            damp=self.damp(info),
            box=self.stepper.box,
            unit=unit,
        )

    def restated(self, info: Info, measured: MeasuredNorms | None) -> Info:
        """The solver's `info` for the caller's problem, with the true norms if there are any."""
        transform = self.transform
        if transform.system.scaling:
            least = self.stepper.options.least_singular_value
            info = evolve(info, x_error=transform.x_error(info.x_error, info.x_norm, least))
        if transform.is_reformulated:
            return self._for_the_original_problem(info, measured or self._without_products(info))
        if measured is None:
            return info
        return evolve(
            info,
            r_norm=measured.r_norm,
            rbar_norm=measured.rbar_norm,
            grad_norm=measured.grad_norm,
            obj=self.stepper.objective(measured.r_norm, info.x_norm),
        )

    def _for_the_original_problem(self, info: Info, measured: MeasuredNorms) -> Info:
        damp = self.transform.system.damp
        return evolve(
            info,
            iter=info.iter + self._earlier_iterations,
            products=info.products + (self.stepper.transform_record.shift is not None),
            r_norm=measured.r_norm,
            rbar_norm=measured.rbar_norm,
            grad_norm=measured.grad_norm,
            x_norm=measured.x_norm,
            multiplier=damp * damp,
            obj=measured.rbar_norm * measured.rbar_norm,
        )

    def _without_products(self, info: Info) -> MeasuredNorms:
        """What can still be said once A's products have failed."""
        x, lower, vectors = self.x(), self.transform.system.lower, self.transform.vectors
        penalty = vectors.u_norm(lower.matvec(x)) if lower else 0.0
        r_norm = other_leg(info.r_norm, penalty)
        return MeasuredNorms(
            r_norm=r_norm,
            rbar_norm=hypot(r_norm, penalty),
            grad_norm=nan,
            x_norm=vectors.v_norm(x),
            point=x,
            gradient=None,
            unit=1.0,
        )


def _explain_adjoint(reference: "ref[LinearSystem]") -> str:
    system = reference()
    return "" if system is None else try_adjoint(system).explanation()
