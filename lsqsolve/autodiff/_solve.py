"""One call of a solver, as a function of the arrays that are to be differentiated."""

from collections.abc import Callable
from typing import Any, cast

from attrs import frozen

from lsqsolve._warn import warn
from lsqsolve.autodiff._derivative import Equation, Solution, surrogate
from lsqsolve.autodiff._problem import Arguments, Problem, layouts_of, matrix_of, vectors_for
from lsqsolve.autodiff._refusals import (
    check_arguments,
    check_hidden_arrays,
    check_params_matter,
    tracked_names,
)
from lsqsolve.autodiff._stacked import Stacked
from lsqsolve.backends import backend_of_tree
from lsqsolve.backends._binding import Binding, Leaves, Surrogate
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._layout import namespace_of
from lsqsolve.operators._matrices import as_map
from lsqsolve.operators._system import LinearSystem
from lsqsolve.preconditioners._base import UnitColumns
from lsqsolve.protocol import ConvergenceWarning
from lsqsolve.solvers._keywords import LsqrKeywords
from lsqsolve.spaces._choose import choose_vectors

_OF_T = {"A", "params", "weights", "penalty", "damp", "radius", "sigma", "p"}
_ARRAYS = *_OF_T, "b", "x0", "precond", "inverse_scale"
_BY_COLUMN = "damp", "radius", "sigma"
_FOR_BACKWARD = "itmax", "time_limit", "atol", "btol", "conlim", "local_size", "reorthogonalise"


@frozen
class Method:
    """A one-call function, and the equation that sets its multiplier, if one does."""

    function: Callable[..., Any]
    equation: Callable[[float, float, Problem], Equation | None] | None = None


def differentiable(method: Method, arguments: Arguments) -> Any:
    """x, tied to whatever is tracked in the arguments."""
    backend = backend_of_tree([arguments.get(name) for name in _ARRAYS])
    if backend is None:  # as when a check by finite differences passes NumPy arrays
        return _plain_result(method, arguments, vectors_for(arguments).eps).x
    binding = backend.binding
    check_arguments(arguments, binding)
    if not _has_many_columns(arguments):
        return Solve(method, arguments, binding).result()
    b = arguments["b"]
    columns = [Solve(method, _column(arguments, j), binding).result() for j in range(b.shape[1])]
    return namespace_of(b).stack(columns, axis=-1)


def _plain_result(method: Method, arguments: Arguments, eps: float) -> Any:
    """A derivative is that of the exact solution, so by default x is nearly exact."""
    defaults = {"atol": _tight(eps), "btol": _tight(eps)}
    if method.equation is not None:  # relative to ‖Aᵀb‖, which is far more lenient
        defaults = {"stop_relative": 0.0}
    keywords = {name: arguments[name] for name in arguments if name not in ("A", "b", "params")}
    keywords |= {name: defaults[name] for name in defaults if arguments.get(name) is None}
    return method.function(matrix_of(arguments), arguments["b"], **keywords)


def _has_many_columns(arguments: Arguments) -> bool:
    b = arguments["b"]
    if getattr(b, "ndim", 0) != 2 or b.shape[1] < 2:
        return False
    layout, _ = layouts_of(matrix_of(arguments))
    return layout is None or not layout.holds(b)


def _column(arguments: Arguments, j: int) -> Arguments:
    column = dict(arguments, b=arguments["b"][:, j])
    for name in _BY_COLUMN:
        value = arguments.get(name)
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
            if len(arguments[name]) != arguments["b"].shape[1]:
                raise ValueError(f"{name} must be one number, or one for each column of b")
            column[name] = arguments[name][j]
    if getattr(arguments.get("x0"), "ndim", 0) == 2:
        column["x0"] = arguments["x0"][:, j]
    return column


