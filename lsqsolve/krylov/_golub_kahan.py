"""The Golub–Kahan process, with the normalisation of u left out.

With unit vectors ûₖ and v̂ₖ, the process is

    β₁û₁ = b,   α₁v̂₁ = Aᵀû₁,   βₖ₊₁ûₖ₊₁ = Av̂ₖ − αₖûₖ,   αₖ₊₁v̂ₖ₊₁ = Aᵀûₖ₊₁ − βₖ₊₁v̂ₖ.

The caller can only add, so each subtraction is arranged by scaling v beforehand. If u = s·ûₖ:

    v = −(s/αₖ)·v̂ₖ     makes   u + Av  = s′·ûₖ₊₁,   where s′ = −s·βₖ₊₁/αₖ;
    v = −βₖ₊₁s′·v̂ₖ     makes   v + Aᵀu = s′αₖ₊₁·v̂ₖ₊₁.

So v is multiplied by −1/α² before a FORWARD and by −β² before an ADJOINT, and u is only read,
except when a power of two brings its length back towards 1.
"""

from collections.abc import Sequence
from math import sqrt
from typing import Protocol

from attrs import define, evolve

from lsqsolve.krylov._shelf import Shelf
from lsqsolve.spaces._base import Scalar, UVector, Vector, Vectors, VVector

# The range of ‖u‖². It is narrow because the caller may work in a lower precision than we do.
_SHORTEST, _LONGEST = 2.0**-32, 2.0**32


class Rider(Protocol):
    """An iterate, whose inner products are read together with α to save a reduction."""

    w: Vector

    def unread_dots(self) -> Sequence[Scalar]: ...

    def set_dots(self, dots: Sequence[float]) -> None: ...


@define(eq=False, repr=False)
class Column:
    """What iteration k yields: βₖ₊₁, αₖ₊₁ and v̂ₖ₊₁ = v_unit·v. Iteration 0 yields α₁ and v̂₁.

    Whoever uses a column must then multiply v by `turn`, which readies it for the next FORWARD.
    That is left to the user because it is free in a pass that reads v anyway.
    """

    vectors: Vectors
    k: int
    beta: float
    alpha: float
    v: VVector
    v_unit: float = 1.0
    turn: float = 1.0

    def turn_v(self) -> None:
        if self.turn != 1.0:
            self.v = self.vectors.scale(self.v, self.turn)


