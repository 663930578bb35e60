"""Whatever SciPy's lsqr and lsmr take, the drop-in functions take too, with SciPy's results."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as theirs
from numpy.testing import assert_allclose
from problems import assert_close

from lsqsolve.compat import scipy as ours

each_function = pytest.mark.parametrize("name", ["lsqr", "lsmr"])

rng = np.random.default_rng(0)
A, b = rng.integers(-4, 5, (9, 3)).astype(float), rng.integers(1, 9, 9).astype(float)
C = A + 1j * A[::-1]


def operator(matrix=A, form=np.asarray, **attributes):
    return SimpleNamespace(
        shape=matrix.shape,
        matvec=lambda v: form(matrix @ v),
        rmatvec=lambda u: form(matrix.conj().T @ u),
        **attributes,
    )


class OnlyBlocks(theirs.LinearOperator):
    def _matmat(self, V):
        return A @ V

    def _adjoint(self):
        return theirs.aslinearoperator(A.T)


INPUTS = {
    "no rows": {"A": A[:0], "b": b[:0]},
    "no rows, and a guess": {"A": sp.csr_array((0, 3)), "b": [], "x0": np.ones(3)},
    "no columns": {"A": A[:, :0]},
    "an operator without columns": {"A": theirs.aslinearoperator(A[:, :0])},
    "a zero matrix": {"A": sp.csr_array((9, 3))},
    "one row, and a scalar": {"A": A[0], "b": 2.0},
    **{
        f"dtype {np.dtype(code)}": {"A": abs(A).astype(code), "b": b.astype(code)}
        for code in ("u1", "i8", ">f8", "longdouble", "clongdouble")
    },
    "logicals": {"A": A > 0, "b": b > 3},
    "a half-precision A": {"A": A.astype("f2")},
    "objects in A": {"A": A.astype(object)},
    "objects in b": {"b": b.astype(object)},
    "fractions": {"A": np.vectorize(Fraction)(A)},
    "a guess that is good enough": {"x0": np.linalg.lstsq(A, b)[0] + 1e-9},
    "a mask that hides nothing": {"A": np.ma.array(A), "b": np.ma.array(b, mask=False)},
    "strides": {"A": np.repeat(A, 2, 1)[::-1, ::2], "b": np.broadcast_to(1.0, 9)},
    **{
        f"sparse {form}": {"A": sp.csr_matrix(A).asformat(form)}
        for form in ("csc", "coo", "lil", "dok", "dia", "bsr")
    },
    "sparse longdouble": {"A": sp.csr_array(A.astype(np.longdouble))},
    "sparse logicals": {"A": sp.csr_array(A > 0)},
    "b as a tuple": {"b": tuple(b)},
    "b as a row": {"b": b[None, :]},
    "b with three axes": {"b": b[:, None, None]},
    "a guess of integers": {"x0": np.arange(3)},
    "a guess as a list": {"x0": [1.0, 2.0, 3.0]},
    "a complex guess": {"x0": 1j * np.ones(3)},
    "products that are columns": {"A": operator(form=lambda y: y[:, None])},
    "products that are lists": {"A": operator(form=list)},
    "products in longdouble": {"A": operator(form=np.longdouble, dtype=np.longdouble)},
    "an operator of integers": {"A": operator(dtype=int)},
    "a complex operator without a dtype": {"A": operator(C), "b": b},
    "a complex operator that says it is real": {"A": operator(C, dtype=float)},
    "an operator with only blocks": {"A": OnlyBlocks(float, A.shape)},
    "negative tolerances": {"atol": -1, "btol": -1, "conlim": -1},
    "negative tolerances, met exactly": {"A": np.eye(1), "b": [2.0], "atol": -1, "btol": -1},
    "NaN tolerances": {"atol": np.nan, "btol": np.nan, "conlim": np.nan},
    "an infinite atol": {"atol": np.inf},
    "an infinite btol": {"btol": np.inf},
    "a tolerance above 1": {"btol": 2},
    "a tiny conlim": {"conlim": 0.5},
    "arrays for scalars": {"damp": np.array(0.5), "atol": np.float32(1e-5), "show": np.False_},
    "a fractional limit": {"limit": 1.5},
    "no limit": {"limit": np.inf},
}


def call(module, name, limit=30, **arguments):
    limits = {"iter_lim" if name == "lsqr" else "maxiter": limit}
    return getattr(module, name)(**{"A": A, "b": b} | arguments | limits)


@each_function
@pytest.mark.parametrize("case", INPUTS)
def test_scipys_results(name, case):
    arguments = INPUTS[case]
    x, istop, itn, r_norm, *rest = call(ours, name, **arguments)
    # Where only one of SciPy's functions takes an input, it shows what the other should give.
    try:
        peer = call(theirs, name, **arguments)
    except (TypeError, ValueError):
        peer = call(theirs, "lsqr", **arguments)
    else:
        assert len(peer) == 4 + len(rest)
    assert_allclose(x, peer[0].astype(complex), rtol=1e-9, atol=1e-12)
    assert r_norm == pytest.approx(float(peer[3]), abs=1e-12)
    assert istop == peer[1]
    assert itn == peer[2] or istop == 5  # when rounding ends a solve depends on the rounding


@each_function
@pytest.mark.parametrize("size", [1.0, 1e-4, 1e-12])
def test_the_guess_is_never_dropped(name, size):
    generator = np.random.default_rng(1)
    wide, x0 = generator.standard_normal((8, 30)), generator.standard_normal(30)
    rhs = size * generator.standard_normal(8)
    nearest = x0 + np.linalg.lstsq(wide, rhs - wide @ x0)[0]
    assert_close(call(ours, name, A=wide, b=rhs, x0=x0)[0], nearest, 1e-5)


@each_function
def test_a_good_guess_saves_what_it_saves_in_scipy(name):
    square = np.diag(np.linspace(1, 3, 200))
    arguments = {"A": square, "b": square.sum(1), "x0": np.full(200, 1.001)}
    assert call(ours, name, **arguments)[1:3] == call(theirs, name, **arguments)[1:3]


@each_function
@pytest.mark.parametrize(
    "arguments",
    [
        {"b": np.ma.masked_equal(b, b[0])},
        {"b": [np.ma.masked, *b[1:]]},
        {"A": np.ma.masked_equal(A, A[0, 0])},
        {"x0": np.ma.masked_equal([1.0, 2.0, 3.0], 2.0)},
    ],
)
def test_masked_entries_are_refused(name, arguments):
    with pytest.raises(ValueError, match="masked entries"):
        call(ours, name, **arguments)


@each_function
def test_complex_objects(name):
    assert_allclose(call(ours, name, A=C.astype(object))[0], np.linalg.lstsq(C, b)[0])


@each_function
def test_real_unknowns_and_complex_data(name):
    F = np.fft.rfft(np.eye(4), axis=0)
    transform = theirs.LinearOperator((3, 4), np.fft.rfft, lambda u: (F.conj().T @ u).real)
    x = call(ours, name, A=transform, b=F @ np.arange(4.0))[0]
    assert x.dtype == float
    assert_allclose(x, np.arange(4.0), atol=1e-9)


@each_function
def test_an_operator_may_keep_or_overwrite_its_input(name):
    d = np.array([1.0, 2.0, 3.0])

    def product(v):
        return np.multiply(d, v, out=v)

    diagonal = SimpleNamespace(shape=(3, 3), matvec=product, rmatvec=product)
    assert_allclose(call(ours, name, A=diagonal, b=d)[0], np.ones(3))
