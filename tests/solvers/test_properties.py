"""Random problems against the dense oracle, and random use against the invariants."""

import copy
import pickle
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    norm,
    one_call,
    random_problem,
    serve,
    solved,
    tight,
)

from lsqsolve import LSMR, LSQR, LSRT, LSTR, Action, Reason, Status, check_solution, load


@st.composite
def problems(draw, dtypes="dD"):
    m, n = draw(st.sampled_from([(1, 1), (1, 4), (4, 1), (6, 6), (25, 9), (7, 16)]))
    A, b = random_problem(m, n, draw(st.sampled_from(dtypes)), draw(st.integers(0, 1000)))
    flaw = draw(st.sampled_from(["none", "rank", "columns", "rows", "consistent"]))
    if flaw == "rank" and min(m, n) > 2:
        A[:, 1], A[:, 2], A[1] = A[:, 0], 0, 0
    elif flaw == "columns":
        A *= np.logspace(0, -3, n)
    elif flaw == "rows":
        A *= np.logspace(0, -3, m)[:, None]
    elif flaw == "consistent":
        b = A @ np.ones(n, A.dtype)
    return A, b


@st.composite
def parameters(draw, kind):
    size = 10 ** draw(st.floats(-3, 3))
    if kind is LSRT:
        return {"sigma": size, "p": draw(st.sampled_from([2, 2.1, 3, 4, 9]))}
    return {"radius": size} if kind is LSTR else {"damp": draw(st.sampled_from([0, size]))}


kinds = st.sampled_from(list(SOLVERS))


@settings(max_examples=400)
@given(problems(), kinds, st.sampled_from([0, 3, 100]), st.integers(-80, 80), st.data())
def test_agrees_with_the_oracle(problem, kind, local_size, exponent, data):
    (A, b), options = problem, data.draw(parameters(kind))
    expected, unit = Oracle(A, b).solve(**options), 10.0**exponent
    for name, power in (("damp", 1), ("sigma", 2)):
        if name in options:
            options[name] *= unit**power
    solver = solved(kind, unit * A, unit * b, local_size=local_size, **options, **tight(kind))
    assert solver.status is Status.CONVERGED
    assert_close(solver.x, expected, 1e-6)


@settings(max_examples=200)
@given(problems("fF"), kinds, st.data())
def test_single_precision_meets_its_tolerance(problem, kind, data):
    (A, b), options = problem, data.draw(parameters(kind))
    result = one_call(kind, A, b, **options)
    assert result.x.dtype == A.dtype
    info, tolerance = result.info, 1.1 * np.finfo("f").eps ** 0.5
    true = check_solution(A.astype(complex), b, result.x, info.multiplier)
    a_norm = np.hypot(norm(A), (A.shape[1] * info.multiplier) ** 0.5)
    if info.reason is Reason.GRADIENT:
        assert true.relative_grad <= tolerance
    elif info.reason is Reason.COMPATIBLE:
        assert true.rbar_norm <= 3 * tolerance * (norm(b) + a_norm * true.x_norm)
    else:
        rounding = 1e-6 * a_norm * (norm(b) + a_norm * true.x_norm)
        assert true.grad_norm <= 3 * tolerance * a_norm * true.rbar_norm + rounding


@given(problems(), st.sampled_from([LSQR, LSMR]), st.floats(0.01, 10), st.integers(0, 99))
def test_a_guess_does_not_change_the_damped_problem(problem, kind, damp, seed):
    A, b = problem
    x0 = np.random.default_rng(seed).standard_normal(A.shape[1])
    solver = solved(kind, A, b, damp=damp, x0=x0, **tight(kind))
    assert norm(solver.x - Oracle(A, b).damped(damp**2)) <= 1e-8 * (norm(solver.x) + norm(x0))


class AnyUse(RuleBasedStateMachine):
    @initialize(problem=problems(), kind=kinds, data=st.data())
    def create(self, problem, kind, data):
        self.A, self.b = problem
        self.problem, choose = data.draw(parameters(kind)), lambda *x: data.draw(st.sampled_from(x))
        options = {
            "itmax": choose(None, 2),
            "itn_test": choose(None, 1),
            "local_size": choose(0, 3),
        }
        if kind in (LSTR, LSRT):
            options |= {"extra_vectors": choose(0, 2, 99), "fraction_opt": choose(1, 0.9)}
        if kind is LSTR:
            options["steihaug_toint"] = choose(False, True)
        self.solver, self.owed = kind(self.b, self.A.shape[1], **self.problem, **options), False

    def finished(self):
        return self.solver.action is Action.DONE

    @rule()
    def do_product(self):
        if self.owed:
            serve(self.solver, self.A, self.b)
        self.owed = False

    @rule(steps=st.sampled_from([1, 2, 5, 1000]))
    def step(self, steps):
        for _ in range(steps):
            self.do_product()
            self.owed = bool(self.solver.step())

    @rule()
    def stop(self):
        self.solver.stop()

    @rule(how=st.sampled_from(["deepcopy", "pickle", "file"]))
    def duplicate(self, how):
        if how == "file":
            with tempfile.TemporaryDirectory() as folder:
                self.solver.save(Path(folder, "solver"))
                self.solver = load(Path(folder, "solver"))
        elif how == "pickle":
            self.solver = pickle.loads(pickle.dumps(self.solver))
        else:
            self.solver = copy.deepcopy(self.solver)

    @precondition(finished)
    @rule(itmax=st.sampled_from([None, 3]))
    def resume(self, itmax):
        self.solver.resume(itmax=itmax)

    @precondition(lambda self: self.finished() and hasattr(self.solver, "restart"))
    @rule(extend=st.booleans(), data=st.data())
    def restart(self, extend, data):
        self.problem = data.draw(parameters(type(self.solver)))
        self.solver.restart(**self.problem, extend=extend)

    @invariant()
    def x_is_finite_feasible_and_described(self):
        x, info = self.solver.x, self.solver.info
        assert np.isfinite(x).all()
        if self.finished():
            assert norm(x) <= self.problem.get("radius", np.inf) * (1 + 1e-14)
            assert_described(info, self.A, self.b, x, rtol=1e-7, grad_rtol=0.05)
            if info.reason is Reason.GRADIENT:
                assert check_solution(self.A, self.b, x, info.multiplier).relative_grad < 2e-8


TestAnyUse = AnyUse.TestCase
TestAnyUse.settings = settings(max_examples=150, stateful_step_count=25)