@define(eq=False, repr=False, kw_only=True)
class GolubKahan(Column):
    """The process itself, which is also its own latest column. Before iteration 0, k is −1."""

    u: UVector
    u_length: float = 0.0  # s above, with its sign
    largest: float = 0.0  # of all α and β: a lower bound on ‖A‖
    recent: Shelf | None = None  # for reorthogonalisation

    # With a tail, the operator is [A; damp·I] and `tail` is the lower part of u.
    tail: VVector | None = None
    damp: float = 0.0

    checking: bool = False
    trust: float = 1.0  # how far the identities can be expected to hold: see `_check_adjoint`
    adjoint_defect: float = 0.0

    def begin(self, length: float) -> None:
        """Start from the right-hand side in u, and ready v for the first ADJOINT."""
        self.k, self.beta, self.alpha, self.u_length = -1, 0.0, 0.0, length
        self.v, self.trust = self.vectors.scale(self.v, 0.0), 1.0
        if length:
            self._normalise_u()
        else:
            self.k, self.v_unit, self.turn = 0, 0.0, 1.0

    def absorb_forward(self) -> bool:
        """Find β from the new u, and ready v for the ADJOINT. False if u is not finite."""
        vectors = self.vectors
        if self.tail is None:
            square = vectors.square(self.u)
            if vectors.deferred:
                (square,) = vectors.read((square,), ())
            length = sqrt(square) if vectors.low < square < vectors.high else vectors.norm(self.u)
        else:
            self.tail = vectors.combine(self.tail, self.v, 1.0, self.damp)
            length = vectors.norm(self.u, self.tail)
        before = self.u_length
        u_length = length if before < 0.0 else -length
        beta = self.alpha * (-u_length / before)
        square = beta * beta
        if vectors.low < square < vectors.high:
            self.v = vectors.scale(self.v, -square)
        elif beta <= vectors.huge:
            self.v = vectors.scale(vectors.scale(self.v, -beta), beta)
        else:
            return False
        if beta > self.largest:
            self.largest = beta
        self.beta, self.u_length = beta, u_length
        return True

    def absorb_adjoint(self, rider: Rider) -> bool:
        """Find α from the new v, which completes a column. False if v is not finite."""
        vectors, k, u_length = self.vectors, self.k + 1, self.u_length
        if k > 2 and not vectors.deferred and self.tail is None and self.recent is None:
            square = vectors.square(self.v)
            length = sqrt(square) if vectors.low < square < vectors.high else self._v_norm()
        else:
            length = self._measure_v_in_full(k, rider)
        v_length = -length if u_length < 0.0 else length
        alpha = v_length / u_length if u_length else length * 0.0
        square = alpha * alpha
        if vectors.low < square < vectors.high:
            turn = -1.0 / square
        elif not alpha <= vectors.huge:
            return False
        elif alpha:  # in two halves, of which this is the first
            self.v = vectors.scale(self.v, 1.0 / alpha)
            v_length, turn = v_length / alpha, -1.0 / alpha
        else:
            self.k, self.alpha, self.v_unit, self.turn = k, 0.0, 0.0, 1.0
            return True
        if alpha > self.largest:
            self.largest = alpha
        if not _SHORTEST < u_length * u_length < _LONGEST:
            turn *= self._normalise_u()
        self.k, self.alpha = k, alpha
        self.v_unit, self.turn = 1.0 / v_length, turn
        if self.recent is not None:
            self.recent.put(k, self.v, self.v_unit)
        return True

    def _v_norm(self) -> float:
        return self.vectors.norm(None, self.v)

    def _normalise_u(self) -> float:
        vectors = self.vectors
        factor = vectors.normaliser(self.u_length)
        self.u, self.u_length = vectors.scale(self.u, factor), self.u_length * factor
        if self.tail is not None:
            self.tail = vectors.scale(self.tail, factor)
        return factor

    def _measure_v_in_full(self, k: int, rider: Rider) -> float:
        """Return ‖v‖, with all that the common case can skip, still in a single read."""
        vectors = self.vectors
        if self.tail is not None:
            self.v = vectors.combine(self.v, self.tail, 1.0, self.damp)
        overlap = [vectors.dot(self.v, rider.w, 1.0, 1.0)] if self.checking and k > 0 else []
        if self.recent is not None and k > 0:
            self.v = vectors.orthogonalise(self.v, self.recent.items[:k])
        dots = rider.unread_dots() if k > 0 else ()
        square, *sums = vectors.read((), (vectors.square(self.v), *overlap, *dots))
        if dots:
            rider.set_dots(sums[len(overlap) :])
        length = sqrt(square) if vectors.low < square < vectors.high else self._v_norm()
        if overlap and self.u_length and length <= vectors.huge:
            self._check_adjoint(k, abs(sums[0] / self.u_length), abs(length / self.u_length))
        if self.recent is not None and length <= vectors.eps * self.largest * abs(self.u_length):
            return 0.0  # only rounding is left, and that is not orthogonal to the basis
        return length

    def _check_adjoint(self, k: int, overlap: float, alpha: float) -> None:
        """Judge ⟨αₖ₊₁v̂ₖ₊₁, w⟩, which is zero for a true adjoint since w is made of earlier v̂.

        Rounding makes it about eps·‖A‖, times ‖A‖/β or ‖A‖/α for each vector normalised so far.
        `trust` is the reciprocal of those factors, so a near breakdown raises no alarm.
        """
        size = max(self.largest, alpha)
        self.trust *= self.beta / size * (self.alpha / size if k > 1 else 1.0)
        defect = overlap / size * self.trust
        if defect > (1e-3 if self.vectors.eps > 1e-10 else 1e-4):
            self.adjoint_defect = defect
        self.checking = k < 2 and not self.adjoint_defect

    def snapshot(self) -> "GolubKahan":
        """A copy to which `restore` can return."""
        copy = self.vectors.copy
        return evolve(self, u=copy(self.u), v=copy(self.v), recent=None)

    def restore(self, saved: "GolubKahan", earlier: Sequence[Vector]) -> None:
        """Go back to a snapshot, given all the unit vectors v̂ that came before it."""
        vectors = self.vectors
        self.u = vectors.combine(self.u, saved.u, 0.0, 1.0)
        self.v = vectors.combine(self.v, saved.v, 0.0, 1.0)
        self.k, self.beta, self.alpha = saved.k, saved.beta, saved.alpha
        self.u_length, self.v_unit, self.turn = saved.u_length, saved.v_unit, saved.turn
        if self.recent is not None:
            for k in range(max(0, self.k + 1 - self.recent.capacity), self.k):
                self.recent.put(k, earlier[k], 1.0)
            self.recent.put(self.k, self.v, self.v_unit)
