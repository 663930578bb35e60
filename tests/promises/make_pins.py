"""Pin the checkpoints and pickles of the installed lsqsolve, once for each format.

    python tests/promises/make_pins.py tests/fixtures/format2/cases.tar.gz

An archive is a promise to those who hold such files, so it is never made again.
"""

import json
import pickle
import sys
import tempfile
import warnings
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
from attrs import asdict, evolve
from pinned import Fit, N, Problem, write_members

import lsqsolve
from lsqsolve import Action

DTYPES = "float32", "float64", "complex64", "complex128"
REQUIRED = {
    "LSQR": {},
    "LSMR": {},
    "LSTR": {"radius": 1.5},
    "LSRT": {"sigma": 1.0},
    "LSDP": {"noise": 7.5},
}
RESTARTS = {"LSTR": ("radius", 0.5, 2.0), "LSRT": ("sigma", 30.0, 0.1), "LSDP": ("noise", 8.5, 7.0)}


class Interruption(Exception):
    pass


def failing_operator(A, products):
    """A, as an operator that raises after so many products."""
    calls = count()

    def times(matrix):
        def product(vector):
            if next(calls) >= products:
                raise Interruption
            return matrix @ vector

        return product

    return lsqsolve.Operator(A.shape, times(A), times(A.conj().T))


class Caller:
    """Brings a step object to the state to be saved. A case's script names these methods."""

    def __init__(self, problem):
        self.A, self.b, self.gain = problem.A, problem.b, 1.0
        self.solver = problem.kind(self.b, N, **problem.keywords())
        self.owing = False

    def serve(self):
        solver, action = self.solver, self.owing and self.solver.action
        if action is Action.FORWARD:
            solver.u += self.gain * (self.A @ solver.v)
        elif action is Action.ADJOINT:
            solver.v += self.gain * (self.A.conj().T @ solver.u)
        elif action is Action.RESET:
            solver.u = self.b
        self.owing = False

    def step(self, times=1):
        """Leave the last action pending."""
        for _ in range(times):
            self.serve()
            self.owing = bool(self.solver.step())

    def until(self, action):
        self.step()
        while self.solver.action is not action:
            assert self.solver.action, f"the solve ended without {action.name}"
            self.step()

    def finish(self):
        self.until(Action.DONE)

    def scale_products(self, gain):
        self.gain = gain

    def stop(self):
        self.solver.stop()

    def skip_product(self):
        self.owing = False

    def resume(self):
        self.solver.resume()

    def restart(self, changes):
        self.solver.restart(**changes)

    def fail_in_run(self):
        """Leave the solver unsure whether its pending product was done."""
        with suppress(Interruption):
            lsqsolve.run(self.solver, failing_operator(self.A, 0), self.b)

    def follow(self, script):
        for line in script:
            verb, *arguments = [line] if isinstance(line, str) else line
            getattr(self, verb)(*arguments)
        return self.solver


def problem_for(solver, dtype="float64", guess=False, **options):
    return Problem(solver, dtype, REQUIRED[solver] | options, guess)


def cases_of_every_solver(solver):
    plain, halted = problem_for(solver), [("step", 8), "stop"]
    yield "new", plain, []
    yield "first-adjoint", plain, ["step"]
    yield "forward-pending", plain, [("step", 8)]
    yield "adjoint-done", plain, [("step", 9), "serve"]
    yield "product-in-doubt", plain, [("step", 8 + (solver in ("LSMR", "LSRT"))), "fail_in_run"]
    yield "test", problem_for(solver, itn_test=3, history=True), [("until", Action.TEST)]
    yield "stop-asked", plain, halted
    yield "stop-at-first-product", plain, ["step", "stop"]
    yield "stopped-product-done", plain, [("step", 9), "stop", "finish"]
    yield "stopped-product-skipped", plain, [*halted, "skip_product", "finish"]
    yield "resumed", plain, [*halted, "skip_product", "finish", "resume"]
    yield "iteration-limit", problem_for(solver, itmax=4, time_limit=1e6), ["finish"]
    yield "time-limit", problem_for(solver, time_limit=0.0), ["finish"]
    yield "not-finite", plain, [("step", 6), ("scale_products", np.nan), "finish"]
    yield "finished", plain, ["finish"]
    for dtype in DTYPES:
        yield f"local-vectors-{dtype}", problem_for(solver, dtype, local_size=3), [("step", 10)]
    for dtype in ("float64", "complex64"):
        yield (
            f"past-the-seam-{dtype}",
            problem_for(solver, dtype, reorthogonalise=2),
            [("step", 10)],
        )
    yield "on-probation", problem_for(solver, reorthogonalise="auto"), [("step", 7)]
    yield "unit-vectors", problem_for(solver, unit_vectors=True), [("step", 9)]
    yield "xtol", problem_for(solver, xtol=1e-9, least_singular_value=0.5), [("step", 8)]


