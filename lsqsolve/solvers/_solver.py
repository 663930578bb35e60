"""What the linear solvers add to the shell."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, Unpack

from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.methods._method import Method
from lsqsolve.protocol import Action, Info
from lsqsolve.solvers._declaring import make_options
from lsqsolve.solvers._keywords import AnyKeywords
from lsqsolve.solvers._options import Options
from lsqsolve.solvers._setup import Setup as Setup
from lsqsolve.solvers._setup import check_stream, new_stepper
from lsqsolve.solvers._shell import StepObject, holding
from lsqsolve.solvers._shell import stepper_of as stepper_of
from lsqsolve.spaces._box import Box
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same
from lsqsolve.stepping._linear import LinearStepper
from lsqsolve.stepping._stepper import Stepper

if TYPE_CHECKING:
    from lsqsolve.storage._format import Format

_S = TypeVar("_S", bound="Solver")


class Solver(StepObject[LinearStepper, Info]):
    """The base of the linear solvers."""

    __slots__ = ()
    _OPTIONS: ClassVar[type[Options]]

    def __init__(self, b: Any, n: Any, keywords: Mapping[str, Any]) -> None:
        given = dict(keywords)
        dtype, space, out = (given.pop(name, None) for name in ("dtype", "space", "out"))
        x0 = given.pop("x0", None) if self._OPTIONS.has_fixed_damp else None
        bounds = given.pop("bounds") if self._OPTIONS.has_bounds else None
        with raise_on_all_ranks(space):
            options = options_for(type(self), given)
            check_stream(out)
            setup = Setup.accepting(b, n, x0=x0, dtype=dtype, space=space, out=out)
            if self._OPTIONS.has_bounds:
                setup.box = Box.read(bounds, setup.n, setup.vectors)
        self._stepper = self._new_stepper(options, setup)

    @classmethod
    def _new_stepper(cls, options: Any, setup: Setup) -> LinearStepper:
        raise NotImplementedError

    def resume(self, **changes: Unpack[AnyKeywords]) -> None:
        """Make a finished solver go on, with what it has learnt of A.

        Step it, or pass it to `run`, as before. The ``x`` already delivered is not overwritten.

        Parameters
        ----------
        **changes
            New limits, tolerances or printing options. Limits count from the start of the solve.

        Raises
        ------
        ProtocolError
            If the solver has not finished, or ended in ``NOT_FINITE``.
        """
        self._stepper.reopen(self._options_after("resume", changes))

    @property
    def u_kept(self) -> bool:
        """Whether this ``ADJOINT`` is for u exactly as the caller left it at the last step.

        If so, an Aᵀu that was formed during that ``FORWARD`` may be used to answer it.
        """
        return self._stepper.u_kept and self.action is Action.ADJOINT


class KrylovSolver(Solver):
    """The base of those that make x of the columns of the Golub–Kahan process."""

    __slots__ = ()
    _stepper: Stepper

    def __init__(self, b: Any, n: Any, keywords: Mapping[str, Any]) -> None:
        super().__init__(b, n, keywords)
        fact = "unit_vectors, whose default follows the array library"
        require_same(self._stepper.space, {fact: self._stepper.process.unit_vectors})

    @classmethod
    def _new_stepper(cls, options: Any, setup: Setup) -> Stepper:
        return new_stepper(cls._NAME, options, setup, cls._new_method)

    @classmethod
    def _new_method(cls, options: Any, process: GolubKahan, b_norm: float) -> Method:
        raise NotImplementedError

    @staticmethod
    def _format() -> "Format":
        from lsqsolve.storage._format2 import FORMAT

        return FORMAT


# The side of a solver that is not public, for the drivers.


def options_class(kind: type[Solver]) -> type[Options]:
    return kind._OPTIONS


def options_for(kind: type[Solver], keywords: Mapping[str, Any]) -> Options:
    return make_options(kind._OPTIONS, keywords, kind._NAME)


def start(kind: type[_S], options: Options, setup: Setup) -> _S:
    """Make a solver of arguments that have been checked."""
    check_stream(setup.out)
    return holding(kind, kind._new_stepper(options, setup))


def keep_guess(solver: KrylovSolver) -> None:
    """Have a new solver start from its x0, even if that is far worse than none."""
    if guess := stepper_of(solver).guess:
        guess.kept = True
