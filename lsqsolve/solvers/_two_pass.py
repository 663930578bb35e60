"""What the solvers that search for a multiplier have in common."""

from collections.abc import Mapping
from math import nan
from typing import Any, ClassVar

from lsqsolve._arguments import flag
from lsqsolve.krylov._basis import Basis
from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.krylov._point import Point
from lsqsolve.methods._direct import Direct
from lsqsolve.methods._search import Search
from lsqsolve.methods._two_pass import TwoPass
from lsqsolve.solvers._l_curve import LCurve, l_curve
from lsqsolve.solvers._options import TwoPassOptions
from lsqsolve.solvers._solver import KrylovSolver, stepper_of
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same


class TwoPassSolver(KrylovSolver):
    """The base of the solvers that make two passes."""

    __slots__ = ()
    _METHOD: ClassVar[type[TwoPass]] = TwoPass

    @classmethod
    def _new_method(cls, options: TwoPassOptions, process: GolubKahan, b_norm: float) -> TwoPass:
        at_zero = Point(r_norm=b_norm, x_norm=0.0, grad_norm=nan, damp=0.0)
        return cls._METHOD(
            process=process,
            iterate=LsqrIterate.at_zero(process, b_norm),
            neighbour=LsqrIterate.at_zero(process, b_norm),
            b_norm=b_norm,
            basis=Basis(),
            stage=Search(at_zero) if options.rule().direct_damp is None else Direct(),
        )

    def l_curve(self, multipliers: Any = None) -> LCurve:
        """Give ‖Ax − b‖, ‖x‖ and the error bound for other multipliers, with no product.

        Under ``weights`` or ``inverse_scale`` these are the norms that ``info`` reports.

        Parameters
        ----------
        multipliers : array, optional
            Values of λ, each at least 0. By default, a hundred that span several decades on
            each side of the solver's own multiplier.

        Returns
        -------
        LCurve
            Arrays of the shape of ``multipliers``, and a method to plot them.
        """
        return l_curve(_method_of(self), multipliers, self.info.multiplier)

    def _restart(self, problem: Mapping[str, Any], changes: Mapping[str, Any], extend: Any) -> None:
        """A parameter of the problem that is None stays as it was."""
        with raise_on_all_ranks(self._stepper.space):
            extend = flag(extend, "extend")
        require_same(self._stepper.space, {"extend": extend})
        given = {name: value for name, value in problem.items() if value is not None}
        options = self._options_after(
            "restart", {**changes, **given}, ("problem", "control", "output")
        )
        self._stepper.reopen(options, new_clock=True)
        _method_of(self).restart(extend=extend)


def _method_of(solver: TwoPassSolver) -> TwoPass:
    method = stepper_of(solver).method
    assert isinstance(method, TwoPass)
    return method


def newton_steps(solver: TwoPassSolver) -> list[int]:
    """The steps of each solve of the secular equation since the last restart."""
    return list(_method_of(solver).newton_steps)
