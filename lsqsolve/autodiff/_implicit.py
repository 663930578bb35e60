"""x as a function of the tracked arrays, with the derivative that PyTorch or JAX is to use."""

from collections.abc import Collection
from functools import partial
from typing import Any

from lsqsolve.autodiff._derivative import SCALARS
from lsqsolve.autodiff._passes import FACTS, Passes
from lsqsolve.autodiff._refusals import check_varying
from lsqsolve.backends._binding import Binding, Leaves, Named, Pass, Surrogate
from lsqsolve.operators._layout import namespace_of
from lsqsolve.operators._operator import Operator, flat_product
from lsqsolve.operators._recognising import ForeignOperator, recognise
from lsqsolve.preconditioners._base import Preconditioner
from lsqsolve.spaces._probe import irregular

MATRICES = "A", "weights", "penalty", "precond", "inverse_scale"

_PAIRS = {"x": "q", "z": "rho", "e": "w"}  # φ holds −⟨Tx, q⟩ + ⟨Tz, ρ⟩ + ⟨Te, w⟩


class ImplicitSolve:
    """Between the two passes it keeps the arguments, and nothing of a solver."""

    def __init__(self, passes: Passes, arrays: Named, binding: Binding) -> None:
        self._passes, self._binding, self._dtype = passes, binding, passes.options["dtype"]
        self._trees = {name: binding.flatten(value) for name, value in arrays.items()}
        self._tracked = {
            (name, i): leaf
            for name, (leaves, _) in self._trees.items()
            for i, leaf in enumerate(leaves)
            if binding.is_tracked(leaf)
        }
        self._places = list(self._tracked)
        for name, i in self._places:
            self._trees[name][0][i] = None

    def checked(self) -> "ImplicitSolve":
        """Itself, unless a matrix depends on tracked arrays that are not among the arguments."""
        binding, tracked = self._binding, list(self._tracked.values())
        constant, columns = self._operands(list(map(binding.constant, tracked)))
        b = columns["b"]
        for name, matrix in constant.items():
            is_made = isinstance(matrix, Operator) or (name == "A" and "params" in self._trees)
            if is_made and self._depends_on_tracked(matrix, b):
                matrices, columns = self._operands(tracked)
                matrices = binding.exposed(matrices, name, self._dtype)
                return ImplicitSolve(self._passes, matrices | columns, binding)
        is_fixed = not any(name == "params" for name, _ in self._places)
        if not (is_fixed or self._depends_on_tracked(self._operands(tracked)[0]["A"], b)):
            raise ValueError(
                "the products of A(params) do not depend on params by operations that can be "
                "differentiated: they must not detach them or leave their library"
            )
        return self

    def result(self) -> Any:
        """x, as the columns of a matrix."""
        tracked = [self._tracked.pop(place) for place in self._places]
        others = [leaf for leaves, _ in self._trees.values() for leaf in leaves]
        return self._binding.call(self, tracked, others)

    def forward(self, values: Leaves, varying: Collection[int]) -> Named:
        check_varying({self._places[i][0] for i in varying}, self._passes.options)
        matrices, columns = self._operands(values)
        shapes = {"x": matrices["A"].shape[1:], "facts": (len(FACTS),)}
        if (matrices | self._passes.options).get("inverse_scale") is not None:
            shapes["y"] = shapes["x"]
        return self._evaluate(self._passes.forward, matrices, columns, shapes)

    def backward(
        self, values: Leaves, varying: Collection[int], solution: Named, x_bar: Any
    ) -> Surrogate:
        matrices, columns = self._operands(values)
        names = {self._places[i][0] for i in varying}
        T_varies, scalars_vary = bool(names & {*MATRICES, "params"}), bool(names & {*SCALARS})
        blocks = matrices.get("weights", matrices["A"]), matrices.get("penalty")
        rows = sum(block.shape[0] for block in blocks if block is not None)
        shapes: Named = dict.fromkeys(_PAIRS.values(), (rows,)) | dict.fromkeys(SCALARS, ())
        shapes |= dict.fromkeys(("z", "e", "x0"), matrices["A"].shape[1:])
        backward = partial(self._passes.backward, T_varies=T_varies, scalars_vary=scalars_vary)
        terms = self._evaluate(backward, matrices, columns | solution | {"x_bar": x_bar}, shapes)
        return partial(self._phi, terms | {"x": -solution["x"]}, T_varies)

    def _phi(self, terms: Named, T_varies: bool, values: Leaves) -> Any:
        matrices, columns = self._operands(values)
        xp, W, count = namespace_of(terms["q"]), matrices.get("weights"), terms["q"].shape[1]
        weighted_b = self._times(W, xp.astype(columns["b"], terms["q"].dtype), count)
        value = _inner(terms["q"][: len(weighted_b)], weighted_b)
        value += sum(_inner(terms[name], columns[name]) for name in columns if name in terms)
        if not T_varies:
            return value
        pairs = [(terms[right], terms[left]) for right, left in _PAIRS.items() if right in terms]
        X, U = (xp.concat(side, axis=1) for side in zip(*pairs, strict=True))
        images = [self._times(W, self._times(matrices["A"], X, count), count)]
        if "penalty" in matrices:
            images.append(self._times(matrices["penalty"], X, count))
        return value + _inner(U, xp.concat(images))

    def _operands(self, values: Leaves) -> tuple[Named, Named]:
        """The matrices and the arrays by column, with these values for the tracked leaves."""
        given = dict(zip(self._places, values, strict=True))
        arrays = {
            name: structure.unflatten([given.get((name, i), leaf) for i, leaf in enumerate(leaves)])
            for name, (leaves, structure) in self._trees.items()
        }
        if "params" in arrays:
            arrays["A"] = recognise(arrays["A"](arrays.pop("params")), "A")
        return {name: arrays.pop(name) for name in MATRICES if name in arrays}, arrays

    def _evaluate(self, function: Pass, matrices: Named, columns: Named, shapes: Named) -> Named:
        options = self._passes.options
        watchers = [name for name in ("callback", "checkpoint") if options.get(name)]
        watchers += ["precond"] * isinstance(options.get("precond"), Preconditioner)
        shapes = {name: (shape, self._dtype) for name, shape in shapes.items()}
        return self._binding.evaluate(function, matrices, columns, shapes, watchers)

    def _depends_on_tracked(self, matrix: Any, like: Any) -> bool:
        if isinstance(matrix, Operator):
            v = self._binding.asarray(irregular(matrix.shape[1]).astype(self._dtype), like)
            matrix = flat_product(matrix, v)
        return any(map(self._binding.is_tracked, self._binding.flatten(matrix)[0]))

    def _times(self, matrix: Any, X: Any, count: int) -> Any:
        """A product that keeps its dependence on A, W or L. None stands for the identity."""
        if matrix is None:
            return X
        if not isinstance(matrix, Operator):
            if len(matrix.shape) == 1:
                return self._binding.asarray(matrix, X)[:, None] * X
            return self._binding.multiply(matrix, X)
        # Only matvec is promised to be differentiable.
        matmat = None if count == 1 or isinstance(matrix, ForeignOperator) else matrix.matmat
        if matmat and self._binding.is_tracked(image := matmat(X)):
            return image
        return namespace_of(X).stack([flat_product(matrix, v) for v in X.T], axis=1)


def _inner(a: Any, b: Any) -> Any:
    return (a.conj() * b).real.sum()
