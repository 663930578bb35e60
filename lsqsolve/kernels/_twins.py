"""The compiled loops again, in NumPy: the fallback, and the statement of what each loop does.

Vectors are updated in place, a cache-sized piece at a time, so no temporary is as long as a
vector. Overflow shows in the sums, where the solvers look for it, and so raises no warning.
"""

from collections.abc import Sequence
from math import hypot, nan, sqrt
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]

# Short enough that BLAS keeps a dot product on one thread, whatever the length of the vector.
_PIECE = 8192
_BAND = 16  # rows of a block that are widened at once

_quiet = np.errstate(all="ignore")


def _pieces(*vectors: Array) -> Sequence[Sequence[Array]]:
    size = len(vectors[0])
    if size <= _PIECE:
        return (vectors,)
    return [[x[piece] for x in vectors] for piece in _slices(size, _PIECE)]


def _slices(size: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def _wide(x: Array, scale: float = 1.0) -> Array:
    """Return scale·x as real numbers in double precision."""
    if x.dtype.char != "d":
        x = x.view(x.real.dtype).astype(np.float64, copy=False)
    return x if scale == 1.0 else x * scale


def square(x: Array) -> float:
    """Return ‖x‖²."""
    if len(x) > _PIECE:
        return sum(square(piece) for (piece,) in _pieces(x))
    wide = _wide(x)
    return float(np.vdot(wide, wide))  # unlike dot, this never warns


@_quiet
def dot(x: Array, y: Array, a: float, b: float) -> float:
    """Return the real part of ⟨ax, by⟩."""
    return sum(float(_wide(xi, a).dot(_wide(yi, b))) for xi, yi in _pieces(x, y))


@_quiet
def scale(y: Array, a: float) -> Array:
    """Set y := ay."""
    y *= a
    return y


@_quiet
def combine(y: Array, x: Array, b: float, a: complex) -> Array:
    """Set y := by + ax. With b = 0 the old y is not read."""
    if b == 0.0:
        return np.multiply(x, a, out=y)
    if b != 1.0:
        y *= b
    for yi, xi in ((y, x),) if a == 1.0 else _pieces(y, x):
        yi += xi if a == 1.0 else a * xi
    return y


@_quiet
def add_squares(total: Array, w: Array, a: float) -> Array:
    """Set total := total + |aw|², entry by entry."""
    for ti, wi in _pieces(total, w):
        ti += np.square(a * np.abs(wi))
    return total


@_quiet
def advance_lsqr(
    x: Array,
    w: Array,
    v: Array,
    step: float,
    carry: float,
    v_unit: float,
    turn: float,
    x_scale: float,
) -> tuple[Array, Array, Array, tuple[float, ...]]:
    """Set x += step·w, w := carry·w + v_unit·v and v *= turn.

    The sums are ⟨x, x⟩, ⟨x, w⟩ and ⟨w, w⟩ for the new vectors, with x times ``x_scale``.
    """
    xx = xw = ww = 0.0
    widen = x.dtype.char != "d" or x_scale != 1.0
    for xi, wi, vi in _pieces(x, w, v):
        xi += step * wi
        wi *= carry
        wi += v_unit * vi
        if turn != 1.0:
            vi *= turn
        if widen:
            xi, wi = _wide(xi, x_scale), _wide(wi)
        xx, xw, ww = xx + xi.dot(xi), xw + xi.dot(wi), ww + wi.dot(wi)
    return x, w, v, (float(xx), float(xw), float(ww))


@_quiet
def advance_lsmr(
    x: Array,
    w: Array,
    h: Array,
    v: Array,
    lag: float,
    step: float,
    carry: float,
    v_unit: float,
    turn: float,
    x_scale: float,
) -> tuple[Array, Array, Array, Array, tuple[float, ...]]:
    """Set h := lag·h + w, x += step·h, w := carry·w + v_unit·v and v *= turn.

    The sums are those of `advance_lsqr`, then ⟨x, h⟩, ⟨w, h⟩ and ⟨h, h⟩.
    """
    xx = xw = ww = xh = wh = hh = 0.0
    widen = x.dtype.char != "d" or x_scale != 1.0
    for xi, wi, hi, vi in _pieces(x, w, h, v):
        hi *= lag
        hi += wi
        xi += step * hi
        wi *= carry
        wi += v_unit * vi
        vi *= turn
        if widen:
            xi, wi, hi = _wide(xi, x_scale), _wide(wi), _wide(hi)
        xx, xw, ww = xx + xi.dot(xi), xw + xi.dot(wi), ww + wi.dot(wi)
        xh, wh, hh = xh + xi.dot(hi), wh + wi.dot(hi), hh + hi.dot(hi)
    return x, w, h, v, (float(xx), float(xw), float(ww), float(xh), float(wh), float(hh))


@_quiet
def advance_pair(
    x: Array,
    w: Array,
    neighbour_x: Array,
    neighbour_w: Array,
    v: Array,
    step: float,
    carry: float,
    neighbour_step: float,
    neighbour_carry: float,
    v_unit: float,
    turn: float,
) -> tuple[Array, Array, Array, Array, Array]:
    """The updates of `advance_lsqr` for two iterates with one v, and no sums."""
    for xi, wi, neighbour_xi, neighbour_wi, vi in _pieces(x, w, neighbour_x, neighbour_w, v):
        xi += step * wi
        neighbour_xi += neighbour_step * neighbour_wi
        unit = v_unit * vi
        for direction, factor in ((wi, carry), (neighbour_wi, neighbour_carry)):
            direction *= factor
            direction += unit
        if turn != 1.0:
            vi *= turn
    return x, w, neighbour_x, neighbour_w, v


@_quiet
def overlaps(rows: Array, count: int, v: Array, out: Array) -> Array:
    """Set out[i] := ⟨rows[i], v⟩ for i < count. ``out`` is in double precision."""
    out[:count] = 0.0
    for columns in _slices(len(v), _PIECE):
        conjugate = v[columns].astype(out.dtype, copy=False).conj()
        for band in _slices(count, _BAND):
            out[band] += (rows[band, columns] @ conjugate).conj()
    return out


@_quiet
def subtract_rows(rows: Array, count: int, coefficients: Array, v: Array) -> Array:
    """Set v := v − Σ coefficients[i]·rows[i] over i < count, in double precision."""
    for columns in _slices(len(v), _PIECE):
        bands = _slices(count, _BAND)
        v[columns] -= sum(coefficients[band] @ rows[band, columns] for band in bands)
    return v


def solve_projected(entries: Sequence[float], k: int, damp: float) -> tuple[float, ...]:
    """Minimise ‖By − e₁‖² + damp²‖y‖², for the bidiagonal B with entries α₁, β₂, α₂, ….

    Rotations reduce the first k columns to Ry = f. The result is ‖y‖, ‖y‖/‖R⁻ᵀy‖ and ‖f‖;
    then ρ̄, φ̄ and ‖ψ‖ as LSQR has them after k iterations; then ‖R‖ and ‖R‖‖R⁻¹‖ in the Frobenius
    norm; then ‖e₁ − By‖ and the length of LSQR's next direction w. If R is singular to working
    precision, the first two are not both finite and positive.
    """
    size = max(damp, *entries[: 2 * k + 1])
    shift, rho_bar, phi_bar, w_norm = damp / size, entries[0] / size, 1.0, 1.0
    psi_norm = a_norm = d_norm = theta = 0.0
    rows, undoing = [], []
    try:
        for i in range(k):
            beta, alpha = entries[2 * i + 1] / size, entries[2 * i + 2] / size
            rho_hat = hypot(rho_bar, shift)
            c_hat, s_hat = (rho_bar / rho_hat, shift / rho_hat) if shift else (1.0, 0.0)
            psi, phi_bar = s_hat * phi_bar, c_hat * phi_bar
            psi_norm = hypot(psi_norm, psi)
            rho = hypot(rho_hat, beta)
            a_norm = hypot(a_norm, rho, theta)
            theta, rho_bar = beta / rho * alpha, rho_hat / rho * alpha
            rows.append((rho, theta, rho_hat / rho * phi_bar))
            undoing.append((rho_hat / rho, -beta / rho * c_hat, s_hat * psi))
            phi_bar *= -beta / rho
            d_norm = hypot(d_norm, w_norm / rho)
            w_norm = hypot(1.0, w_norm * theta / rho)

        # f is scaled to start with 1, which keeps the squares in range however large the damping.
        first, y = rows[0][2], [0.0]
        for rho, above, phi in reversed(rows):
            y.append((phi / first - above * y[-1]) / rho)
        q_square = carried = 0.0
        for (rho, above, _), yi in zip(rows, reversed(y), strict=False):
            q = (yi - carried) / rho
            carried, q_square = above * q, q_square + q * q
        y_norm = hypot(*y)
        solution = first * y_norm / size, y_norm / sqrt(q_square) * size
    except ZeroDivisionError:
        solution = nan, nan
    fit = hypot(*(phi for _, _, phi in rows))
    estimates = a_norm * size, a_norm * d_norm, _residual_norm(undoing, phi_bar), w_norm
    return *solution, fit, rho_bar * size, phi_bar, psi_norm, *estimates


def _residual_norm(undoing: Sequence[tuple[float, float, float]], phi_bar: float) -> float:
    """Rotate the residual (0, φ̄, ψ) back. Taking damp²‖y‖² from its square would cancel."""
    norm = 0.0
    for c, carry, inflow in reversed(undoing):
        norm, phi_bar = hypot(norm, c * phi_bar), carry * phi_bar + inflow
    return hypot(norm, phi_bar)


def parse_rows(text: str, separator: str, width: int) -> bytes:
    """Return the doubles in lines of `width` finite decimal numbers, or raise a ValueError."""
    if not text.strip():
        return b""
    delimiter = None if separator == " " else separator
    values = np.loadtxt(text.split("\n"), delimiter=delimiter, comments=None, ndmin=2)
    if values.shape[1] != width or not np.isfinite(values).all():
        raise ValueError("not rows of plain numbers")
    return values.tobytes()
