"""A record of how a driver changed the caller's problem before a solver saw it."""

from collections.abc import Sequence

from attrs import define

from lsqsolve.krylov._recycled import Recycled
from lsqsolve.spaces._base import VVector


@define(eq=False, repr=False, kw_only=True)
class TransformRecord:
    """The solver works on y, where x = shift + Py, with the operator WAP.

    The solver only carries this, so that it is saved along with it. W, P, A and b are the
    caller's, so all that is kept of them is a fingerprint by which to know them again.
    """

    weights: Sequence[float] | None = None
    scaling: Sequence[float] | None = None
    penalty: Sequence[float] | None = None
    matrix: Sequence[float] | None = None
    b: Sequence[float] | None = None  # of Wb, where the solver's right-hand side is another
    damp: float = 0.0  # if not zero, damp·P is stacked under WAP
    shift: VVector | None = None
    rechecked: bool = False  # whether real products have confirmed the x that was delivered
    recycled: Recycled | None = None  # P itself, if it is a Recycler's, since that moves on
