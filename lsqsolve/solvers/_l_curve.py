"""The L-curve, which the bidiagonal gives for no product."""

from math import inf, sqrt
from typing import Any

import numpy as np
from attrs import evolve, frozen

from lsqsolve._extras import require
from lsqsolve._help import PlainHelp
from lsqsolve.krylov._projection import project
from lsqsolve.methods._two_pass import TwoPass
from lsqsolve.spaces._numpy import as_numpy

_Array = np.ndarray[Any, np.dtype[np.float64]]
_Mark = tuple[float, float, float]  # λ, ‖Ax − b‖ and ‖x‖

_POINTS = 100
_TRUSTED = 0.01  # a point is drawn solid if x_error is below this times ‖x‖


class _Marked:
    """Holds the solver's own point, which is no field of the curve and so is not pickled."""

    _own: _Mark | None = None


@frozen(eq=False)
class LCurve(_Marked, metaclass=PlainHelp):
    """How the residual and the length of x trade off as the multiplier λ varies.

    Each entry describes the x that minimises ‖Ax − b‖² + λ‖x‖² within the Krylov space that a
    solver has built. That space may be too small for a λ far below the solver's own, and
    ``x_error`` then says so.

    Attributes
    ----------
    multipliers : ndarray
        The values of λ.
    r_norm, x_norm : ndarray
        ‖Ax − b‖ and ‖x‖ for each.
    x_error : ndarray
        A bound on the distance from that x to the exact solution for the same λ.

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import lstr
    >>> result = lstr(np.diag([1.0, 2.0]), [1.0, 1.0], radius=0.5)
    >>> result.solver.l_curve([0.0, 1.0]).x_norm.round(4)
    array([1.118 , 0.6403])
    """

    multipliers: _Array
    r_norm: _Array
    x_norm: _Array
    x_error: _Array

    def plot(self) -> Any:
        """Draw ‖x‖ against ‖Ax − b‖ on logarithmic axes (extra ``plot``).

        The line is dotted where ``x_error`` is above 1 % of ‖x‖. The solver's own point is marked,
        and so is the corner: the point farthest below the straight line between the curve's ends.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with ``savefig``. It does not belong to pyplot, so no window opens.
        """
        figure = require("matplotlib.figure", "plot", "LCurve.plot").Figure(
            figsize=(6.4, 4.4), layout="constrained"
        )
        axes, order = figure.subplots(), np.argsort(self.multipliers, axis=None)
        fields = self.multipliers, self.r_norm, self.x_norm, self.x_error
        multipliers, r, x, error = (values.ravel()[order] for values in fields)
        trusted = error <= _TRUSTED * x
        if not trusted.all():
            axes.plot(r, x, ":", color="C0", label="x may be off by more than 1 %")
        axes.plot(r, np.where(trusted, x, np.nan), color="C0")
        axes.set(xscale="log", yscale="log", xlabel="‖Ax − b‖", ylabel="‖x‖", title="L-curve")
        axes.margins(0.2)
        ticker = require("matplotlib.ticker", "plot", "LCurve.plot")
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            if high < 10.0 * low:  # powers of ten would leave it all but bare
                axis.set(major_locator=ticker.AutoLocator(), minor_locator=ticker.NullLocator())
                axis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
        for i in _spread_out(r, x):
            axes.plot(r[i], x[i], "o", color="C0", markersize=4)
            label = f"λ = {multipliers[i]:.2g}"
            axes.annotate(label, (r[i], x[i]), xytext=(5, 4), textcoords="offset points", size=9)
        corner = None if (at := _corner(r, x)) is None else (multipliers[at], r[at], x[at])
        for name, mark, style in (("chosen", self._own, "C3*"), ("corner", corner, "C2x")):
            if mark is not None and min(mark[1:]) > 0.0:
                axes.plot(*mark[1:], style, markersize=11, label=f"{name}: λ = {mark[0]:.2g}")
        if axes.get_legend_handles_labels()[1]:
            axes.legend(loc="upper right")
        return figure


def _corner(r: _Array, x: _Array) -> int | None:
    """Unlike the greatest curvature, this point stays put when an axis is stretched."""
    (drawn,) = np.nonzero((r > 0.0) & (x > 0.0))
    if not len(drawn):
        return None
    across, up = (z - z[0] for z in np.log([r[drawn], x[drawn]]))
    below_chord = across * up[-1] - up * across[-1]
    return int(drawn[np.argmax(below_chord)]) if below_chord.max() > 0.0 else None


def _spread_out(r: _Array, x: _Array) -> list[int]:
    """A few points, at even distances along the curve as it is drawn."""
    (drawn,) = np.nonzero((r > 0.0) & (x > 0.0))
    if not len(drawn):
        return []
    steps = [np.diff(z, prepend=z[0]) / (np.ptp(z) or 1.0) for z in np.log([r[drawn], x[drawn]])]
    distance = np.cumsum(np.hypot(*steps))
    places = np.searchsorted(distance, np.linspace(0.0, distance[-1], 7))
    return sorted({int(drawn[place]) for place in places})


def l_curve(method: TwoPass, multipliers: Any, own: float) -> LCurve:
    """`own` is the solver's multiplier."""
    k = method.basis.known
    values = _around(own, method) if multipliers is None else _checked(multipliers)
    error_bound = evolve(method.error_bound, rule=None)

    def norms(multiplier: float) -> tuple[float, float, float]:
        if not k:
            return method.b_norm, 0.0, 0.0 if method.test.alpha_1 == 0.0 else inf
        found = project(method.basis.entries(k), k, sqrt(multiplier), method.b_norm)
        found.solved = True  # no equation ties this λ down
        point = found.point(method.b_norm)
        return point.r_norm, point.x_norm, error_bound.at(point)

    table = np.array([norms(value) for value in values.ravel().tolist()]).reshape(-1, 3)
    r_norm, x_norm, x_error = (column.reshape(values.shape) for column in table.T)
    curve = LCurve(multipliers=values, r_norm=r_norm, x_norm=x_norm, x_error=x_error)
    vars(curve)["_own"] = (own, *norms(own)[:2]) if k else None
    return curve


def _around(own: float, method: TwoPass) -> _Array:
    """Far enough on both sides of the solver's own multiplier to show the corner."""
    a_square = method.process.largest**2 or 1.0
    greatest = max(min(1e4 * own, 0.03 * a_square), 3.0 * own) or 0.03 * a_square
    return np.geomspace(1e-6 * own or 1e-12 * a_square, greatest, _POINTS)


def _checked(multipliers: Any) -> _Array:
    given = as_numpy(multipliers, "multipliers")
    if given.dtype.kind not in "fiu":
        raise TypeError(f"multipliers must be real numbers, not {given.dtype}")
    if not np.all(np.isfinite(given) & (given >= 0)):
        raise ValueError("multipliers must be finite and at least 0")
    return given.astype(np.float64)
