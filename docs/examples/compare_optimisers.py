"""The two loops beside SciPy's least_squares: ``python compare_optimisers.py [n]``."""

import sys
import time

import numpy as np
from cubic_regularisation import cubic_regularisation
from gauss_newton import gauss_newton
from nonlinear_problems import PROBLEMS
from scipy.optimize import least_squares


def scipy_trf(residual, jacobian, x):
    same_test = {"gtol": 1e-8, "ftol": None, "xtol": None, "max_nfev": 300}
    return least_squares(residual, x, jacobian, tr_solver="lsmr", **same_test).x


METHODS = {"LSTR": gauss_newton, "LSRT": cubic_regularisation, "SciPy": scipy_trf}

print("| problem | method | evaluations | products | seconds | final ‖r‖ | gradient test |")
print("|---|---|---|---|---|---|---|")
for make in PROBLEMS:
    for name, method in METHODS.items():
        problem = make(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
        start = time.perf_counter()
        x = method(problem.residual, problem.jacobian, problem.start)
        cost = f"{problem.evaluations} | {problem.products:,} | {time.perf_counter() - start:.2f}"
        r = problem.residual(x)
        met = "met" if np.abs(problem.jacobian(x).rmatvec(r)).max() <= 1e-8 else "not met"
        title = problem.name if name == "LSTR" else ""
        print(f"| {title} | {name} | {cost} | {np.linalg.norm(r):.0e} | {met} |")
