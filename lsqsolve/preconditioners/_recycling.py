"""A `Recycler`'s part in one call of `lsqr` or `lsmr`.

Under P a solve finds the x for which ‖P⁻¹x‖ is least. That is the shortest x as long as P leaves
A's null space alone, but the null space may have moved, and the solve's own products cannot show
it. So one more product tells whether A is the one that P was learnt from. If it is not, x is
checked, and where that fails the solve is done again without P.
"""

from attrs import define, evolve, field

from lsqsolve.krylov._recycled import Recycled
from lsqsolve.methods._accuracy import PROMISED_ERROR, tolerance
from lsqsolve.methods._precision import NOISE_MARGIN
from lsqsolve.operators._factors import Factor, sample
from lsqsolve.operators._maps import Map
from lsqsolve.operators._system import LinearSystem
from lsqsolve.preconditioners._base import Occasion, Preconditioner
from lsqsolve.preconditioners._recycler import Experience, condition_of, error_left
from lsqsolve.protocol import Status
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._options import DampedOptions, Options
from lsqsolve.solvers._solver import KrylovSolver, Setup, Solver, options_for, start, stepper_of
from lsqsolve.spaces._base import Vector, Vectors

_ACCURACY = PROMISED_ERROR / 10.0  # to which x is checked
_CHECK = {"reorthogonalise": "auto", "itn_test": 1, "check_products": False}
_SPREAD = 100.0  # the solve may have overlooked singular values so far below those that it saw
_MUCH = 4.0  # growth in the probe's image, which lies where A was small, that shows another A


class _RecycledMap(Map):
    def __init__(self, recycled: Recycled, n: int, vectors: Vectors) -> None:
        super().__init__((n, n), vectors)
        self._recycled = recycled

    def matvec(self, v: Vector) -> Vector:
        return self._recycled.times(v)

    def rmatvec(self, u: Vector) -> Vector:
        return self._recycled.times(u, adjoint=True)


