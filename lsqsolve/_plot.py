"""A picture of a solve's convergence."""

from typing import Any

from lsqsolve._extras import require
from lsqsolve.solvers._solver import Solver, stepper_of


def plot_history(result: Any) -> Any:
    """Draw the gradient, the residual and the length of x at each iteration (extra ``plot``).

    Parameters
    ----------
    result : Result or solver
        Of a linear solve or a nonlinear fit, with ``history=True``.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with ``savefig``. It does not belong to pyplot, so no window opens.

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import lsqr, plot_history
    >>> result = lsqr(np.diag(np.arange(1.0, 21)), np.ones(20), history=True)
    >>> plot_history(result).savefig("history.png")
    """
    solver = getattr(result, "solver", result)
    is_linear = isinstance(solver, Solver)
    if not (stepper_of(solver).options.history if is_linear else solver.history):
        raise ValueError("there is no history to plot: solve with history=True")
    residual = "‖b − Ax‖" if is_linear else "‖r‖"
    panels = {"grad_norm": "gradient", "r_norm": residual, "x_norm": "‖x‖"}
    if is_linear and len({info.multiplier for info in result.history}) > 1:
        panels["multiplier"] = "multiplier"

    figure = require("matplotlib.figure", "plot", "plot_history").Figure(
        figsize=(7, 0.8 + 1.8 * len(panels)), layout="constrained"
    )
    iterations = [info.iter for info in result.history]
    for axes, (name, label) in zip(
        figure.subplots(len(panels), sharex=True), panels.items(), strict=True
    ):
        values = [getattr(info, name) for info in result.history]
        positive = [value for value in values if value > 0.0]
        axes.plot(iterations, values, marker="." if len(values) < 80 else "", linewidth=1)
        if positive and (name == "grad_norm" or max(positive) > 100.0 * min(positive)):
            axes.set_yscale("log", nonpositive="mask")
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    axes.set_xlabel("iteration")
    axes.xaxis.get_major_locator().set_params(integer=True)
    figure.suptitle(
        f"{type(solver).__name__}: {result.status.name} after {result.info.iter} iterations"
    )
    return figure
