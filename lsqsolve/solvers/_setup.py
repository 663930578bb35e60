"""From a solver's arguments to its stepper."""

from collections.abc import Callable
from math import isfinite, nan
from typing import Any, TextIO

from attrs import define, field

from lsqsolve._arguments import whole_number
from lsqsolve.krylov._adjoint_check import AdjointTest
from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.methods._guess import Guess
from lsqsolve.methods._method import Method
from lsqsolve.methods._one_pass import OnePass
from lsqsolve.solvers._declaring import decisive
from lsqsolve.solvers._options import Options
from lsqsolve.solvers._storing import AUTOMATIC_MEMORY, vectors_to_keep
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._box import Box
from lsqsolve.spaces._choose import as_array, choose_vectors, is_custom
from lsqsolve.spaces._mpi import ranks_of, require_same, require_same_copies
from lsqsolve.stepping._halting import Halting
from lsqsolve.stepping._linear import TransformRecord
from lsqsolve.stepping._stepper import Stepper


def check_stream(out: Any) -> None:
    if out is not None and not hasattr(out, "write"):
        raise TypeError(f"out must be a text stream, not {out!r}")


@define(eq=False, repr=False, kw_only=True)
class Setup:
    """All but the options. `vectors` has accepted b and x0, and they are never written to."""

    b: Vector
    n: int  # on this rank
    vectors: Vectors
    space: Any = None
    out: TextIO | None = None
    x0: Vector | None = None
    box: Box | None = None
    transform_record: TransformRecord = field(factory=TransformRecord)
    product_cost: int | None = None  # the multiply-adds of a product, if A is stored
    least_a_norm: float = 0.0  # with which a solve can tell that it starts at the solution
    memory: int = AUTOMATIC_MEMORY  # for vectors whose number the caller leaves to us

    @classmethod
    def accepting(cls, b: Any, n: Any, *, x0: Any, dtype: Any, space: Any, out: Any) -> "Setup":
        """Check the arguments of a step object."""
        b = b if is_custom(space) else as_array(b, "b")
        vectors = choose_vectors(b, dtype, space)
        n = whole_number(n, "n", 0 if vectors.distributed else 1)
        b, x0 = vectors.accept(b, "b"), None if x0 is None else vectors.accept(x0, "x0", n)
        return cls(b=b, n=n, vectors=vectors, space=space, out=out, x0=x0)


def new_stepper(
    name: str, options: Options, setup: Setup, new_method: Callable[..., Method]
) -> Stepper:
    vectors, shape = setup.vectors, agreed_shape(name, options, setup)
    u = vectors.copy(setup.b)
    b_norm, b_probe = checked_fingerprint(u, vectors)
    process = GolubKahan(
        vectors=vectors,
        u=u,
        v=vectors.zeros(setup.n),
        adjoint_test=AdjointTest(warns=options.check_products),
        kept=vectors_to_keep(
            options,
            vectors,
            n=shape[1],
            local_n=setup.n,
            memory=setup.memory,
            product_cost=setup.product_cost,
        ),
    )
    method, guess = new_method(options, process, b_norm), None
    method.iterate.least_a_norm = setup.least_a_norm
    if isinstance(method, OnePass):
        method.stacked_damp = setup.transform_record.damp
        if setup.x0 is not None:
            guess = _place_guess(setup.x0, method, options.fixed_damp())
    if setup.transform_record.b is not None:  # btol stays relative to the caller's own b
        method.b_norm = setup.transform_record.b[0]
    return Stepper(
        name=name,
        vectors=vectors,
        space=setup.space,
        out=setup.out,
        options=options,
        shape=shape,
        b_fingerprint=(b_norm, b_probe),
        transform_record=setup.transform_record,
        method=method,
        guess=guess,
        halting=Halting(vectors=vectors),
    )


def checked_fingerprint(b: Vector, vectors: Vectors) -> tuple[float, float]:
    b_norm, b_probe = vectors.fingerprint(b)
    if not (isfinite(b_norm) and b_norm <= vectors.huge):
        vectors.refuse_entries_not_finite(b, "b")
        raise ValueError(f"b must be finite, and its length within the range of {vectors.dtype}")
    return b_norm, b_probe


def agreed_shape(name: str, options: Options, setup: Setup) -> tuple[int, int]:
    """The shape of A over all ranks, once they have been found to agree on everything."""
    vectors = setup.vectors
    m, n = vectors.size(setup.b), setup.n
    if vectors.distributed:
        has_guess = setup.x0 is not None
        facts = {"solver": name, "dtype": vectors.dtype, "whether x0 is given": has_guess}
        require_same(setup.space, facts | decisive(options))
        m, n = ranks_of(setup.space).global_shape(m, n)
        require_same_copies(vectors, setup.b, "u", "b")
        if setup.x0 is not None:
            require_same_copies(vectors, setup.x0, "v", "x0")
    if m == 0:
        raise ValueError("b is empty")
    return m, whole_number(n, "n", 1)


def _place_guess(x0: Vector, method: Method, damp: float) -> Guess | None:
    vectors, iterate = method.process.vectors, method.iterate
    iterate.x = vectors.combine(iterate.x, x0, 0.0, 1.0)
    iterate.x_norm = vectors.v_norm(iterate.x)
    if not iterate.x_norm <= iterate.bound:
        vectors.refuse_entries_not_finite(x0, "x0")
        raise ValueError(f"x0 must be finite, and its length within the range of {vectors.dtype}")
    if not (iterate.x_norm and method.b_norm):
        iterate.clear()
        return None
    iterate.rhs_norm = nan
    return Guess(b=vectors.copy(method.process.u), b_norm=method.b_norm, damp=damp)
