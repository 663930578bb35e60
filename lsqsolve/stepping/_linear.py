"""What the drivers ask of the stepper of a linear problem."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from attrs import define, field

from lsqsolve.krylov._recycled import Recycled
from lsqsolve.protocol import Info
from lsqsolve.spaces._base import VVector
from lsqsolve.stepping._base import BaseStepper

if TYPE_CHECKING:
    from lsqsolve.solvers._options import Options  # noqa: F401 (it is named in a string)
    from lsqsolve.spaces._box import Box


@define(eq=False, repr=False, kw_only=True)
class TransformRecord:
    """How a driver changed the problem: the solver works on y, where x = shift + Py, with WAP.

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


@define(eq=False, repr=False, kw_only=True)
class LinearStepper(BaseStepper["Options", Info]):
    b_fingerprint: tuple[float, float]
    transform_record: TransformRecord
    history: list[Info] = field(factory=list)
    explain_adjoint: Callable[[], str] | None = field(default=None, init=False)  # for the warning

    def prefer_unit_vectors(self, preferred: bool) -> None:
        """Say what unit_vectors=None is to mean from the next product on."""

    def _usual_test_gap(self) -> int:
        return min(self.shape[1], 10)

    @property
    def box(self) -> "Box | None":
        return None

    @property
    def has_guess(self) -> bool:
        return False

    @property
    def has_spanned_the_space(self) -> bool:
        """Whether x has been sought in every direction: it is final, however small they were."""
        return False

    @property
    def adjoint_suspect(self) -> bool:
        raise NotImplementedError

    @property
    def largest(self) -> float:
        """A lower bound on ‖A‖."""
        raise NotImplementedError

    def likely_error(self) -> float:
        """The relative error that rounding has probably left in a converged x."""
        raise NotImplementedError

    def objective(self, r_norm: float, x_norm: float) -> float:
        """The objective at the present multiplier, for norms that were measured afresh."""
        raise NotImplementedError