@define(eq=False, repr=False)
class Recycling(Preconditioner):
    """One attempt, under the P that the recycler holds at first. It learns from one column of b."""

    keeps_x = False

    _experience: Experience
    _verify: bool = False
    _itmax: int | None = None  # the caller's
    _used: Recycled | None = None
    _stops_on_x: bool = False  # as a solve does that is given no tolerance
    _systems: dict[float, LinearSystem] = field(factory=dict)  # by damp
    _imprints: dict[float, list[float]] = field(factory=dict)
    _has_learnt: bool = False
    _fallback: "Recycling | None" = None

    def __str__(self) -> str:
        return f"a Recycler of {self._used.basis.count if self._used else 0} vectors"

    def begin(self, occasion: Occasion) -> "Recycling":
        options, begun = occasion.options[0], occasion.begun()
        if options.xtol or options.wants_standard_errors():
            raise ValueError("xtol and wantse are not available with a Recycler: leave them out")
        used = stepper_of(begun).transform_record.recycled if begun else self._experience.recycled
        stops_on_x = not options.has_tolerance()
        return Recycling(self._experience, occasion.verify, options.itmax, used, stops_on_x)

    def scaling(self, system: LinearSystem, name: str) -> Factor | None:
        vectors, n, used = system.vectors, system.shape[1], self._used
        if vectors.xp is None:
            raise TypeError("a Recycler does not work with a Space of your own")
        self._experience.check(n)
        own = used and used.basis.vectors
        if own and (own.dtype, own.place()) != (vectors.dtype, vectors.place()):
            used = self._used = None
        return Factor(_RecycledMap(used, n, vectors), name, n, vectors) if used else None

    def options(self, options: Options, system: LinearSystem) -> Options:
        damp, used = system.damp or options.fixed_damp(), self._used
        m, n = system.ranks.global_shape(*system.shape) if system.ranks else system.shape
        room = self._experience.room(n, system.vectors)
        learns = not self._systems and self._experience.credit >= 0.0
        if learns and options.reorthogonalise == "auto" and min(m, n) < room:
            options = evolve(options, reorthogonalise=room)  # to learn all of A always pays
        self._systems[damp] = system
        if used is None:
            return options
        itmax = used.first_products  # which is twice its iterations
        if self._verify and used.imprint:
            if damp not in self._imprints:
                self._imprints[damp] = self._imprint(used.probe, damp)
            itmax = 0 if self._imprints[damp][0] > _MUCH * used.imprint[0] else itmax
        return evolve(options, itmax=itmax if self._itmax is None else min(itmax, self._itmax))

    def setup(self, setup: Setup) -> Setup:
        """Have it keep its vectors however cheap the products are: later solves repay that."""
        setup.transform_record.recycled = self._used
        return evolve(setup, product_cost=None, memory=max(setup.memory, self._experience.memory))

    def successor(self, solver: Solver) -> "Recycling | None":
        assert isinstance(solver, KrylovSolver)
        stepper, used, experience = stepper_of(solver), self._used, self._experience
        damp = stepper.transform_record.damp or stepper.options.fixed_damp()
        imprint, is_same = self._imprints.get(damp, []), stepper.vectors.same_fingerprint
        knows_a = used is None or (
            bool(imprint) and all(is_same(imprint[i:], used.imprint[i:]) for i in (0, 2))
        )
        if used and not self._is_right(solver, used, knows_a):
            if self._fallback is None:
                experience.forget(wasted=stepper.products + 1)
                self._fallback = Recycling(experience, self._verify, self._itmax)
            return self._fallback
        if not stepper.is_done:
            return self
        stepper.adopt(evolve(stepper.options, itmax=self._itmax))
        is_first = not (self._has_learnt or self._fallback)
        if is_first and stepper.iter and (knows_a or solver.info.converged):
            self._has_learnt = True
            if learnt := experience.learn(solver, used):
                if self._verify and not imprint:
                    probe = learnt.times(sample(stepper.vectors.size(solver.v), stepper.vectors))
                    learnt, imprint = evolve(learnt, probe=probe), self._imprint(probe, damp)
                experience.recycled = evolve(learnt, imprint=imprint)
        return None

    def product_error(self, solver: Solver) -> float:
        if self._used is None or not solver.info.iter:
            return 0.0
        return stepper_of(solver).vectors.product_eps() * condition_of(self._used, solver.info)

    def _imprint(self, probe: Vector, damp: float) -> list[float]:
        """The fingerprints of its products with WA and with damp·L."""
        system = evolve(self._systems[damp], damp=damp)
        upper = system.vectors.fingerprint(system.weighted.matvec(probe))
        lower = (
            system.vectors.fingerprint(system.lower.matvec(probe)) if system.lower else (0.0, 0.0)
        )
        return [*upper, *lower]

    def _is_right(self, solver: Solver, used: Recycled, knows_a: bool) -> bool:
        """Whether a solve under P has ended as one without it would, or has been resumed to."""
        stepper, info = stepper_of(solver), solver.info
        if solver.status is Status.ITERATION_LIMIT:
            return stepper.options.itmax == self._itmax
        if not (info.converged and info.iter):
            return solver.status is not Status.ILL_CONDITIONED
        system, vectors, condition = (
            self._systems[stepper.transform_record.damp],
            stepper.vectors,
            condition_of(used, info),
        )
        assert isinstance(stepper.options, DampedOptions)
        if condition**2 * vectors.eps >= 1.0 or 0.0 < stepper.options.conlim <= condition:
            return False
        step, shift = system.scaled(solver.x), stepper.transform_record.shift
        x_norm = vectors.v_norm(step if shift is None else shift + step)

        # The solver has judged y alone, and has not seen the rounding that comes of A (Wedin).
        rounding = self.product_error(solver)
        reachable = NOISE_MARGIN * rounding * (x_norm + condition * info.r_norm / used.largest)
        asked = max(tolerance(given, vectors.eps) for given in stepper.options.tolerances())
        is_too_tight = not self._stops_on_x and rounding > max(asked, vectors.agreement)
        carried = rounding * info.x_norm  # the products' error grows with y, which may dwarf x
        if is_too_tight or max(reachable, carried) > PROMISED_ERROR * x_norm:
            return False
        excess = error_left(used, info) / max(_ACCURACY / _SPREAD * x_norm, reachable)
        if excess > 1.0 and self._stops_on_x:
            return self._goes_on(solver, excess)
        if not self._verify or (knows_a and rounding * info.x_norm <= _ACCURACY * x_norm / 10.0):
            return True
        floor = 0.0 if system.penalty else system.damp * system.damp
        noise = rounding * info.a_norm * (info.r_norm + info.a_norm * info.x_norm)
        if condition * (info.grad_norm + noise) < _ACCURACY * floor * x_norm:
            return True  # the damping bounds the error
        return self._is_in_reach(solver, vectors.scale(step, 1.0 / x_norm), used)

    def _goes_on(self, solver: Solver, excess: float) -> bool:
        """Resume, to gain this factor in the backward error, if the precision allows."""
        info = solver.info
        reached = min(info.grad_norm / info.r_norm, info.r_norm / info.x_norm) / info.a_norm
        if reached <= 2.0 * stepper_of(solver).vectors.eps:
            return False
        tighter = reached / excess / 4.0  # so that neither of the two tests passes as it is
        solver.resume(atol=tighter, btol=tighter)
        return True

    def _is_in_reach(self, solver: Solver, x: Vector, used: Recycled) -> bool:
        """Whether a unit x, and the directions that P changes, are in the range of Aᵀ.

        Just then is t = Pᵀx + (I − Pᵀ)s in that of Mᵀ, for M = AP and an irregular s. If so,
        t is the shortest solution of My = Mt, and a solve comes near it.
        """
        stepper = stepper_of(solver)
        vectors, system = stepper.vectors, self._systems[stepper.transform_record.damp]
        M, s = system.map, sample(system.shape[1], vectors)
        t = used.times(x - s, adjoint=True) + s
        setup = Setup(b=M.matvec(t), n=M.shape[1], vectors=vectors, space=stepper.space)
        conlim = _SPREAD * solver.info.a_cond
        limits = {"itmax": used.first_products // 2, "conlim": conlim}
        check = start(LSQR, options_for(LSQR, {**_CHECK, **limits}), setup)
        checker = stepper_of(check)
        checker.prefer_unit_vectors(system.unit_vectors)
        while checker.step_through_products(M.forward, M.adjoint, M.adjoint_after_forward):
            if vectors.v_norm(check.x - t) <= _ACCURACY:
                break
        stepper.products += checker.products + 1
        return vectors.v_norm(check.x - t) <= _ACCURACY and check.info.a_cond < conlim
