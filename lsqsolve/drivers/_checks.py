"""Checks that use real products, and so do not depend on a solver's own estimates."""

from math import hypot, inf, sqrt
from typing import Any

import numpy as np
from attrs import frozen

from lsqsolve._arguments import real_number
from lsqsolve._warn import warn
from lsqsolve.drivers._inputs import Inputs, Problem
from lsqsolve.drivers._transform import measure
from lsqsolve.operators._layout import as_layout
from lsqsolve.operators._matrices import as_map, recognise
from lsqsolve.protocol import AdjointWarning
from lsqsolve.spaces._array_api import library_of
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._choose import as_array, choose_vectors, common_dtype


@frozen
class SolutionCheck:
    """The true norms at an x, as `check_solution` finds them.

    Attributes
    ----------
    r_norm, rbar_norm, grad_norm, x_norm : float
        As in `Info`.
    relative_grad : float
        ``grad_norm`` over ‖Aᵀb‖: what ``stop_relative`` bounds.
    """

    r_norm: float
    rbar_norm: float
    grad_norm: float
    x_norm: float
    relative_grad: float


def check_solution(A: Any, b: Any, x: Any, multiplier: float = 0.0) -> SolutionCheck:
    """Recompute the norms at x, with three products.

    Parameters
    ----------
    A : array, sparse array or operator
        As for `lsqr`.
    b, x : array
        The right-hand side and the point to check.
    multiplier : float
        λ, as in ``info.multiplier``.

    Returns
    -------
    SolutionCheck
        The norms.
    """
    multiplier, inputs = real_number(multiplier, "multiplier"), Inputs(Problem(A, b), x, x_name="x")
    vectors = inputs.vectors()
    transform = inputs.transform(vectors)
    products, b, x = transform.system.products, transform.b, transform.guess
    r_norm, grad_norm, x_norm = measure(products, b, x, multiplier, vectors)
    at_zero = vectors.norm(None, products.adjoint(vectors.zeros(vectors.size(x)), b))
    relative = grad_norm / at_zero if at_zero else grad_norm and inf
    return SolutionCheck(
        r_norm, hypot(r_norm, sqrt(multiplier) * x_norm), grad_norm, x_norm, relative
    )


def check_adjoint(A: Any, *, like: Any = None, seed: int = 0) -> float:
    """Test that ⟨u, Av⟩ = ⟨Aᵀu, v⟩ for random u and v.

    Parameters
    ----------
    A : operator, array or sparse array
        As for `lsqr`.
    like : array, optional
        An array of the library, device and dtype that an operator works on. By default NumPy's,
        in the dtype of A or else float64.
    seed : int
        For the random vectors.

    Returns
    -------
    float
        The mismatch in three trials, relative to the typical size of those inner products.
        A true adjoint gives a small multiple of the machine epsilon.

    Warns
    -----
    AdjointWarning
        If the mismatch is above the square root of the machine epsilon.
    """
    matrix = recognise(A, "A")
    dtypes = {"A": matrix.dtype, "like": getattr(like, "dtype", None)}
    dtypes = {name: dtype for name, dtype in dtypes.items() if dtype is not None}
    if like is None and (layout := as_layout(getattr(matrix, "in_shape", None))):
        like = layout.like()
    if like is None and library_of(matrix):
        like = matrix.data if library_of(getattr(matrix, "data", None)) else matrix
    like = as_array([0.0] if like is None else like, "like")
    vectors = choose_vectors(like, common_dtype(like, dtypes or {"like": like.dtype}), None)
    linear, (m, n), rng = as_map(matrix, vectors, "A"), matrix.shape, np.random.default_rng(seed)

    def random(size: int) -> Vector:
        values = rng.standard_normal(size)
        return vectors.from_numpy(
            values + 1j * rng.standard_normal(size) if vectors.is_complex else values, "v"
        )

    mismatch = typical = 0.0
    for _ in range(3):
        u, v = random(m), random(n)
        sides = []
        for x, image in ((u, vectors.copy(linear.matvec(v))), (v, linear.rmatvec(u))):
            typical = hypot(typical, vectors.norm(image))
            sides += vectors.read([vectors.dot(x, image, 1.0, 1.0)], ())
        mismatch = hypot(mismatch, sides[0] - sides[1])
    mismatch = mismatch / typical if typical else 0.0
    if not mismatch <= sqrt(vectors.eps):
        warn(
            f"rmatvec is not the adjoint of matvec (relative mismatch {mismatch:.1e})",
            AdjointWarning,
        )
    return mismatch
