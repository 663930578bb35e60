"""Checks that use real products, and so do not depend on a solver's own estimates."""

from math import hypot, inf, sqrt
from typing import Any

import numpy as np
from attrs import frozen

from lsqsolve._arguments import real_number
from lsqsolve._help import PlainHelp
from lsqsolve._warn import warn
from lsqsolve.backends import library_of
from lsqsolve.drivers._inputs import Inputs
from lsqsolve.drivers._measuring import Candidate, measure
from lsqsolve.operators._layout import as_layout
from lsqsolve.operators._maps import AtUnitLength
from lsqsolve.operators._matrices import as_map
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._recognising import recognise
from lsqsolve.operators._system import LinearSystem
from lsqsolve.protocol import AdjointWarning
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._choose import as_array, choose_vectors, common_dtype
from lsqsolve.spaces._dtypes import working_dtype

_TRIALS = 3


@frozen
class SolutionCheck(metaclass=PlainHelp):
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
    damp, inputs = sqrt(real_number(multiplier, "multiplier")), Inputs(A, b, x, x_name="x")
    if x is None:
        raise TypeError("x must be the point to check, not None")
    vectors = inputs.vectors()
    with vectors.on_device():
        transform = inputs.transform(vectors)
        x, weighted = transform.guess, transform.system.weighted
        (measured,) = measure([Candidate(transform=transform, x=x, y=x, damp=damp)])
        back = weighted.adjoint(vectors.zeros(weighted.shape[1]), transform.b)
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
        trial = try_adjoint(LinearSystem(as_map(matrix, vectors, "A")), seed)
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


@frozen
class _AdjointTrial:
    """How far ⟨Aᵀu, v⟩ is from ⟨u, Av⟩, and their ratio if that is the same in every trial."""

    mismatch: float
    factor: float | None

    def explanation(self) -> str:
        factor = self.factor
        if factor is None:
            return ""
        reciprocal = f" (1/{1.0 / factor:.6g})" if 0.0 < factor < 1.0 else ""
        return (
            f"rmatvec is off by a constant factor of {factor:.6g}{reciprocal}: divide it by that."
        )


def try_adjoint(system: LinearSystem, seed: int = 0) -> _AdjointTrial:
    vectors, A, (m, n) = system.vectors, system.A, system.A.shape
    linear, rng = AtUnitLength(A, "uv") if system.unit_vectors else A, np.random.default_rng(seed)

    def random(size: int, is_real: bool) -> Vector:
        values = rng.standard_normal(size)
        return vectors.from_numpy(
            values if is_real else values + 1j * rng.standard_normal(size), "v"
        )

    if vectors.is_complex and not system.is_stored:  # find out whether either side is real
        linear.matvec(random(n, True))
        linear.rmatvec(random(m, A.real_sides[0]))
    forward, backward, typical = [], [], 0.0
    for _ in range(_TRIALS):
        u = random(m, A.real_sides[0] or not vectors.is_complex)
        v = random(n, A.real_sides[1] or not vectors.is_complex)
        image, back = vectors.copy(linear.matvec(v)), linear.rmatvec(u)
        typical = hypot(typical, vectors.u_norm(image), vectors.u_norm(back))
        forward += vectors.read([vectors.dot(u, image, 1.0, 1.0)], ())
        backward += vectors.read([vectors.dot(v, back, 1.0, 1.0)], ())
    if not typical:
        return _AdjointTrial(0.0, None)

    with np.errstate(all="ignore"):
        there, back = np.array(forward) / typical, np.array(backward) / typical
        mismatch = float(np.linalg.norm(back - there))
        factor = float(there @ back / (there @ there))
        misfit, size = float(np.linalg.norm(back - factor * there)), float(np.linalg.norm(there))
    tolerance = sqrt(vectors.eps)
    is_constant = mismatch > tolerance and misfit <= tolerance * min(mismatch, abs(factor) * size)
    return _AdjointTrial(mismatch, factor if is_constant else None)
