"""A matrix-free Gauss-Newton method with adaptive cubic regularisation, on LSRT."""

import numpy as np

from lsqsolve import lsrt, run


def cubic_regularisation(residual, jacobian, x, gtol=1e-8, max_evaluations=300):
    """Minimise ½‖residual(x)‖². `jacobian(x)` has shape, matvec and rmatvec."""
    r, step = residual(x), None
    sigma = (r @ r) / (np.linalg.norm(x) or 1.0) ** 3  # so that a step as long as x costs about all
    for _ in range(max_evaluations - 1):
        if step is None:
            J = jacobian(x)
            if np.abs(J.rmatvec(r)).max() <= gtol:
                break
            step = lsrt(J, -r, sigma=sigma, p=3, stop_relative=1e-6)
        else:  # rejected: the Krylov space is still good, so this seldom costs a product
            step.solver.restart(sigma)
            step = run(step.solver, J, -r)

        trial = residual(x + step.x)
        ratio = (r @ r - trial @ trial) / (r @ r - 2 * step.info.obj)
        if not ratio > 0.25:
            sigma *= 8
        elif ratio > 0.75:
            sigma /= 8
        if ratio > 0.01:
            x, r, step = x + step.x, trial, None
    return x


if __name__ == "__main__":
    from nonlinear_problems import rosenbrock

    problem = rosenbrock(1000)
    x = cubic_regularisation(problem.residual, problem.jacobian, problem.start)
    print(f"{problem.evaluations} evaluations, largest error {np.abs(x - 1).max():.0e}")
    assert np.allclose(x, 1)
