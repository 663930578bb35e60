"""A matrix-free Gauss-Newton trust-region method on LSTR."""

import numpy as np

from lsqsolve import lstr, run


def gauss_newton(residual, jacobian, x, gtol=1e-8, max_evaluations=300):
    """Minimise ½‖residual(x)‖². `jacobian(x)` has shape, matvec and rmatvec."""
    r, radius, step = residual(x), np.linalg.norm(x) or 1.0, None
    for _ in range(max_evaluations - 1):
        if step is None:
            J = jacobian(x)
            if np.abs(J.rmatvec(r)).max() <= gtol:
                break
            step = lstr(J, -r, radius=radius, stop_relative=1e-6)
        else:  # rejected: the Krylov space is still good, so this seldom costs a product
            step.solver.restart(radius)
            step = run(step.solver, J, -r)

        trial = residual(x + step.x)
        ratio = (r @ r - trial @ trial) / (r @ r - step.info.r_norm**2)
        if not ratio > 0.25:
            radius = 0.25 * step.info.x_norm
        elif ratio > 0.75 and step.info.multiplier > 0:
            radius *= 2
        if ratio > 0.01:
            x, r, step = x + step.x, trial, None
    return x


if __name__ == "__main__":
    from nonlinear_problems import rosenbrock

    problem = rosenbrock(1000)
    x = gauss_newton(problem.residual, problem.jacobian, problem.start)
    print(f"{problem.evaluations} evaluations, largest error {np.abs(x - 1).max():.0e}")
    assert np.allclose(x, 1)
