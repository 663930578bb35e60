"""The numerical work of the two passes, on constant arrays of any library, or of NumPy.

Both take the matrices that all columns of b share, and a dict of arrays whose last axis runs over
those columns. They return such a dict.
"""

from collections import defaultdict
from collections.abc import Generator
from math import sqrt
from typing import Any

import numpy as np
from attrs import frozen

from lsqsolve.autodiff._derivative import SCALARS, Request, Solution, Terms, derivation
from lsqsolve.autodiff._splits import FactorisedSystem, IteratedSystem, is_worth_factorising, tight
from lsqsolve.backends._binding import Named
from lsqsolve.drivers._finishing import warn_caller
from lsqsolve.drivers._inputs import Inputs
from lsqsolve.drivers._launch import solve
from lsqsolve.operators._layout import as_layout
from lsqsolve.operators._maps import as_columns
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._system import LinearSystem
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._solver import Solver, options_class
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._choose import choose_vectors
from lsqsolve.spaces._dtypes import is_below_double

FACTS = "root_of_multiplier", "a_norm", "products", "converged"  # kept for the backward pass

_FOR_BACKWARD = "itmax", "time_limit", "atol", "btol", "conlim", "local_size", "reorthogonalise"
_DOUBTFUL = 0.003  # the doubt is good to a factor of about 3, and an error of 1 % is to warn


def with_tight_tolerances(kind: type[Solver], options: Named, eps: float) -> Named:
    """A derivative is that of the exact solution, so by default x is nearly exact."""
    defaults = {"stop_relative": 0.0}  # it is relative to ‖Aᵀb‖, which is far more lenient
    if options_class(kind).has_fixed_damp:
        # In single precision the plain default is as tight, and also makes sure of x.
        defaults = {} if is_below_double(eps) else {"atol": tight(eps), "btol": tight(eps)}
    return options | {name: defaults[name] for name in defaults if options.get(name) is None}


