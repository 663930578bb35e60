"""Making sure that a solver goes on with the problem that it began."""

from attrs import asdict

from lsqsolve.drivers._problem import Problem
from lsqsolve.protocol import CheckpointError, Status
from lsqsolve.solvers._machine import Phase
from lsqsolve.solvers._options import role_of
from lsqsolve.solvers._solver import Solver
from lsqsolve.spaces._mpi import raise_on_all_ranks


def adopt_if_new(solver: Solver, problem: Problem) -> None:
    """Let a solver that has not been stepped begin with the problem's weights and scaling."""
    frame, vectors = solver._frame, problem.vectors
    if solver._phase is not Phase.START or frame.weights or frame.scaling:
        return
    damp: float = getattr(solver._options, "damp", 0.0)
    if problem.scaling and (damp or solver._iterate.x_norm):
        raise ValueError(
            "precond with damp or x0 changes the solver: call lsqr() or lsmr() instead"
        )
    if problem.weights or problem.scaling:
        if not vectors.same_fingerprint(
            vectors.fingerprint(problem.b), (solver._b_norm, solver._b_probe)
        ):
            raise ValueError("the solver must be made with the weighted right-hand side, Wb")
        solver._frame = problem.frame()


def check_same_problem(solver: Solver, problem: Problem, error: type[ValueError]) -> None:
    """Raise `error`, saying what to pass, unless this is the solver's problem."""
    frame, vectors = solver._frame, problem.vectors
    shape = problem.m + (problem.n if problem.damp else 0), problem.n
    began = vectors.size(solver.u), vectors.size(solver.v)
    with raise_on_all_ranks(problem.space):
        if shape[1] != began[1]:
            raise error(f"the solve began with {began[1]} unknowns, but A has {shape[1]} columns")
    for name, argument in (("weights", "weights"), ("scaling", problem.scaling_name)):
        then, now = getattr(frame, name), problem.fingerprint(name)
        if then is None and now is not None:
            raise error(f"the solve began without {argument}: leave {argument}= out")
        if then is not None and (now is None or not vectors.same_fingerprint(now, then)):
            raise error(f"the solve began with {argument}: pass the same {argument}= again")
    with raise_on_all_ranks(problem.space):
        if shape != began:
            raise error(
                f"the solve began with a problem of shape {began}, but this one has {shape}"
            )
    then = frame.b or (solver._b_norm, solver._b_probe)
    if not vectors.same_fingerprint(vectors.fingerprint(problem.b), then):
        raise error("b is not the right-hand side that the solve began with")
    if frame.matrix is not None:
        now = problem.fingerprint("matrix")
        if now is not None and not vectors.same_fingerprint(now, frame.matrix):
            raise error("A is not the matrix that the solve began with")


def take_over(saved: Solver, fresh: Solver, problem: Problem) -> None:
    """Let a loaded solver stand in for a new one, whose limits and tolerances it takes."""
    kinds = [f"{solver._NAME} in {solver._vectors.dtype}" for solver in (saved, fresh)]
    if kinds[0] != kinds[1]:
        raise CheckpointError(f"the solve began as {kinds[0]}, not {kinds[1]}")
    if saved._frame.damp != fresh._frame.damp:
        raise CheckpointError("the solve began with another damp or precond: pass the same again")
    check_same_problem(saved, problem, CheckpointError)
    before, now = saved._options, fresh._options
    for name in asdict(now):
        if role_of(now, name) in ("problem", "storage") and getattr(before, name) != getattr(
            now, name
        ):
            raise CheckpointError(
                f"the solve began with {name}={getattr(before, name)}, not {getattr(now, name)}"
            )
    saved._options = now
    saved._configure()
    if saved._phase is Phase.DONE and (
        asdict(before) != asdict(now) or saved.status is Status.STOPPED
    ):
        saved.resume()
