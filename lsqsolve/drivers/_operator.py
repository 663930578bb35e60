"""Where pickles of release 1.0 look for `Operator`."""

from lsqsolve.operators._operator import Operator

__all__ = ["Operator"]
