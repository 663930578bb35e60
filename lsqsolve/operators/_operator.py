"""A linear operator given by its products."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import asdict, frozen

from lsqsolve._arguments import whole_number
from lsqsolve._help import PlainHelp
from lsqsolve.operators._arrays import is_sparse
from lsqsolve.operators._layout import Layout, as_layout, namespace_of, structured
from lsqsolve.spaces._choose import as_array
from lsqsolve.spaces._dtypes import working_dtype

Product = Callable[[Any], Any]
Structure = tuple[int, ...] | Layout


@frozen(eq=False, init=False, getstate_setstate=False)
class Operator(metaclass=PlainHelp):
    """A matrix that is known only by its products.

    ``A @ x`` is a product with a vector or with the columns of a matrix, ``A @ B`` is the operator
    that applies B, an operator or a sparse matrix, and then A, and ``A.H`` is the adjoint.

    Parameters
    ----------
    shape : (int, int), optional
        The numbers of rows and columns, (m, n). It may be left out if both ``in_shape`` and
        ``out_shape`` are given.
    matvec : callable
        ``matvec(v)`` returns Av. It may return the same buffer every time.
    rmatvec : callable
        ``rmatvec(u)`` returns Aᵀu, with the conjugate transpose for complex data.
    dtype : dtype, optional
        That of A. It is needed only if A is complex, or more precise, where b is not.
    in_shape, out_shape : tuple of int, optional
        The shapes in which the functions see vectors of n and of m entries. ``b``, ``x0`` and
        diagonal scalings may have them too, and ``result.x`` has ``in_shape``.
    sweep : callable, optional
        ``sweep(u, v)`` returns the pair (z, Aᵀz) for z = u + Av. If given, it takes the place of
        both products in an iteration, so that A is read once instead of twice.
    matmat, rmatmat : callable, optional
        The two products with k vectors at once, which are the columns of an array of shape
        (n, k) or (m, k). If given, they serve solves with many right-hand sides.

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import Operator, lsqr
    >>> flip = Operator(np.transpose, np.transpose, in_shape=(2, 3), out_shape=(3, 2))
    >>> flip.shape, (flip @ np.ones((2, 3))).shape, (flip.H @ flip).out_shape
    ((6, 6), (3, 2), (2, 3))
    >>> lsqr(flip, np.ones((3, 2))).x.shape
    (2, 3)
    """

    shape: tuple[int, int]
    matvec: Product
    rmatvec: Product
    dtype: Any
    in_shape: Structure | None
    out_shape: Structure | None
    sweep: Callable[[Any, Any], tuple[Any, Any]] | None
    matmat: Product | None
    rmatmat: Product | None

    def __init__(
        self,
        shape: Any = None,
        matvec: Product | None = None,
        rmatvec: Product | None = None,
        *,
        dtype: Any = None,
        in_shape: Any = None,
        out_shape: Any = None,
        sweep: Callable[[Any, Any], tuple[Any, Any]] | None = None,
        matmat: Product | None = None,
        rmatmat: Product | None = None,
    ) -> None:
        if callable(shape) and (matvec is None or rmatvec is None):  # the shape is left out
            shape, matvec, rmatvec = None, shape, rmatvec if matvec is None else matvec
        in_shape, out_shape = _structure(in_shape, "in_shape"), _structure(out_shape, "out_shape")
        self.__attrs_init__(
            shape=_shape(shape, out_shape, in_shape),
            matvec=_function(matvec, "matvec"),
            rmatvec=_function(rmatvec, "rmatvec"),
            dtype=dtype,
            in_shape=in_shape,
            out_shape=out_shape,
            sweep=None if sweep is None else _function(sweep, "sweep"),
            matmat=None if matmat is None else _function(matmat, "matmat"),
            rmatmat=None if rmatmat is None else _function(rmatmat, "rmatmat"),
        )

    @staticmethod
    def linearise(f: Callable[[Any], Any], x: Any) -> "Operator":
        """Return the Jacobian of a PyTorch or JAX function at x.

        f is evaluated once, here, and the products reuse what that evaluation recorded. In JAX,
        pass a jitted f to have the products compiled, once for all x of the same shapes.

        Parameters
        ----------
        f : callable
            A function of one argument that its library can differentiate. It returns an array or
            a pytree, which is a nest of dicts, lists and tuples of arrays.
        x : array or pytree
            The point, made of PyTorch tensors or of JAX arrays.

        Returns
        -------
        Operator
            In a solve with it, ``b`` and ``weights`` may have the structure of f(x), and ``x0``
            and a diagonal scaling that of x. ``result.x`` has the structure of x.

        Examples
        --------
        >>> import torch
        >>> from lsqsolve import Operator, lsqr
        >>> t = torch.tensor([0.0, 1.0, 2.0])
        >>> line = {"slope": torch.tensor(0.0), "offset": torch.tensor(0.0)}
        >>> J = Operator.linearise(lambda p: p["slope"] * t + p["offset"], line)
        >>> {name: round(float(value), 3) for name, value in lsqr(J, 2 * t + 1).x.items()}
        {'slope': 2.0, 'offset': 1.0}
        """
        from lsqsolve.operators._linearise import linearised

        return linearised(f, x)[1]

    @property
    def H(self) -> "Operator":
        """The adjoint, which is the conjugate transpose."""
        return Operator(
            self.shape[::-1],
            self.rmatvec,
            self.matvec,
            dtype=self.dtype,
            in_shape=self.out_shape,
            out_shape=self.in_shape,
            matmat=self.rmatmat,
            rmatmat=self.matmat,
        )

    def unflatten(self, x: Any) -> Any:
        """Return a flat vector of n entries in the form in which ``matvec`` sees it.

        Parameters
        ----------
        x : array, shape (n,)
            A vector such as the ``solver.x`` that a callback sees.

        Returns
        -------
        array or pytree
            The same entries, in ``in_shape`` or in the tree that was linearised.

        Examples
        --------
        >>> import numpy as np
        >>> from lsqsolve import Operator
        >>> A = Operator(np.copy, np.copy, in_shape=(2, 3), out_shape=(2, 3))
        >>> A.unflatten(np.arange(6)).shape
        (2, 3)
        """
        return structured(x, as_layout(self.in_shape))

    def __matmul__(self, other: Any) -> Any:
        if is_sparse(other) and other.ndim == 2:
            other = Operator(other.shape, other.dot, other.conj().T.dot, dtype=other.dtype)
        if isinstance(other, Operator):
            return _composed(self, other)
        layout, n = as_layout(self.in_shape), self.shape[1]
        if layout is not None and layout.holds(other):
            return self.matvec(layout.unflatten(layout.flatten(other, "x")))
        x = as_array(other, "x")
        if x.ndim not in (1, 2) or x.shape[0] != n:
            expected = f"({n},), ({n}, k)" + (f" or {self.in_shape}" if layout else "")
            raise ValueError(f"A @ x needs an x of shape {expected}, not {tuple(x.shape)}")
        return flat_product(self, x) if x.ndim == 1 else _times_columns(self, x)

    def __getstate__(self) -> dict[str, Any]:
        return asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Operator.__init__(self, **state)  # an older pickle lacks the newer fields


def _function(value: Any, name: str) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {value!r}")
    return value


def _sizes(value: Any, name: str) -> tuple[int, ...]:
    if not hasattr(value, "__iter__"):
        value = (value,)
    return tuple(whole_number(size, f"each entry of {name}") for size in value)


def _structure(value: Any, name: str) -> Structure | None:
    return value if value is None or isinstance(value, Layout) else _sizes(value, name)


def _shape(given: Any, out_shape: Structure | None, in_shape: Structure | None) -> tuple[int, int]:
    image, domain = as_layout(out_shape), as_layout(in_shape)
    if given is None:
        if image is None or domain is None:
            raise TypeError("an Operator needs shape, or else both in_shape and out_shape")
        return image.size, domain.size
    shape = _sizes(given, "shape")
    if len(shape) != 2:
        raise ValueError(f"shape must be (rows, columns), not {shape}")
    if image is not None and image.size != shape[0]:
        raise ValueError(f"out_shape {out_shape} does not have the {shape[0]} entries of shape")
    if domain is not None and domain.size != shape[1]:
        raise ValueError(f"in_shape {in_shape} does not have the {shape[1]} entries of shape")
    return shape[0], shape[1]


def flat_product(A: Operator, x: Any) -> Any:
    """Ax, with both vectors flat."""
    image, layout = A.matvec(A.unflatten(x)), as_layout(A.out_shape)
    return image if layout is None else layout.flatten(image, "the result of matvec")


def _times_columns(A: Operator, X: Any) -> Any:
    if A.matmat is not None:
        return A.matmat(X)
    xp = namespace_of(X)
    # Each product is copied, since matvec may return one buffer every time.
    columns = [xp.asarray(flat_product(A, X[:, j]), copy=True) for j in range(X.shape[1])]
    return xp.stack(columns, axis=1)


def _in_turn(second: Operator, first: Operator, x: Any) -> Any:
    image, layout = first.matvec(x), as_layout(first.out_shape)
    if first.out_shape != second.in_shape:
        image = second.unflatten(image if layout is None else layout.flatten(image, "the product"))
    return second.matvec(image)


def _columns_in_turn(second: Operator, first: Operator, X: Any) -> Any:
    return _times_columns(second, _times_columns(first, X))


def _composed(A: Operator, B: Operator) -> Operator:
    in_between = A.in_shape, B.out_shape
    if A.shape[1] != B.shape[0] or (None not in in_between and A.in_shape != B.out_shape):
        takes, gives = A.in_shape or A.shape[1:], B.out_shape or B.shape[:1]
        raise ValueError(f"in A @ B, A takes vectors of shape {takes}, but B gives {gives}")
    dtypes = [working_dtype(M.dtype, "an Operator") for M in (A, B) if M.dtype is not None]
    return Operator(
        (A.shape[0], B.shape[1]),
        partial(_in_turn, A, B),
        partial(_in_turn, B.H, A.H),
        dtype=np.result_type(*dtypes) if dtypes else None,
        in_shape=B.in_shape,
        out_shape=A.out_shape,
        matmat=partial(_columns_in_turn, A, B) if A.matmat or B.matmat else None,
        rmatmat=partial(_columns_in_turn, B.H, A.H) if A.rmatmat or B.rmatmat else None,
    )