def cases_of_one_pass(solver):
    guessed = problem_for(solver, guess=True, damp=0.5)
    yield "guess-new", guessed, []
    yield "guess-pending", guessed, ["step"]
    yield "guess-done", guessed, ["step", "serve"]
    yield "guess-stop-asked", guessed, ["step", "stop"]
    yield "guess-undamped", problem_for(solver, guess=True), [("step", 7)]
    yield "guess-damped", guessed, [("step", 7), "serve"]
    yield "guess-damped-complex64", evolve(guessed, dtype="complex64"), [("step", 8)]
    yield "loose", problem_for(solver, atol=1e-2, btol=1e-2, itmin=2, conlim=1e4), ["finish"]
    yield "callers-test", problem_for(solver, ctest=1, itn_test=2, itmax=6), [("step", 8)]
    if solver == "LSQR":
        yield "standard-errors", problem_for(solver, wantse=True, damp=0.5), [("step", 8)]


def cases_of_two_passes(solver):
    plain, reset = problem_for(solver), ("until", Action.RESET)
    few, every = (problem_for(solver, extra_vectors=k) for k in (3, None))
    name, shorter, longer = RESTARTS[solver]
    one_pass = {"LSTR": {"radius": 100.0}, "LSRT": {"p": 2.0}, "LSDP": {"noise": 1.0}}[solver]
    yield "one-pass", problem_for(solver, **one_pass), [("step", 8)]
    yield "one-pass-finished", problem_for(solver, **one_pass), ["finish"]
    yield (
        "one-pass-resumed",
        problem_for(solver, **one_pass),
        [("step", 9), "stop", "finish", "resume"],
    )
    yield "reset-pending", plain, [reset]
    yield "reset-done", plain, [reset, "serve"]
    yield "second-pass-begun", plain, [reset, "step"]
    for dtype in ("float64", "complex64"):
        yield f"second-pass-{dtype}", evolve(plain, dtype=dtype), [reset, ("step", 6)]
    yield "second-pass-after-stop", plain, [("step", 10), "stop", reset, ("step", 4)]
    yield "fraction", problem_for(solver, fraction_opt=0.99), [reset, ("step", 2)]
    yield "stored-filling", few, [("step", 4)]
    yield "stored-full", evolve(few, dtype="complex128"), [("step", 12)]
    yield "stored-second-pass", few, [("step", 12), "stop", ("step", 2)]
    yield "stored-all", every, ["finish"]
    yield "stored-all-stopped", every, [("step", 8), "stop", "skip_product", "finish"]
    yield "restarted", plain, ["finish", ("restart", {name: shorter})]
    yield "restarted-stored", every, ["finish", ("restart", {name: longer})]
    yield "restarted-second-pass", few, ["finish", ("restart", {name: longer}), ("step", 3)]
    yield "restarted-one-pass", plain, ["finish", ("restart", one_pass), ("step", 6)]
    confined = {name: longer, "extend": False}
    yield "confined", plain, [("step", 8), "stop", "finish", ("restart", confined), ("step", 3)]
    # The first pass sees another matrix, so that the second does not fit its multiplier.
    misled = [("scale_products", 1.25), reset, ("scale_products", 1.0), reset, ("step", 2)]
    yield "retry", plain, misled
    if solver == "LSTR":
        yield "steihaug-toint", problem_for(solver, steihaug_toint=True), ["finish"]
        yield "boundary-limit", problem_for(solver, itmax_on_boundary=3), [("step", 6)]


def step_cases(solver):
    yield from cases_of_every_solver(solver)
    yield from cases_of_two_passes(solver) if REQUIRED[solver] else cases_of_one_pass(solver)


