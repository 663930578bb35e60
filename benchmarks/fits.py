"""nls beside SciPy's least_squares, and beside Optimistix."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares

from benchmarks.harness import (
    Row,
    Size,
    best_of,
    compare,
    compare_counts,
    race,
    require_close,
    summarise,
)
from benchmarks.nonlinear_problems import CLASSIC, SPARSE, Problem, bundle_adjustment
from lsqsolve import nls

GRADIENT = 1e-8  # on the largest entry of Jᵀr, which is SciPy's test and its default


def _our_products(problem: Problem) -> tuple[int, int]:
    """Those until the gradient is first small enough, and until nls ends by itself."""
    enough = []

    def watch(solver) -> None:
        if not enough and np.abs(problem.gradient(solver.x)).max() <= GRADIENT:
            enough.append(problem.products)

    result = nls(problem.residual, problem.start, problem.jacobian, callback=watch)
    if not (enough and result.info.converged):
        raise AssertionError(f"{problem.name}: {result}")
    return enough[0], problem.products


def nonlinear_products(size: Size) -> Iterator[Row]:
    cases = [(make, size(1600, 16)) for make in SPARSE] + [
        (make, size(100, 12)) for make in CLASSIC
    ]
    rows = []
    for make, n in cases:
        (ours, in_all), problem = _our_products(make(n)), make(n)
        theirs = least_squares(
            problem.residual,
            problem.start,
            problem.jacobian,
            tr_solver="lsmr",
            gtol=GRADIENT,
            ftol=None,
            xtol=None,
            max_nfev=300,
        )
        case = f"{problem.name}, n = {n:,}"
        if theirs.optimality > GRADIENT:
            yield Row(
                case, f"{ours:,} products; SciPy had not solved it after {problem.products:,}"
            )
            continue
        row = compare_counts(case, "SciPy", ours, problem.products)
        rows.append(Row(case, f"{row.detail}; {in_all:,} to our own end", row.against, row.ratio))
        yield rows[-1]
    yield summarise("nonlinear fits, products", rows)


def stored_fits(size: Size) -> Iterator[Row]:
    yield _bundle_adjustment(size(5000, 200))
    yield _small_curve(size(200, 3))


def _bundle_adjustment(n: int) -> Row:
    """SciPy ends by its own tests, and nls is stopped once it has reached that objective."""
    problem, ends = bundle_adjustment(n), {}
    arguments = problem.residual, problem.start, problem.derivative

    def theirs() -> None:
        ends["theirs"] = least_squares(*arguments, x_scale="jac").cost

    def watch(solver) -> None:
        if solver.info.obj <= ends["theirs"]:
            solver.stop()

    def ours() -> None:
        ends["ours"] = nls(*arguments, callback=watch).info.obj

    seconds, _ = best_of({"theirs": theirs, "ours": ours}, 3)
    case = f"bundle adjustment, {len(problem.start):,} unknowns, sparse J"
    if not ends["ours"] <= ends["theirs"] * (1 + 1e-12):
        raise AssertionError(f"{case}: the objectives are {ends}")
    return compare(case, 'SciPy, x_scale="jac"', seconds["ours"], seconds["theirs"])


def _small_curve(rounds: int) -> Row:
    t = np.linspace(0, 4, 50)
    y = 3 * np.exp(-0.7 * t) + 0.5 + 0.05 * np.random.default_rng(0).standard_normal(50)

    def residual(x):
        return x[0] * np.exp(-x[1] * t) + x[2] - y

    contenders = {
        "ours": lambda: nls(residual, np.ones(3)).x,
        "theirs": lambda: least_squares(residual, np.ones(3)).x,
    }
    seconds, answers = race(contenders, rounds)
    case = "a curve with three parameters, by differences"
    require_close(answers["ours"], answers["theirs"], 1e-5, case)
    return compare(case, "SciPy", seconds["ours"], seconds["theirs"])


def jax_fit(size: Size) -> Iterator[Row]:
    """A network of one hidden layer, fitted to the outputs of another from a start near that."""
    import jax
    import jax.numpy as jnp
    import optimistix

    with jax.enable_x64():
        for inputs, width, samples in [(4, 4, 300), (100, 8, 4000)][: size(2, 1)]:
            rng = np.random.default_rng(0)
            t = jnp.asarray(rng.standard_normal((samples, inputs)) / inputs**0.5)
            shapes = {"W": (inputs, width), "c": (width,), "a": (width,)}
            true = {name: rng.standard_normal(shape) for name, shape in shapes.items()}
            start = {
                name: jnp.asarray(value + 0.1 * rng.standard_normal(value.shape))
                for name, value in true.items()
            }
            yield from _race_optimistix(_misfit(t, true), start, optimistix)


def _misfit(t, true):
    import jax

    def network(p):
        return jax.numpy.tanh(t @ p["W"] + p["c"]) @ p["a"]

    y = network(true)
    return jax.jit(lambda p, _=None: network(p) - y)


def _race_optimistix(residual, start, optimistix) -> Iterator[Row]:
    import jax

    method = optimistix.LevenbergMarquardt(rtol=1e-8, atol=1e-8)

    def theirs():
        return jax.block_until_ready(optimistix.least_squares(residual, method, start).value)

    contenders = {"ours": lambda: nls(residual, start).x, "theirs": theirs}
    m, n = len(residual(start)), sum(leaf.size for leaf in start.values())
    is_long = n > 100  # too long to repeat, so its one run includes the compilation
    seconds, answers = (best_of if is_long else race)(contenders, 1)
    case = f"a network in JAX, {m:,} x {n:,}" + (", with compilation" if is_long else "")
    for name, answer in answers.items():
        if not np.abs(residual(answer)).max() < 1e-8:
            raise AssertionError(f"{case}: {name} did not fit the data")
    yield compare(case, "Optimistix", seconds["ours"], seconds["theirs"])
