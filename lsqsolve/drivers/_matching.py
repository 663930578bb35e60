"""Making sure that a solver goes on with the problem that it began."""

import os
from collections.abc import Container
from typing import TypeVar

from lsqsolve.drivers._saving import resumed_or
from lsqsolve.drivers._transform import Transform
from lsqsolve.protocol import CheckpointError
from lsqsolve.solvers._solver import Solver, stepper_of
from lsqsolve.spaces._mpi import raise_on_all_ranks

_S = TypeVar("_S", bound=Solver)


def adopt_if_new(solver: Solver, transform: Transform) -> None:
    """Let a solver that has not been stepped begin with the problem's weights and scaling."""
    stepper, system, vectors = stepper_of(solver), transform.system, transform.vectors
    if not stepper.is_new or stepper.transform_record.weights or stepper.transform_record.scaling:
        return
    if system.scaling and stepper.box:
        raise ValueError("precond with bounds changes the solver: call blls() instead")
    if system.scaling and (stepper.options.fixed_damp() or stepper.has_guess):
        raise ValueError(
            "precond with damp or x0 changes the solver: call lsqr() or lsmr() instead"
        )
    if system.weights or system.scaling:
        if not vectors.same_fingerprint(vectors.fingerprint(transform.b), stepper.b_fingerprint):
            raise ValueError("the solver must be made with the weighted right-hand side, Wb")
        stepper.adopt(transform.options(stepper.options))
        stepper.transform_record = transform.transform_record()


def check_same_problem(solver: Solver, transform: Transform, error: type[ValueError]) -> None:
    """Raise `error`, saying what to pass, unless this is the solver's problem."""
    stepper, shape, vectors = stepper_of(solver), transform.system.shape, transform.vectors
    began, same = (vectors.size(solver.u), vectors.size(solver.v)), vectors.same_fingerprint
    with raise_on_all_ranks(stepper.space):
        if shape[1] != began[1]:
            raise error(f"the solve began with {began[1]} unknowns, but A has {shape[1]} columns")
    transform_record, offered = stepper.transform_record, transform.transform_record()
    scaling = stepper.options.scaling_name
    for name, then, now in (
        ("weights", transform_record.weights, offered.weights),
        (scaling, transform_record.scaling, offered.scaling),
        ("penalty", transform_record.penalty, offered.penalty),
    ):
        if then is None and now is not None:
            raise error(f"the solve began without {name}: leave {name}= out")
        if then is not None and (now is None or not same(now, then)):
            raise error(f"the solve began with {name}: pass the same {name}= again")
    with raise_on_all_ranks(stepper.space):
        if shape != began:
            raise error(
                f"the solve began with a problem of shape {began}, but this one has {shape}"
            )
    if not same(vectors.fingerprint(transform.b), transform_record.b or stepper.b_fingerprint):
        raise error("b is not the right-hand side that the solve began with")
    matrix = transform_record.matrix and transform.system.fingerprint()
    if transform_record.matrix and matrix and not same(matrix, transform_record.matrix):
        raise error("A is not the matrix that the solve began with")


def saved_or(
    fresh: _S, transform: Transform, path: str | os.PathLike[str], given: Container[str]
) -> _S:
    """The solver in the file, if there is one. `given` names the options that the caller set."""

    def check(saved: _S) -> None:
        if stepper_of(saved).transform_record.damp != transform.system.damp:
            raise CheckpointError("the solve began with another damp, precond or penalty")
        check_same_problem(saved, transform, CheckpointError)
        then, now = stepper_of(saved).box, stepper_of(fresh).box
        if then and now and not then.is_same(now):
            raise CheckpointError("the solve began with other bounds")

    return resumed_or(fresh, path, given=given, check=check)