def call_cases(solver):
    """Calls with `checkpoint=` and default options, and what cuts each short."""
    plain = problem_for(solver)
    for dtype in DTYPES:
        yield dtype, evolve(plain, dtype=dtype), "callback"
    yield "finished", plain, None
    yield "finished-float32", evolve(plain, dtype="float32"), None
    yield "stopped", plain, "stop"
    yield "operator", evolve(plain, operator=True), "product"
    yield "weights", evolve(plain, weights="vector"), "callback"
    yield "weights-matrix", evolve(plain, weights="matrix"), "callback"
    for scaling in ("vector", "matrix", "columns"):
        yield f"scaling-{scaling}", evolve(plain, scaling=scaling), "callback"
        if not plain.is_two_pass:
            guessed = problem_for(solver, guess=True, damp=0.5)
            guessed = evolve(guessed, weights="vector", scaling=scaling)
            yield f"guess-damped-scaling-{scaling}", guessed, "callback"
    if not plain.is_two_pass:
        for form in ("vector", "matrix"):
            yield f"penalty-{form}", evolve(problem_for(solver, damp=0.5), penalty=form), "callback"
        yield "shift-finished", evolve(plain, guess=True, scaling="matrix"), None
    watched = problem_for(solver, history=True, **{"wantse": True} if solver == "LSQR" else {})
    yield "history-finished", evolve(watched, weights="vector", scaling="vector"), None


def call(problem, cut, path):
    """Return the call's result, or None if it was interrupted."""

    def callback(solver):
        if solver.info.iter == 3:
            if cut == "callback":
                raise Interruption
            solver.stop()

    A = failing_operator(problem.A, 8) if cut == "product" else problem.given_matrix()
    watching = {"callback": callback} if cut in ("callback", "stop") else {}
    with suppress(Interruption):
        return problem.function(A, problem.b, checkpoint=path, **problem.keywords() | watching)


def summary(solver):
    names = "iter", "iter_pass2", "products", "r_norm", "x_norm", "multiplier"
    info = {name: getattr(solver.info, name) for name in names}
    return info | {"status": solver.status.name, "history": len(solver.history)}


def description(problem, solver, by_one_call):
    """Finish the solve, and say how it went."""
    saved = summary(solver)
    result = lsqsolve.run(solver, problem.given_matrix(), problem.b, **problem.factors())
    return {
        "problem": asdict(problem),
        "by_one_call": by_one_call,
        "saved": saved,
        "ending": summary(solver),
        "x": {"real": result.x.real.tolist(), "imag": result.x.imag.tolist()},
    }


def after_restarts(problem, script):
    changes = [line[1] for line in script if line[0] == "restart"]
    options = problem.options | (changes[-1] if changes else {})
    return evolve(problem, options={k: v for k, v in options.items() if k != "extend"})


def other_objects():
    problem = evolve(problem_for("LSQR"), operator=True)
    yield "Operator", problem.given_matrix()
    yield "SolutionCheck", lsqsolve.check_solution(problem.A, problem.b, np.ones(N))
    yield "Results", lsqsolve.lsqr(problem.A, np.column_stack([problem.b, -problem.b]))
    yield "Info", lsqsolve.lsqr(problem.A, problem.b).info


def fits():
    """Nonlinear solves, each saved after a step was answered."""
    variants = {
        "tabulated": {},
        "sketched": {"tabulate": False, "history": True},
        "cubic": {"method": "cubic", "inverse_scale": None, "tabulate": False},
    }
    for label, options in variants.items():
        solver = lsqsolve.NLS(Fit.x0, Fit.m, **options)
        for step in count():
            if step in (0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89) or solver.action is Action.DONE:
                yield f"NLS-{label}-{step}", solver
            if solver.action is Action.DONE:
                break
            solver.step()
            Fit.answer(solver)


def members(path):
    """Yield the archive's names and contents. `path` is for scratch."""
    cases = {}
    for kind in REQUIRED:
        for label, problem, script in step_cases(kind):
            name, solver = f"{kind}-{label}", Caller(problem).follow(script)
            solver.save(path)
            yield f"{name}.npz", path.read_bytes()
            yield f"{name}.pickle", pickle.dumps(solver)
            cases[name] = description(after_restarts(problem, script), solver, by_one_call=False)
        for label, problem, cut in call_cases(kind):
            name = f"{kind}-call-{label}"
            path.unlink()
            result, solver = call(problem, cut, path), lsqsolve.load(path)
            yield f"{name}.npz", path.read_bytes()
            yield f"{name}.pickle", pickle.dumps(solver)
            if result is not None:
                yield f"{name}.result", pickle.dumps(result)
            cases[name] = description(problem, solver, by_one_call=True)
    for name, solver in fits():
        solver.save(path)
        yield f"{name}.npz", path.read_bytes()
        yield f"{name}.pickle", pickle.dumps(solver)
    for name, thing in other_objects():
        yield f"{name}.pickle", pickle.dumps(thing)
    yield "cases.json", json.dumps(cases, indent=1).encode()


def write(archive):
    if archive.exists():
        sys.exit(f"{archive} exists, and a pinned archive is never made again")
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", lsqsolve.ConvergenceWarning)
        contents = dict(members(Path(scratch, "solve.npz")))
    write_members(archive, contents)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
