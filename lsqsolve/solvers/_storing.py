"""How many basis vectors a new solver keeps."""

from lsqsolve.krylov._auto_reorth import AutoReorthPolicy
from lsqsolve.krylov._kept import KeptVectors, VectorRing
from lsqsolve.solvers._options import Options, TwoPassOptions
from lsqsolve.spaces._base import Vectors
from lsqsolve.spaces._dtypes import is_below_double

AUTOMATIC_MEMORY = 256 << 20  # bytes

_RESERVED = 32  # vectors allocated at once, if that many were asked for
_RESERVED_BYTES = 256 << 10  # the most allocated at once on our own initiative
_COST_OF_ASKING = 1 << 15  # for a product, in multiply-adds, however small the matrix
_TINY = 2048  # entries, below which a solve is too short to repay the calls that the work takes
_SMALL = 2048  # with so few unknowns the work is cheap, and waiting to begin it saves nothing
_REVIEW = 100  # the iteration by which singular values have converged, if they ever will
_FEWEST = 8  # fewer automatic vectors than this gain too little


def vectors_to_keep(
    options: Options,
    vectors: Vectors,
    *,
    n: int,
    local_n: int,
    memory: int,
    product_cost: int | None,
) -> KeptVectors | None:
    """n counts over all ranks, so that all keep the same vectors."""
    row_bytes = n * vectors.dtype.itemsize
    extra = options.extra_vectors if isinstance(options, TwoPassOptions) else 0
    replayed = memory // row_bytes if extra is None else extra
    used = options.reorthogonalise
    asked = max(0 if used == "auto" else used, extra or 0)
    if used == "auto":
        used = 0 if options.local_size >= n else _affordable(n, memory // row_bytes, product_cost)

    def ring(capacity: int, room: int) -> VectorRing | None:
        if not capacity:
            return None
        return VectorRing.reserve(vectors, capacity=capacity, room=min(room, _RESERVED), n=local_n)

    first = ring(max(used, replayed), max(asked, _RESERVED_BYTES // row_bytes))
    recent = ring(min(options.local_size, n), _RESERVED)
    if first is None and recent is None:
        return None
    kept = KeptVectors(first=first, first_used=used, first_replayed=replayed, recent=recent)
    if used and options.reorthogonalise == "auto":
        kept.auto_policy = _auto_policy(used, n, product_cost)
        if n > _SMALL:
            strict = is_below_double(vectors.eps) or options.is_strict()
            kept.auto_policy.sketch = vectors.zeros(local_n)
            kept.tolerated = vectors.eps * (16.0 if strict else 1024.0)
    return kept


def _auto_policy(count: int, n: int, product_cost: int | None) -> AutoReorthPolicy:
    review_at = min(count, _REVIEW)
    if product_cost is not None and 4 * review_at * n > product_cost:
        share = 0.19  # the work rivals that of the products, so it must gain much
    else:
        share = 0.1 if n > _SMALL else 0.0
    return AutoReorthPolicy(sketch=None, review_at=review_at, share=share, looks_ahead=n > _SMALL)


def _affordable(n: int, fitting: int, product_cost: int | None) -> int:
    """With k vectors an iteration takes 2kn more multiply-adds: no more than its two products."""
    count = fitting - 2  # the policy's sketch, and then the seam, have vectors of their own
    if product_cost is not None:
        asking = _COST_OF_ASKING if product_cost >= _TINY else 0
        count = min(count, (product_cost + asking) // n)
    return count if count >= min(n, _FEWEST) else 0
