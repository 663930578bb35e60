"""precond="cholesky", and precond="auto", which iterates until a factorisation would pay."""

from collections import Counter
from math import hypot, inf, sqrt
from typing import Any

import numpy as np
from attrs import evolve, frozen

from lsqsolve.methods._accuracy import PROMISED_ERROR
from lsqsolve.methods._precision import NOISE_MARGIN
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._system import LinearSystem
from lsqsolve.preconditioners._base import Occasion, Preconditioner
from lsqsolve.preconditioners._factorisation import Factorisation
from lsqsolve.protocol import Reason, Status
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._options import Options
from lsqsolve.solvers._solver import Setup, Solver, options_for, start, stepper_of
from lsqsolve.spaces._mpi import MPIVectors, most_on_any_rank

_REFINEMENTS = 3  # the first gives a stable x, and any others show that only rounding is left
_FEWEST = 20  # iterations in which a probe of the rank can be hoped to end
_UNEVEN = 4.0  # a smaller spread of the columns' lengths does not repay the probe of the rank
_ILL = 1e3  # a condition number at which the default tolerance leaves x only five digits
STUCK = Reason.ITERATION_LIMIT, Reason.CONDITION_LIMIT, Reason.CONDITION_AT_PRECISION


class _Plans:
    """A factorisation for each damp, which the columns of b and the stages of a solve share."""

    def __init__(self, occasion: Occasion) -> None:
        self.asked, self._has_guess = occasion.options[0], occasion.has_guess
        self._columns = Counter(options.fixed_damp() for options in occasion.options)
        self._by_damp: dict[float, Factorisation] = {}

    def new(self, system: LinearSystem) -> Factorisation:
        if system.damp not in self._by_damp:
            plan = Factorisation(system, has_guess=self._has_guess, sharers=len(self._columns))
            self._by_damp[system.damp] = plan
        return self._by_damp[system.damp]

    def of(self, stacked_damp: float, options: Options) -> Factorisation:
        return self._by_damp[stacked_damp or options.fixed_damp()]

    def of_solver(self, solver: Solver) -> Factorisation:
        stepper = stepper_of(solver)
        return self.of(stepper.transform_record.damp, stepper.options)

    def share(self, plan: Factorisation, iterations: float) -> float:
        """Those for each column of b, which leave at least half of the caller's limit."""
        if iterations == inf or _needs_a_diagonal(self.asked):
            return inf
        limit = inf if self.asked.itmax is None else self.asked.itmax / 2
        return min(iterations / max(self._columns[plan.system.damp], 1), limit)


def may_factorise(system: LinearSystem, options: Options) -> bool:
    """Whether "auto" might, as far as that can be told at little cost."""
    plan = Factorisation(system)
    return not _needs_a_diagonal(options) and (plan.is_small or plan.may_be_formed)


def _needs_a_diagonal(options: Options) -> bool:
    return options.xtol is not None or options.wants_standard_errors()


class Cholesky(Preconditioner):
    """A backward pass needs all of x, and so takes only a nonsingular P."""

    def begin(self, occasion: Occasion) -> Preconditioner:
        return _Refining(_Plans(occasion))

    def scaling(self, system: LinearSystem, name: str) -> Factor | None:
        return _possible(Factorisation(system)).regular_scaling


class Automatic(Preconditioner):
    """A solve that has begun goes on at its stage. Only one that was handed over has a shift."""

    def begin(self, occasion: Occasion) -> Preconditioner:
        plans, solver = _Plans(occasion), occasion.begun()
        record = stepper_of(solver).transform_record if solver else None
        if record and record.shift is not None:
            return _Refining(plans)
        return Waiting(plans, record.scaling is not None if record else None)

    def scaling(self, system: LinearSystem, name: str) -> Factor | None:
        plan = Factorisation(system)
        return plan.regular_scaling if plan.wait < inf else None