class Solve:
    """Between the two passes it keeps the arguments and x, and nothing of the solver."""

    def __init__(self, method: Method, arguments: Arguments, binding: Binding) -> None:
        self._method, self._binding = method, binding
        self._options = {name: arguments[name] for name in arguments if name not in _ARRAYS}
        arrays = {name: arguments[name] for name in arguments if name in _ARRAYS}
        self._leaves, self._structure = binding.flatten(arrays)
        self._places = [i for i, leaf in enumerate(self._leaves) if binding.is_tracked(leaf)]
        self._tracked = tracked_names(arrays, binding)

    def result(self) -> Any:
        binding, tracked = self._binding, [self._leaves[i] for i in self._places]
        others = [leaf for leaf in self._leaves if not binding.is_tracked(leaf)]
        constants = list(map(binding.constant, tracked))
        self._leaves = self._with(constants)
        self._vectors = vectors_for(self._options | self._arrays(constants))
        check_hidden_arrays(self._problem(constants), binding)
        if "params" in self._tracked:
            check_params_matter(self._problem(tracked), binding)
        leaves = binding.call(self, tracked, others) if tracked else self.forward([])
        return self._x_structure.unflatten(leaves)

    def _with(self, values: Leaves) -> list[Any]:
        """The leaves, with these values in place of the tracked ones."""
        replaced = dict(zip(self._places, values, strict=True))
        return [replaced.get(i, leaf) for i, leaf in enumerate(self._leaves)]

    def _arrays(self, values: Leaves) -> dict[str, Any]:
        return dict(self._structure.unflatten(self._with(values)))

    def _problem(self, values: Leaves) -> Problem:
        return Problem(self._arrays(values), self._vectors, self._binding)

    def forward(self, values: Leaves) -> Leaves:
        arrays = self._arrays(values)
        result = _plain_result(self._method, self._options | arrays, self._vectors.eps)
        self._layout, self._converged = layouts_of(matrix_of(arrays))[1], result.info.converged
        x = result.x if self._layout is None else self._layout.flatten(result.x, "x")
        if self._vectors.is_complex and "complex" not in str(x.dtype):
            raise TypeError(
                "real unknowns with complex data cannot be differentiated: stack the real and "
                "imaginary parts of the data"
            )
        self._vectors = choose_vectors(x, None, None)
        self._solution = self._solution_of(result, x, self._problem(values))
        leaves, self._x_structure = self._binding.flatten(result.x)
        return leaves

    def _solution_of(self, result: Any, x: Any, problem: Problem) -> Solution:
        if self._method.equation is None:
            damp = float(problem.scalar("damp"))
            return Solution(x=x, y=None, multiplier=damp * damp, equation=None)
        y, multiplier = x if problem.P is None else result.solver.x, result.info.multiplier
        equation = self._method.equation(multiplier, self._vectors.norm(None, y), problem)
        return Solution(x=x, y=y, multiplier=multiplier, equation=equation)

    def backward(self, weights: Leaves) -> Surrogate:
        if not self._converged:
            warn(
                "the solve did not converge, so the gradient of the backward pass, which is that "
                "of the exact solution, may be wrong",
                ConvergenceWarning,
            )
        vectors, arrays = self._vectors, self._structure.unflatten(self._leaves)
        problem = Problem(arrays, vectors, self._binding)
        follows_A = isinstance(problem.P, str)
        if follows_A:
            problem.P = _unit_columns(problem)
        T = Stacked(
            problem,
            self._solution.multiplier,
            self._backward_options(),
            scaling_follows_A=follows_A and bool(self._tracked & {"A", "params", "weights"}),
        )
        x_bar = self._x_structure.unflatten(list(weights))
        x_bar = x_bar if self._layout is None else self._layout.flatten(x_bar, "the gradient")
        phi = surrogate(
            T,
            self._solution,
            vectors.accept(x_bar, "the gradient"),
            T_varies=bool(self._tracked & _OF_T),
        )
        return lambda values: phi(self._problem(values))

    def _backward_options(self) -> LsqrKeywords:
        tolerance = self._options.get("stop_relative")
        tolerance = _tight(self._vectors.eps) if tolerance is None else tolerance
        given = {name: self._options.get(name) for name in _FOR_BACKWARD}
        options = {"atol": tolerance, "btol": tolerance, "conlim": 0.0, "check_products": False}
        return cast(LsqrKeywords, options | {k: v for k, v in given.items() if v is not None})


def _tight(eps: float) -> float:
    return float(eps ** (7 / 8))


def _unit_columns(problem: Problem) -> Any:
    """What "columns" stood for. With damping, the solution does not depend on a precond."""
    vectors = problem.vectors
    W = None if problem.W is None else Factor(problem.W, "weights", problem.A.shape[0], vectors)
    system = LinearSystem(as_map(problem.A, vectors, "A"), W, damp=float(problem.scalar("damp")))
    return UnitColumns().scaling(system, problem.scaling_name).diagonal
