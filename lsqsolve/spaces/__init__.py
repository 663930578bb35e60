"""Where a solver's vectors live.

NumPy and array-API arrays need no ``space=``. `MPISpace` splits them over processes, and `Space`
is the protocol for vectors of any other kind.
"""

from lsqsolve.spaces._custom import Space
from lsqsolve.spaces._mpi import MPISpace

__all__ = ["MPISpace", "Space"]
