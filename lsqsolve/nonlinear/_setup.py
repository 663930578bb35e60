"""From the arguments of `NLS` to its stepper."""

from math import isfinite, nan
from typing import Any

from lsqsolve._arguments import whole_number
from lsqsolve.nonlinear._columns import FEW_VARIABLES, Effort
from lsqsolve.nonlinear._entries import larger
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._fit import Fit, Linearisation
from lsqsolve.nonlinear._options import checked_options
from lsqsolve.nonlinear._scaling import Scaling
from lsqsolve.nonlinear._stepper import FitExchange, FitStepper
from lsqsolve.nonlinear._termination import Magnitudes
from lsqsolve.operators._arrays import accept_finite, as_numbers, flat
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._layout import Layout
from lsqsolve.operators._recognising import is_operator
from lsqsolve.solvers._declaring import decisive
from lsqsolve.solvers._setup import check_stream
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._box import Box
from lsqsolve.spaces._choose import choose_vectors, common_dtype, is_custom
from lsqsolve.spaces._mpi import raise_on_all_ranks, ranks_of, require_same, require_same_copies
from lsqsolve.stepping._halting import Halting


def vectors_for(x0: Vector, dtype: Any, space: Any) -> Vectors:
    if is_custom(space):
        raise TypeError("a nonlinear fit works on arrays: space must be None or an MPISpace")
    return choose_vectors(x0, common_dtype(x0, {"x0": x0.dtype}) if dtype is None else dtype, space)


def box_around(x0: Vector, bounds: Any, vectors: Vectors, layout: Layout | None) -> Box | None:
    """Read the bounds, which x0 must be within. No other rank takes part."""
    if bounds is None:
        return None
    box = Box.read(bounds, vectors.size(x0), vectors, lambda value, name: flat(value, name, layout))
    x, lower, upper = map(vectors.to_numpy, (x0, box.lower, box.upper))
    if (is_outside := (x < lower) | (x > upper)).any():
        j = int(is_outside.argmax())
        raise ValueError(
            f"x0 must be within the bounds, but x0[{j}] = {x[j]} is not in [{lower[j]}, {upper[j]}]"
        )
    return box


def new_stepper(
    x0: Any, m: Any, *, bounds: Any, inverse_scale: Any, given: dict[str, Any]
) -> FitStepper:
    dtype, space, out = (given.pop(name, None) for name in ("dtype", "space", "out"))
    with raise_on_all_ranks(space):
        options, x0 = checked_options(given, "NLS"), as_numbers(x0, "x0")
        check_stream(out)
        vectors = vectors_for(x0, dtype, space)
        x = vectors.copy(accept_finite(x0, "x0", None, vectors))
        box = bounds if isinstance(bounds, Box) else box_around(x, bounds, vectors, None)
        m, n = whole_number(m, "m", 0 if vectors.distributed else 1), vectors.size(x)
        kind, scale = _checked_scale(inverse_scale, n, vectors)
        if options.loss is not None and vectors.is_complex:
            raise TypeError("a loss needs a real x and residual: fit real and imaginary parts")
    shape = m, n
    if vectors.distributed:
        facts = {"solver": "NLS", "dtype": vectors.dtype, "inverse_scale": kind}
        facts["whether there are bounds"] = box is not None
        require_same(space, facts | decisive(options))
        shape = ranks_of(space).global_shape(m, n)
        require_same_copies(vectors, x, "v", "x0")
        require_same_copies(vectors, scale, "v", "inverse_scale")
        if box is not None:
            box.require_same_copies()
    if 0 in shape:
        raise ValueError("x0 is empty" if shape[0] else "m must be at least 1, not 0")
    point = Evaluation(vectors=vectors, x=x, r=vectors.zeros(m) + nan, x_norm=vectors.v_norm(x))
    if not isfinite(point.x_norm):
        raise ValueError(f"the length of x0 must be within the range of {vectors.dtype}")

    follows_columns = kind == "columns" or (kind == "auto" and shape[1] <= FEW_VARIABLES)
    can_tabulate = options.tabulate and not vectors.distributed
    fit = Fit(
        vectors=vectors,
        space=space,
        options=options,
        box=box,
        point=point,
        jacobian=Linearisation(),
        scaling=Scaling(
            vectors=vectors,
            shape=None if follows_columns else scale,
            adapts=kind == "auto" and not follows_columns,
            columns=vectors.zeros(n),
            longest=vectors.zeros(n),
            longest_ever=vectors.zeros(n),
        ),
        magnitudes=Magnitudes(eps=vectors.eps, largest=larger(vectors, x, x), x0=x),
        effort=Effort(
            n=shape[1], table_bytes=m * n * vectors.dtype.itemsize if can_tabulate else None
        ),
    )
    exchange = FitExchange(
        vectors=vectors,
        u=vectors.zeros(m),
        v=vectors.zeros(n),
        trial=vectors.copy(x),
        r=vectors.zeros(m),
    )
    return FitStepper(
        name="NLS",
        vectors=vectors,
        space=space,
        out=out,
        options=options,
        shape=shape,
        halting=Halting(vectors=vectors),
        machine=fit,
        exchange=exchange,
    )


def _checked_scale(value: Any, n: int, vectors: Vectors) -> tuple[str, Vector]:
    """The kind of scaling, and the vector that it starts from."""
    ones = vectors.zeros(n) + 1.0
    if value is None:
        return "none", ones
    if isinstance(value, str) and value in ("auto", "columns"):
        return value, ones
    is_array = not (isinstance(value, str) or is_operator(value))
    if not is_array or (scale := flat(value, "inverse_scale", None)).ndim != 1:
        raise ValueError(
            f'inverse_scale must be "auto", "columns", None or a vector, not {value!r:.60}'
        )
    diagonal = Factor(scale, "inverse_scale", n, vectors).diagonal
    return "given", larger(vectors, diagonal, diagonal)
