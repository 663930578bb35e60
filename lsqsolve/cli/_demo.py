"""``lsqsolve demo``: GALAHAD's example, through the step loop."""

import numpy as np

from lsqsolve import LSMR, LSQR, LSRT, LSTR, Action, check_solution, show_config


def demo() -> int:
    n = 50
    A, b = np.vstack([np.eye(n), np.diag(np.arange(1.0, n + 1))]), np.ones(2 * n)
    solvers = {
        "LSQR": LSQR(b, n),
        "LSMR": LSMR(b, n),
        "LSTR, radius 1": LSTR(b, n, radius=1.0),
        "LSRT, sigma 1, p 3": LSRT(b, n, sigma=1.0, p=3),
    }
    show_config()
    print(f"\nA = [I; diag(1..{n})], b = ones. The norms are recomputed from x.\n")
    names = "iterations", "|b - Ax|", "|x|", "multiplier", "gradient"
    print(f"{'solver':<20}{'status':<10}" + "".join(f"{name:>12}" for name in names))
    for title, solver in solvers.items():
        while solver.step():
            match solver.action:
                case Action.FORWARD:
                    solver.u += A @ solver.v
                case Action.ADJOINT:
                    solver.v += A.T @ solver.u
                case Action.RESET:
                    solver.u = b
        info = solver.info
        true = check_solution(A, b, solver.x, info.multiplier)
        print(
            f"{title:<20}{solver.status.name:<10}{f'{info.iter} + {info.iter_pass2}':>12}"
            f"{true.r_norm:12.7f}{true.x_norm:12.7f}{info.multiplier:12.7f}{true.grad_norm:12.1e}"
        )
    return 0 if all(solver.info.converged for solver in solvers.values()) else 1
