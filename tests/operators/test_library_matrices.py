"""Stored matrices of PyTorch and JAX, in every layout."""

import numpy as np
import pytest
from problems import Oracle, assert_close, random_problem
from spaces.backends import Jax, Strict, Torch

from lsqsolve import lsqr, lstr
from lsqsolve.operators._columns import column_lengths
from lsqsolve.operators._matrices import as_map
from lsqsolve.spaces._choose import choose_vectors

pytestmark = pytest.mark.filterwarnings("ignore:Sparse (... tensor support|invariant checks)")


def sparse():
    return pytest.importorskip("jax.experimental.sparse")


LAYOUTS = {
    "strict": (Strict, lambda A: A),
    "strided": (Torch, lambda A: A),
    "coo": (Torch, lambda A: A.to_sparse_coo()),
    "dense rows": (Torch, lambda A: A.to_sparse(1)),
    "csr": (Torch, lambda A: A.to_sparse_csr()),
    "csc": (Torch, lambda A: A.to_sparse_csc()),
    "bsr": (Torch, lambda A: A.to_sparse_bsr((3, 2))),
    "bsc": (Torch, lambda A: A.to_sparse_bsc((3, 2))),
    "jax": (Jax, lambda A: A),
    "BCOO": (Jax, lambda A: sparse().BCOO.fromdense(A, nse=300)),  # padded
    "BCOO in batches": (Jax, lambda A: sparse().BCOO.fromdense(A, n_batch=1)),
    "BCSR": (Jax, lambda A: sparse().BCSR.fromdense(A, nse=300)),
    "COO": (Jax, lambda A: sparse().COO.fromdense(A, nse=300)),
    "CSR": (Jax, lambda A: sparse().CSR.fromdense(A, nse=300)),
    "CSC": (Jax, lambda A: sparse().CSC.fromdense(A, nse=300)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout(layout):
    library, convert = LAYOUTS[layout]
    backend, (A, b), w = library(), random_problem(dtype="D"), np.linspace(1, 2, 30)
    A[abs(A) < 1] = 0
    matrix, rhs = convert(backend.put(A)), backend.put(b)
    assert_close(backend.get(lsqr(matrix, rhs).x), Oracle(A, b).damped(), 1e-6)
    options = {"radius": 1.0, "inverse_scale": "columns", "weights": w}
    assert_close(backend.get(lstr(matrix, rhs, **options).x), lstr(A, b, **options).x, 1e-6)
    linear = as_map(matrix, choose_vectors(rhs, None, None), "A")
    block = linear.rmatvec(linear.matvec(backend.put(A[:2].T.copy())))
    assert_close(backend.get(block), A.conj().T @ A @ A[:2].T, 1e-12)


@pytest.mark.parametrize("layout", ["strict", "strided", "coo", "csr", "jax", "BCOO"])
@pytest.mark.parametrize(("dtype", "entry"), [("uint8", 17), ("int8", -128), ("float16", 300)])
def test_entries_are_widened_before_they_are_squared(layout, dtype, entry):
    if (layout, dtype) == ("strict", "float16"):
        dtype = "int16"
    library, convert = LAYOUTS[layout]
    backend, A = library(), np.zeros((30, 12), dtype)
    A[range(12), range(12)] = [entry] + [1] * 11
    matrix, b = convert(backend.put(A)), backend.put(np.ones(30))
    x = lstr(matrix, b, radius=1.0, inverse_scale="columns").x
    assert_close(backend.get(x), 12**-0.5 / A.diagonal().astype(float), 1e-6)


@pytest.mark.parametrize("library", [Torch, Jax])
def test_repeated_entries_are_widened_and_then_added(library):
    backend = library()
    values = backend.put(np.array([200, 200, 1], "uint8"))
    places = backend.put(np.array([[0, 0], [0, 0], [1, 1]]))
    if library is Torch:
        matrix = backend.xp.sparse_coo_tensor(places.T, values)
    else:
        matrix = sparse().BCOO((values, places), shape=(2, 2))
    x = lstr(matrix, backend.put(np.ones(2)), radius=1.0, inverse_scale="columns").x
    assert_close(backend.get(x), 0.5**0.5 / np.array([400, 1]), 1e-6)


@pytest.mark.parametrize("layout", ["strict", "strided", "csr", "jax", "BCSR"])
def test_columns_whose_squares_are_out_of_range(layout):
    library, convert = LAYOUTS[layout]
    backend, A = library(), np.zeros((30, 12), "f")
    A[:2, :3] = np.outer([3, 4], [1e-25, 1, 1e25])
    vectors = choose_vectors(backend.put(A[0]), None, None)
    lengths = column_lengths(convert(backend.put(A)), None, vectors)
    assert backend.get(lengths) == pytest.approx([5e-25, 5, 5e25] + [0] * 9, rel=1e-6, abs=0)
