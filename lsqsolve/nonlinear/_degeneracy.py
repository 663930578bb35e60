"""Points at which J is singular, so that Gauss–Newton steps cannot see what lies beside them."""

import numpy as np
from attrs import define

from lsqsolve._warn import warn
from lsqsolve.nonlinear._entries import count, exceeds, irregular, larger, only, reciprocal
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._termination import MODEST, Situation
from lsqsolve.protocol import ConvergenceWarning, Reason
from lsqsolve.spaces._base import Vector, VVector

_DETOUR_STEPS = 10
_MOST_NAMED = 8
_LOCAL_ENDINGS = (
    Reason.SMALL_STEP,
    Reason.SMALL_DECREASE,
    Reason.STATIONARY_AT_PRECISION,
    Reason.NO_PROGRESS,
)


def _nudge_share(at: Situation) -> float:
    """A change by this share of x shows in ‖r‖² at second order, far above rounding."""
    return float(at.eps**0.25)


def limit_point(at: Situation) -> VVector | None:
    """x with 0 for the variables that seem to tend to 0, if r does too.

    Towards a singular zero x shrinks by a constant factor, so no step is ever small beside it. No
    test can tell that from a tiny solution, but an evaluation at the limit can.
    """
    vectors, point = at.vectors, at.point
    if point.r_norm > at.eps * vectors.v_norm(at.scaling.longest_ever * at.largest):
        return None
    limit = only(vectors, exceeds(vectors, point.x, _nudge_share(at) * at.largest), point.x)
    return limit if count(vectors, limit != point.x) else None


def is_open_to_doubt(at: Situation, reason: Reason) -> bool:
    """Whether an ending rests on Gauss–Newton steps alone, and a better x is conceivable."""
    return reason in _LOCAL_ENDINGS and at.point.r_norm > at.finest_share * at.effect()


def _sizes_or_one(at: Situation) -> VVector:
    return larger(at.vectors, at.largest, at.vectors.xp.ones_like(at.point.x))


def idle(at: Situation) -> Vector:
    """Flags for the variables that could change by their size, or by 1, unseen in r."""
    flags = at.vectors.xp.abs(at.scaling.longest * _sizes_or_one(at)) <= at.eps * at.point.r_norm
    if at.box is None:
        return flags
    return flags & (at.box.upper - at.box.lower > at.finest_share * at.largest)  # or it is fixed


def may_be_saddle(at: Situation) -> bool:
    """Whether a variable is idle, or two that began equal in size still are."""
    vectors, x0 = at.vectors, at.x0
    now, then = (
        np.abs(vectors.to_numpy(x)) for x in (at.point.x, at.largest if x0 is None else x0)
    )
    if at.box is not None:  # a bound ties variables for a good reason
        now = np.where(vectors.to_numpy(at.box.interior(at.point.x)), now, np.nan)
    order, n = np.lexsort((now, then)), len(now)
    now, then, is_tied = now[order], then[order], np.zeros(n)
    tie = _nudge_share(at) / max(n, 1) ** 2  # so close that none of the pairs is so by chance
    is_tied[1:] = (then[1:] == then[:-1]) & (now[1:] - now[:-1] <= tie * now[1:])
    return bool(count(vectors, idle(at) | (vectors.from_numpy(is_tied, "v") != 0.0)))


def nudged(at: Situation) -> VVector:
    """A point beside x that has none of its symmetry, and a residual not much longer."""
    vectors, point = at.vectors, at.point
    sizes = vectors.xp.where(idle(at) | (point.x == 0.0), _sizes_or_one(at), point.x)
    steepness = at.scaling.columns / (MODEST * point.r_norm)
    inverse = larger(vectors, reciprocal(vectors, _nudge_share(at) * sizes), steepness)
    return point.x + at.turned_inwards(irregular(vectors, reciprocal(vectors, inverse)), 1.0)


@define(eq=False, repr=False, kw_only=True)
class Detour:
    """A few steps from beside a point that may be a saddle. If they find no better, it stands."""

    origin: Evaluation
    reason: Reason  # why the fit would have ended there
    steps_left: int = _DETOUR_STEPS


def warn_of_idle(at: Situation) -> None:
    indices = np.flatnonzero(at.vectors.to_numpy(only(at.vectors, idle(at), _sizes_or_one(at))))
    names = ", ".join(f"x[{j}]" for j in indices[:_MOST_NAMED]) or "variables of other ranks"
    more = f" and {len(indices) - _MOST_NAMED} more" if len(indices) > _MOST_NAMED else ""
    warn(
        f"{names}{more} had no effect on the residual where the fit ended, so the data have not "
        "determined them there. Start from values nearer to the truth, or remove those variables",
        ConvergenceWarning,
    )
