"""The linear solvers as functions that PyTorch and JAX can differentiate.

Each takes the arguments of its plain namesake and returns x alone. The backward pass solves
further least-squares problems, so nothing of the iterations is kept for it.
"""

from lsqsolve.autodiff._functions import lsdp, lsmr, lsqr, lsrt, lstr

__all__ = ["lsdp", "lsmr", "lsqr", "lsrt", "lstr"]
