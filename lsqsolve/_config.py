"""What this installation runs on."""

import sys

import numpy as np

from lsqsolve.kernels._extension import native, why_not_native


def show_config() -> None:
    """Print the versions in use, and whether the compiled kernels or their NumPy twins run.

    Examples
    --------
    >>> import lsqsolve
    >>> lsqsolve.show_config()  # doctest: +ELLIPSIS
    lsqsolve ..., Python 3..., NumPy ...
    kernels: ...
    """
    from lsqsolve import __version__

    print(f"lsqsolve {__version__}, Python {sys.version.split()[0]}, NumPy {np.__version__}")
    if native is None:
        print(f"kernels: NumPy ({why_not_native})")
    else:
        print(f"kernels: compiled, threads: {native.thread_count()}")
