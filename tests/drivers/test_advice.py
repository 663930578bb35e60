"""What a solve says when it does not converge."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import (
    each_damped,
    each_solver,
    galahad,
    one_call,
    random_problem,
    scaling_name,
)

from lsqsolve import (
    AdjointWarning,
    ConvergenceWarning,
    Operator,
    Status,
    check_adjoint,
    lsqr,
    lstr,
)


@each_solver
def test_convergence_warning(kind):
    with pytest.warns(ConvergenceWarning, match="did not converge in 3 iterations") as caught:
        one_call(kind, *galahad(), itmax=3)
    assert caught[0].filename == one_call.__code__.co_filename
    assert lstr(*galahad(), radius=1, steihaug_toint=True).status is Status.ON_BOUNDARY


@each_damped
@pytest.mark.parametrize("limit", [{"itmax": 2}, {"conlim": 2}])
def test_what_to_try_at_a_limit(kind, limit):
    with pytest.warns(ConvergenceWarning, match='precond="columns", more damping.*conlim=0'):
        one_call(kind, *galahad(), **limit)


@each_solver
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array])
def test_where_a_matrix_is_not_finite(kind, form):
    (A, b), W = random_problem(), np.eye(30)
    W[4, 9] = A[7, 3] = np.nan
    with pytest.warns(ConvergenceWarning, match="A holds NaN or infinity in row 7, column 3"):
        assert one_call(kind, form(A), b).status is Status.NOT_FINITE
    A[9, 1] = np.inf
    with pytest.warns(
        ConvergenceWarning, match="2 rows, from row 7, and in 2 columns, from column 1"
    ):
        one_call(kind, form(A), b, **{scaling_name(kind): np.ones(12)})


def test_where_a_factor_is_not_finite():
    P = np.eye(12)
    P[4, 9] = np.nan
    with pytest.warns(ConvergenceWarning, match="precond holds NaN or infinity in row 4, column 9"):
        lsqr(*random_problem(), precond=P)


@pytest.mark.parametrize(
    ("factor", "text"), [(2, "2:"), (1 / 64, r"0.015625 \(1/64\)"), (-3, "-3")]
)
@pytest.mark.parametrize("dtype", ["f", "d", "D"])
@pytest.mark.filterwarnings("ignore::lsqsolve.ConvergenceWarning")
def test_an_adjoint_off_by_a_factor(factor, text, dtype):
    A, b = random_problem(dtype=dtype)
    scaled = Operator(A.shape, A.dot, lambda u: factor * (A.conj().T @ u), dtype=A.dtype)
    with pytest.warns(AdjointWarning, match=f"constant factor of {text}"):
        check_adjoint(scaled)
    with pytest.warns(AdjointWarning, match=f"constant factor of {text}"):
        lsqr(scaled, b, itmax=3)


def test_no_factor_is_named_for_another_mistake():
    A = random_problem(12, 12)[0]
    with pytest.warns(AdjointWarning) as caught:
        check_adjoint(Operator(A.shape, A.dot, A.dot))
    assert "factor" not in str(caught[0].message)
