"""The stepper of BLLS, and how a new one is made."""

from math import hypot, isfinite

import numpy as np
from attrs import define

from lsqsolve.bounded._descent import Descent
from lsqsolve.bounded._host import Host
from lsqsolve.bounded._sketch import Sketch
from lsqsolve.bounded._stopping import Norms
from lsqsolve.krylov._adjoint_check import AdjointTest
from lsqsolve.methods._accuracy import PROMISED_ERROR
from lsqsolve.protocol import Action, Info, Status, status_after
from lsqsolve.solvers._options import BllsOptions, Options
from lsqsolve.solvers._setup import Setup, agreed_shape, checked_fingerprint
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._box import Box
from lsqsolve.spaces._mpi import most_on_any_rank, raise_on_all_ranks
from lsqsolve.stepping._halting import Halting
from lsqsolve.stepping._linear import LinearStepper
from lsqsolve.stepping._requests import Exchange, RequestStepper

_FEWEST_ROWS = 8  # so that halving keeps more than the residual and the last step
_USUAL_ROWS = 256  # more save few products, and a step's work grows with their cube
_ALL_ROWS = 1024  # but a sketch that can hold all of A ends the hardest problems


@define(eq=False, repr=False, kw_only=True)
class BoundedStepper(LinearStepper, RequestStepper[Options, Info]):
    machine: Descent

    def adopt(self, options: Options) -> None:
        super().adopt(options)
        self.machine.limit = options.limit(self.shape)

    def step(self) -> Action:
        action, test = super().step(), self.machine.adjoint_test
        if test.unreported:  # only now, since a warning may be raised
            test.report(self.explain_adjoint() if self.explain_adjoint else "")
        return action

    @property
    def x(self) -> Vector:
        return self.machine.solution()

    @property
    def box(self) -> Box:
        return self.machine.box

    @property
    def adjoint_suspect(self) -> bool:
        return bool(self.machine.adjoint_test.defect)

    @property
    def largest(self) -> float:
        return self.machine.norms.a_norm * self.machine.a_unit

    def info(self) -> Info:
        machine, norms, damp = self.machine, self.machine.norms, self.options.fixed_damp()
        r_norm, x_norm = norms.r_norm * machine.b_unit, norms.x_norm * machine.x_unit
        return Info(
            converged=status_after(self.reason) is Status.CONVERGED,
            reason=self.reason,
            iter=machine.iter,
            iter_pass2=0,
            products=self.products,
            r_norm=r_norm,
            rbar_norm=norms.rbar * machine.b_unit,
            grad_norm=norms.grad * machine.b_unit * machine.a_unit,
            x_norm=x_norm,
            multiplier=damp * damp,
            obj=self.objective(r_norm, x_norm),
            a_norm=self.largest,
            a_cond=norms.a_norm * norms.d_norm,
            x_error=norms.x_error(machine.least_singular_value) * machine.x_unit,
        )

    def objective(self, r_norm: float, x_norm: float) -> float:
        rbar_norm = hypot(r_norm, self.options.fixed_damp() * x_norm)
        return rbar_norm * rbar_norm

    def targets(self) -> tuple[float, float]:
        machine = self.machine
        grad, rbar = machine.norms.targets(machine.options)
        return grad * machine.b_unit * machine.a_unit, rbar * machine.b_unit

    def likely_error(self) -> float:
        """The steps may have met worse columns than those that are free at the end."""
        machine, norms = self.machine, self.machine.norms
        error = norms.likely_error(0.0)
        if error <= PROMISED_ERROR:
            return error
        return norms.likely_error(machine.sketch.least_singular_value(machine.free()))


def new_stepper(name: str, options: BllsOptions, setup: Setup) -> BoundedStepper:
    vectors, box, shape = setup.vectors, setup.box, agreed_shape(name, options, setup)
    assert box is not None
    box.require_same_copies()
    b, m, n = vectors.copy(setup.b), vectors.size(setup.b), setup.n
    b_fingerprint = checked_fingerprint(b, vectors)
    with raise_on_all_ranks(setup.space):
        if setup.x0 is not None:
            vectors.refuse_entries_not_finite(setup.x0, "x0")
    x = box.project(vectors.zeros(n) if setup.x0 is None or not b_fingerprint[0] else setup.x0)
    if not isfinite(x_norm := vectors.v_norm(x)):
        raise ValueError(f"the length of x0 must be within the range of {vectors.dtype}")
    machine = Descent(
        vectors=vectors,
        options=options,
        b=b,
        box=box,
        x=Host(vectors).array(x),
        sketch=Sketch.empty(m, n, _capacity(options, setup, shape), vectors),
        norms=Norms(vectors=vectors, b_norm=b_fingerprint[0], x_norm=x_norm),
        adjoint_test=AdjointTest(warns=options.check_products),
        residual=np.zeros(0),
        descent=np.zeros(n),
    )
    if not x_norm:  # A·0 needs no product
        machine.take(vectors.zeros(m))
    return BoundedStepper(
        name=name,
        vectors=vectors,
        space=setup.space,
        out=setup.out,
        options=options,
        shape=shape,
        halting=Halting(vectors=vectors),
        machine=machine,
        exchange=Exchange(vectors=vectors, u=vectors.zeros(m), v=vectors.zeros(n)),
        b_fingerprint=b_fingerprint,
        transform_record=setup.transform_record,
    )


def _capacity(options: BllsOptions, setup: Setup, shape: tuple[int, int]) -> int:
    """The rows of the sketch. Rounding adds some to those that the rank of A calls for."""
    rows = options.reorthogonalise
    if rows == "auto":
        row_bytes = 8 * most_on_any_rank(setup.space, setup.vectors.size(setup.b) + setup.n)
        rows = _ALL_ROWS if min(shape) < _ALL_ROWS else _USUAL_ROWS
        rows = min(rows, setup.memory // int(row_bytes))
    return max(min(rows, 2 * min(shape) + _FEWEST_ROWS), _FEWEST_ROWS)
