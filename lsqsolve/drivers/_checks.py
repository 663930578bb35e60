"""Checks that use real products, and so do not depend on a solver's own estimates."""

from math import inf, sqrt
from typing import Any

import numpy as np
from attrs import frozen

from lsqsolve._arguments import real_number
from lsqsolve._warn import warn
from lsqsolve.backends import library_of
from lsqsolve.drivers._adjoint import try_adjoint
from lsqsolve.drivers._inputs import Inputs, Problem
from lsqsolve.drivers._measuring import Candidate, measure
from lsqsolve.operators._layout import as_layout
from lsqsolve.operators._matrices import recognise
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._weighted import WeightedMatrix
from lsqsolve.protocol import AdjointWarning
from lsqsolve.spaces._base import Vectors
from lsqsolve.spaces._choose import as_array, choose_vectors, common_dtype
from lsqsolve.spaces._dtypes import working_dtype


@frozen
class SolutionCheck:
    """The true norms at an x, as `check_solution` finds them.

    Attributes
    ----------
    r_norm, rbar_norm, grad_norm, x_norm : float
        As in `Info`.
    relative_grad : float
        ``grad_norm`` over ‖Aᵀb‖: what ``stop_relative`` bounds.

    Examples
    --------
    >>> from lsqsolve import check_solution
    >>> check = check_solution([[1.0]], [4.0], [3.0])
    >>> check.r_norm, check.x_norm, check.relative_grad
    (1.0, 3.0, 0.25)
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

    Examples
    --------
    >>> from lsqsolve import check_solution
    >>> check = check_solution([[1.0], [1.0]], [1.0, 3.0], [2.0])
    >>> round(check.r_norm, 6), check.grad_norm
    (1.414214, 0.0)
    """
    damp, inputs = sqrt(real_number(multiplier, "multiplier")), Inputs(Problem(A, b), x, x_name="x")
    if x is None:
        raise TypeError("x must be the point to check, not None")
    vectors = inputs.vectors()
    with vectors.on_device():
        transform = inputs.transform(vectors)
        x, weighted = transform.guess, transform.system.weighted
        (measured,) = measure([Candidate(transform=transform, x=x, y=x, damp=damp)])
        back = weighted.products(None).adjoint(vectors.zeros(weighted.n), transform.b)
        at_zero = vectors.v_norm(back)
    return SolutionCheck(
        r_norm=measured.r_norm,
        rbar_norm=measured.rbar_norm,
        grad_norm=measured.grad_norm,
        x_norm=measured.x_norm,
        relative_grad=measured.grad_norm / at_zero if at_zero else measured.grad_norm and inf,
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
        If the mismatch is above the square root of the machine epsilon. If the adjoint is off by
        a constant factor, the warning gives it.

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import Operator, check_adjoint
    >>> running_sum = Operator((5, 5), np.cumsum, lambda u: np.cumsum(u[::-1])[::-1])
    >>> check_adjoint(running_sum) < 1e-14
    True
    """
    matrix = recognise(A, "A")
    vectors = _vectors_for(matrix, like)
    with vectors.on_device():
        trial = try_adjoint(WeightedMatrix(matrix, None, vectors, None), seed)
    if not trial.mismatch <= max(sqrt(vectors.eps), 4.0 * vectors.product_eps()):
        text = f"rmatvec is not the adjoint of matvec (relative mismatch {trial.mismatch:.1e})"
        warn(f"{text}. {trial.explanation()}".strip(), AdjointWarning)
    return trial.mismatch


def _vectors_for(matrix: Any, like: Any) -> Vectors:
    dtypes = {"A": matrix.dtype, "like": getattr(like, "dtype", None)}
    dtypes = {name: dtype for name, dtype in dtypes.items() if dtype is not None}
    if like is None and (layout := as_layout(getattr(matrix, "in_shape", None))):
        like = layout.like()
    if like is None and library_of(matrix):
        like = matrix.data if library_of(getattr(matrix, "data", None)) else matrix
    like = as_array([0.0] if like is None else like, "like")
    vectors = choose_vectors(like, common_dtype(like, dtypes or {"like": like.dtype}), None)
    if isinstance(matrix, Operator) and not vectors.is_complex and _gives_complex(matrix, vectors):
        return choose_vectors(like, np.promote_types(vectors.dtype, np.complex64), None)
    return vectors


def _gives_complex(operator: Operator, vectors: Vectors) -> bool:
    n = operator.shape[1]
    image = operator @ (vectors.zeros(n) + 1.0 / sqrt(max(n, 1)))
    return (
        hasattr(image, "dtype") and working_dtype(image.dtype, "the result of matvec").kind == "c"
    )