@frozen
class _Refining(Preconditioner):
    """Solves under a factorisation, and then again from that x, for a correction.

    A small error in y can be a large one in x = Py, and the products with AP are the less exact the
    worse A is conditioned. Iterative refinement mends both, as far as the precision allows.
    """

    _plans: _Plans
    _solves: int = 0  # under this P so far
    _iterations: int = 0  # of all the solves so far
    _seconds: float = 0.0
    _doubt: float = 0.0  # the error in x that the noise of those solves may hide

    def scaling(self, system: LinearSystem, name: str) -> Factor | None:
        return _possible(self._plans.new(system)).scaling

    def options(self, options: Any, system: LinearSystem) -> Options:
        if noise := self._plans.of(system.damp, options).noise:  # x would drift along it
            atol, btol = max(options.atol or 0.0, noise), options.btol or 0.0
            options = evolve(options, atol=atol, btol=btol)
        changed: Options = evolve(
            options,
            itmax=options.itmax and max(options.itmax - self._iterations, 0),
            time_limit=options.time_limit and max(options.time_limit - self._seconds, 0.0),
            itmin=max(options.itmin - self._iterations, int(not options.has_tolerance())),
            check_products=False,
        )
        return changed

    def setup(self, setup: Setup) -> Setup:
        return evolve(setup, least_a_norm=1.0 if setup.transform_record.scaling else 0.0)

    def successor(self, solver: Solver) -> Preconditioner | None:
        stepper, asked = stepper_of(solver), self._plans.asked
        if solver.status is not Status.CONVERGED or asked.has_tolerance():
            return None
        options: Any = stepper.options
        stepper.adopt(evolve(options, atol=None, btol=None))  # so that it is judged as a default
        is_spent = self._solves == _REFINEMENTS or stepper.iter == stepper.options.itmax
        if is_spent or self._correction(solver) <= PROMISED_ERROR / 10.0:
            return None
        return evolve(self.after(solver), solves=self._solves + 1, doubt=self._hidden(solver))

    def after(self, solver: Solver) -> "_Refining":
        """The same, with what that solver has spent taken off the limits."""
        stepper = stepper_of(solver)
        seconds = most_on_any_rank(stepper.space, self._seconds + stepper.halting.clock.elapsed)
        return evolve(self, iterations=self._iterations + stepper.iter, seconds=seconds)

    def likely_error(self, solver: Solver) -> float:
        return max(self._correction(solver) if self._solves else 0.0, self._hidden(solver))

    def _correction(self, solver: Solver) -> float:
        """What this solve has added to x, as a part of x, or of ‖r‖/‖A‖ so that 0 can be right."""
        stepper, plan = stepper_of(solver), self._plans.of_solver(solver)
        if plan.scaling is None:
            return 0.0
        shift, step = stepper.transform_record.shift, plan.scaling.map.matvec(solver.x)
        length = stepper.vectors.v_norm(step if shift is None else shift + step)
        length = hypot(length, solver.info.rbar_norm / plan.a_norm)
        return stepper.vectors.v_norm(step) / length if length else 0.0

    def _hidden(self, solver: Solver) -> float:
        plan, info = self._plans.of_solver(solver), solver.info
        return max(self._doubt, plan.rank_doubt, plan.noise * info.a_cond / (info.a_norm or 1.0))


@frozen
class Waiting(Preconditioner):
    """Iterates without a factorisation, until that has cost a part of what one would."""

    _plans: _Plans
    _is_scaled: bool | None  # if the solve has begun already

    def scaling(self, system: LinearSystem, name: str) -> Factor | None:
        plan = self._plans.new(system)
        if self._is_scaled is False or plan.spread <= _UNEVEN:
            return None
        P, (m, n) = Factor.reciprocal(plan.lengths, name, system.vectors), system.A.shape
        if self._is_scaled:
            return P
        limit = self._plans.share(plan, plan.first_wait)
        may_probe = limit >= _FEWEST and (m >= n or system.ranks)
        return P if may_probe and _has_full_rank(evolve(system, scaling=P), limit) else None

    def options(self, options: Options, system: LinearSystem) -> Options:
        plan = self._plans.of(system.damp, options)
        first, n = self._plans.share(plan, plan.first_wait), system.A.shape[1]
        return evolve(options, itmax=int(first)) if first < options.limit((n, n)) else options

    def successor(self, solver: Solver) -> Preconditioner | None:
        plans, stepper, info = self._plans, stepper_of(solver), solver.info
        plan, limit = plans.of_solver(solver), plans.asked.limit(stepper.shape)
        stepper.adopt(evolve(stepper.options, itmax=plans.asked.itmax))
        needs_help = _is_in_doubt(solver, plan) if info.converged else info.reason in STUCK
        if not needs_help or info.iter == plans.asked.itmax:
            return None
        is_half_way = info.grad_norm < stepper.vectors.eps**0.25 * info.a_norm * info.rbar_norm
        wait = plans.share(plan, plan.wait * (2.0 if is_half_way else 1.0))
        is_pause = info.reason is Reason.ITERATION_LIMIT and info.iter < limit
        if is_pause and info.iter + 1 <= wait:
            solver.resume(itmax=int(min(wait, limit)))
            return self
        return _Refining(plans).after(solver) if wait < inf else None


def _is_in_doubt(solver: Solver, plan: Factorisation) -> bool:
    """Whether a short column may have been overlooked, or ill-conditioning has left x rough."""
    stepper = stepper_of(solver)
    if plan.spread > stepper.vectors.eps**-0.25 and not stepper.transform_record.scaling:
        return True
    is_rough = solver.info.a_cond > _ILL * stepper.iter or stepper.likely_error() > PROMISED_ERROR
    return is_rough and not stepper.options.has_tolerance()


def _possible(plan: Factorisation) -> Factorisation:
    if not plan.is_possible:
        raise ValueError(
            'precond="cholesky" needs A, and any weights and penalty, to be stored: as dense '
            'arrays, or as sparse ones of SciPy. precond="auto" takes any A'
        )
    return plan


def _has_full_rank(system: LinearSystem, limit: float) -> bool:
    """Whether a solve finds a random x again, within so many iterations."""
    M, vectors = system.map, system.vectors
    x = np.random.default_rng(0).standard_normal(M.shape[1])
    x = vectors.from_numpy(x * (vectors.to_numpy(system.column_lengths) > 0.0), "v")
    b, btol = M.forward(vectors.zeros(M.shape[0]), x), NOISE_MARGIN * vectors.eps
    space = vectors.space if isinstance(vectors, MPIVectors) else None
    limits = {"atol": 0, "btol": btol, "conlim": 0, "itmax": None if limit == inf else int(limit)}
    setup = Setup(b=b, n=M.shape[1], vectors=vectors, space=space)
    probe = start(LSQR, options_for(LSQR, limits), setup)
    stepper_of(probe).step_through_products(M.forward, M.adjoint, M.adjoint_after_forward)
    # A null space would leave an error of about 1 for each of its dimensions.
    return vectors.v_norm(probe.x - x) < sqrt(btol)
