"""A pass of `lsqsolve.autodiff` inside `jax.jit`, `vmap` or `lax.scan`.

The pass runs on the host, in NumPy, with the ordinary solvers. An operator stays in the compiled
program, where a `lax.while_loop` forms each product that the host asks for.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from lsqsolve.backends._binding import IN_A_FIT, Named, Pass
from lsqsolve.backends.jax import _host
from lsqsolve.backends.jax._versions import host_callback
from lsqsolve.operators._operator import Operator, flat_product

_Shape = jax.ShapeDtypeStruct


class _Staged(Operator):
    """An operator on flat vectors that is a pytree, of the arrays that its products refer to."""


def _staged(facts: tuple[Any, Any], products: Any) -> Operator:
    matmat = jax.vmap(products[0], in_axes=1, out_axes=1)
    return _Staged(facts[0], *products, dtype=facts[1], matmat=matmat)


jax.tree_util.register_pytree_node(
    _Staged, lambda A: ((A.matvec, A.rmatvec), (A.shape, A.dtype)), _staged
)


def _run(jaxpr: Any, arrays: Any, v: Any) -> Any:
    return jax.core.eval_jaxpr(jaxpr, arrays, v)[0]


def staged_operator(matrix: Any, dtype: Any) -> Operator:
    """That of an operator or a stored matrix, whose products are traced here, once."""
    if isinstance(matrix, _Staged):
        return matrix
    (m, n), stored = matrix.shape, matrix
    if not isinstance(matrix, Operator):

        def times(v: Any) -> Any:
            with jax.default_matmul_precision("highest"):
                return (stored @ v).astype(dtype)

        transposed = jax.linear_transpose(times, _Shape((n,), dtype))
        matrix = Operator((m, n), times, lambda u: transposed(u.conj())[0].conj())

    def traced(operator: Operator, name: str) -> Any:
        def product(v: Any) -> Any:
            image, size = flat_product(operator, v), operator.shape[0]
            if image.shape != (size,):
                raise ValueError(f"{name} must return the shape ({size},), not {image.shape}")
            if jnp.iscomplexobj(image) != (dtype.kind == "c"):
                raise TypeError(
                    f"{name} returns {image.dtype}, but the solve is in {dtype}: under a "
                    "transform, the data and the unknowns must be both real or both complex"
                )
            return image.astype(dtype)

        program = jax.make_jaxpr(product)(_Shape(operator.shape[1:], dtype))
        return Partial(partial(_run, program.jaxpr), program.consts)

    return _staged(((m, n), dtype), (traced(matrix, "matvec"), traced(matrix.H, "rmatvec")))


def is_on_host(matrix: Any) -> bool:
    """Whether the host multiplies by it: a diagonal, or a dense matrix if JAX is on the CPU."""
    return isinstance(matrix, jax.Array) and (matrix.ndim == 1 or jax.default_backend() == "cpu")


def staged(function: Pass, matrices: Named, columns: Named, shapes: Named) -> Named:
    """Under `vmap` the problems become further columns, if they share their matrices."""
    dtype = next(iter(shapes.values()))[1]
    matrices = {k: M if is_on_host(M) else staged_operator(M, dtype) for k, M in matrices.items()}
    run = jax.custom_batching.custom_vmap(partial(_on_finite_columns, function, shapes))

    @run.def_vmap  # type: ignore[untyped-decorator]
    def _(size: int, is_batched: Any, *operands: Named) -> Any:
        if not size:
            count = operands[1]["b"].shape[-1]
            empty = {k: jnp.zeros((0, *rows, count), dtype) for k, (rows, dtype) in shapes.items()}
            return empty, dict.fromkeys(shapes, True)
        leaves, structure = jax.tree.flatten(operands)
        flags = jax.tree.leaves(is_batched)
        if any(jax.tree.leaves(is_batched[0])):

            def one(i: Any) -> Any:
                own = [x[i] if flag else x for x, flag in zip(leaves, flags, strict=True)]
                return run(*structure.unflatten(own))

            return lax.map(one, jnp.arange(size)), dict.fromkeys(shapes, True)

        def joined(x: Any, flag: bool) -> Any:
            x = jnp.moveaxis(x if flag else lax.broadcast(x, (size,)), 0, -2)
            return x.reshape(*x.shape[:-2], -1)

        def parted(x: Any) -> Any:
            return jnp.moveaxis(x.reshape(*x.shape[:-1], size, -1), -2, 0)

        found = run(operands[0], jax.tree.map(joined, operands[1], is_batched[1]))
        return jax.tree.map(parted, found), dict.fromkeys(shapes, True)

    once_differentiable = jax.custom_jvp(run)
    once_differentiable.defjvp(_refuse_derivative)
    return dict(once_differentiable(matrices, columns))


def _refuse_derivative(*_: Any) -> Any:
    raise TypeError(f"lsqsolve.autodiff gives first derivatives only, in reverse mode. {IN_A_FIT}")


def _on_finite_columns(function: Pass, shapes: Named, matrices: Named, columns: Named) -> Named:
    """A callback has no proper way to raise, so a b that is not finite gives NaN, as in JAX."""
    is_finite = jnp.isfinite(columns["b"]).all(axis=0)
    columns = {k: jnp.where(is_finite, x, 0) if x.ndim == 2 else x for k, x in columns.items()}
    results = {k: _Shape((*rows, len(is_finite)), dtype) for k, (rows, dtype) in shapes.items()}
    operators = {name: M for name, M in matrices.items() if isinstance(M, Operator)}
    arrays = {name: M for name, M in matrices.items() if name not in operators}, columns
    if operators:
        found = _served(function, operators, arrays, results)
    else:
        found = host_callback(lambda out, given: _fill(out, function(*given)), results, arrays)
    return {k: x if k == "facts" else jnp.where(is_finite, x, jnp.nan) for k, x in found.items()}


def _fill(out: Named, found: Named) -> None:
    for name, array in out.items():
        array[...] = found.get(name, 0.0)


def _served(function: Pass, operators: Named, arrays: tuple[Named, Named], results: Named) -> Any:
    """The program's side of `_host`. A request is a header, and a block of vectors as rows."""
    count, dtype = arrays[1]["b"].shape[1], next(iter(operators.values())).dtype
    shapes = {name: A.shape for name, A in operators.items()}
    request = _Shape((2,), np.int32), _Shape((count, max(map(max, shapes.values()))), dtype)

    def write(out: Any, asked: _host.Request) -> None:
        out[0][:], rows = asked[:2], asked[2]
        if rows is not None:
            out[1][: len(rows), : rows.shape[1]], out[1][len(rows) :] = rows, 0.0

    def begin(out: Any, attempt: Any, given: Any) -> None:
        matrices, columns = jax.tree.map(np.array, given)  # they outlive this callback

        def computation(ask: _host.Ask) -> Named:
            for i, (name, shape) in enumerate(shapes.items()):
                matrices[name] = _asking_operator(shape, ask, 2 * i)
            return function(matrices, columns)

        write(out, _host.begin(computation, int(attempt)))

    def answer(out: Any, header: Any, images: Any) -> None:
        write(out, _host.answer(int(header[0]), np.array(images)))

    def end(out: Any, header: Any) -> None:
        _, what, found = _host.answer(int(header[0]), None)
        out[0][...] = what == _host.DONE
        _fill(out[1], found or {})

    def serve(product: Any, size: int, header: Any, block: Any) -> Any:
        rows = block[:, :size]
        images = jax.vmap(product)(rows) if count > 1 else product(rows[0])[None]
        return host_callback(answer, request, header, images)

    ways = [((A.matvec, A.shape[1]), (A.rmatvec, A.shape[0])) for A in operators.values()]
    branches = [partial(serve, *way) for pair in ways for way in pair]

    def attempt(state: Any) -> Any:
        # Since it takes the number of the attempt, XLA cannot hoist this callback or share it.
        asked = host_callback(begin, request, state[0], arrays)
        header, _ = lax.while_loop(
            lambda asked: asked[0][1] >= 0,
            lambda asked: lax.switch(asked[0][1], branches, *asked),
            asked,
        )
        return state[0] + 1, *host_callback(end, (_Shape((), bool), results), header)

    nothing = {name: jnp.zeros(x.shape, x.dtype) for name, x in results.items()}
    return lax.while_loop(lambda state: ~state[1], attempt, (np.int32(0), False, nothing))[2]


def _asking_operator(shape: tuple[int, int], ask: _host.Ask, number: int) -> Operator:
    """The host's view of an operator, whose products have this number and the next."""
    return Operator(
        shape,
        lambda v: ask(number, v[None])[0],
        lambda u: ask(number + 1, u[None])[0],
        matmat=lambda V: ask(number, V.T)[: V.shape[1]].T,
        rmatmat=lambda U: ask(number + 1, U.T)[: U.shape[1]].T,
    )