@frozen(eq=False)
class Passes:
    """`options` hold no array but for a scaling's word or object, and name the working dtype."""

    kind: type[Solver]
    options: Named

    def forward(self, matrices: Named, columns: Named) -> Named:
        """x, the `FACTS`, and under a scaling that changes the problem also y."""
        factors, b = dict(matrices), columns["b"]
        A, vectors = factors.pop("A"), choose_vectors(b, self.options["dtype"], None)
        options = with_tight_tolerances(self.kind, self.options, vectors.eps) | factors
        varying = {k: v.tolist() if k in SCALARS else v for k, v in columns.items() if k != "b"}
        if b.shape[1] > 1 and not (options.get("callback") or options.get("checkpoint")):
            results: Any = solve(self.kind, A, b, options | varying)
        else:
            each = (_column(varying, j) for j in range(b.shape[1]))
            results = [solve(self.kind, A, b[:, j], options | own) for j, own in enumerate(each)]
        layout = as_layout(A.in_shape) if isinstance(A, Operator) else None
        xs = [result.x if layout is None else layout.flatten(result.x, "x") for result in results]
        if vectors.is_complex and "complex" not in str(xs[0].dtype):
            raise TypeError(
                "real unknowns with complex data cannot be differentiated: stack the real and "
                "imaginary parts of the data"
            )
        found = {"x": as_columns([vectors.accept(x, "x") for x in xs], vectors)}
        if options.get("inverse_scale") is not None:
            found["y"] = as_columns([result.solver.x for result in results], vectors)
        infos = [result.info for result in results]
        facts = [(sqrt(i.multiplier), i.a_norm, i.products, i.converged) for i in infos]
        return found | {"facts": vectors.from_numpy(np.array(facts).T, "v")}

    @np.errstate(all="ignore")
    def backward(self, matrices: Named, columns: Named, **varying: bool) -> Named:
        """The terms of φ, given also x, x̄ and what else the forward pass returned."""
        factors, b = dict(matrices), columns["b"]
        vectors = choose_vectors(b, self.options["dtype"], None)
        damps, a_norms, products, converged = columns["facts"].real.tolist()
        if not all(converged):
            warn_caller(
                "the solve did not converge, so the gradient of the backward pass, which is that "
                "of the exact solution, may be wrong"
            )
        name = options_class(self.kind).scaling_name
        inputs = Inputs(factors.pop("A"), b, **{name: self.options.get(name), **factors})
        stackable = damps if name == "precond" else [0.0] * len(damps)
        systems = inputs.systems(vectors, stackable, self.options.get("unit_vectors"))
        options = self._backward_options(vectors.eps)
        solved = {
            system: FactorisedSystem(system, options, width=len(damps))
            if is_worth_factorising(system, max(products))
            else IteratedSystem(system, options, a_norm=max(a_norms))
            for system in set(systems)
        }
        derivations, scalars = [], {k: v for k, v in self.options.items() if k in SCALARS}
        for j, (system, damp) in enumerate(zip(systems, damps, strict=True)):
            own = scalars | _column(columns, j)
            solution = Solution(
                0.0 if system.damp else damp,
                {k: float(own[k]) for k in SCALARS if k in own},
                **{k: vectors.accept(own[k], k) for k in Solution._fields[2:] if k in own},
            )
            derivations.append(derivation(solved[system], solution, **varying))
        each = _together(derivations)
        for terms, system in zip(each, systems, strict=True):
            for name in terms.keys() & {"q", "rho", "w"}:
                terms[name] = _for_phi(terms[name], system, matrices.get("penalty"))
        self._judge(each)
        return _joined(each, vectors)

    def _backward_options(self, eps: float) -> Named:
        options = dict.fromkeys(("atol", "btol"), self.options.get("stop_relative"))
        options |= {"conlim": 0.0, "check_products": False, "verify": False}
        options |= {k: v for k, v in self.options.items() if k in _FOR_BACKWARD and v is not None}
        return with_tight_tolerances(LSQR, options, eps)

    def _judge(self, each: list[Terms]) -> None:
        if self.options.get("precond") == "columns" and any("e" in terms for terms in each):
            raise ValueError(
                'the solution is not unique, so it depends on precond="columns", which cannot be '
                "differentiated: pass a constant vector as precond, or add damping"
            )
        if max([terms.pop("doubt", 0.0) for terms in each]) > _DOUBTFUL:
            warn_caller(
                f"the gradient may be wrong: rounding in {self.options['dtype']} could change it "
                "by 1 % or more, since A is ill-conditioned or rank-deficient and any damping is "
                "slight beside it. Use more damping, or a higher precision"
            )


def _column(columns: Named, j: int) -> Named:
    return {k: v[j] if isinstance(v, list) else v[..., j] for k, v in columns.items()}


def _together(derivations: list[Generator[Request, Any, Terms]]) -> list[Terms]:
    """Run them in step, and serve like requests at once."""
    replies: dict[int, Any] = dict.fromkeys(range(len(derivations)))
    results: list[Terms] = [{}] * len(derivations)
    while replies:
        requests: dict[Any, dict[int, Any]] = defaultdict(dict)
        for j, reply in replies.items():
            try:
                function, argument = derivations[j].send(reply)
                requests[function][j] = argument
            except StopIteration as end:
                results[j] = end.value
        replies = {}
        for function, arguments in requests.items():
            replies.update(zip(arguments, function(list(arguments.values())), strict=True))
    return results


def _for_phi(u: Vector, system: LinearSystem, penalty: Any) -> Vector:
    """A vector like c, as it meets [WA; L]. Its lower block takes in d, or goes if L is I."""
    vectors = system.vectors
    upper, lower = vectors.unstacked(u, system.weighted.shape[0])
    if penalty is None:
        return upper
    lower = vectors.zeros(penalty.shape[0]) if lower is None else system.damp * lower
    return vectors.stacked(upper, lower)


def _joined(each: list[Terms], vectors: Vectors) -> Named:
    """A term that some columns lack is zero there."""
    joined = {}
    for name, example in {k: v for terms in each for k, v in terms.items()}.items():
        parts = [terms.get(name, 0.0) for terms in each]
        if name in SCALARS:
            joined[name] = vectors.from_numpy(np.array(parts), "v")
        else:
            zeros = vectors.zeros(vectors.size(example))
            joined[name] = as_columns([zeros + part for part in parts], vectors)
    return joined
