"""The calls of GALAHAD's Python package: ``from lsqsolve.compat.galahad import lstr, lsrt``."""

from lsqsolve.compat.galahad import lsrt, lstr

__all__ = ["lsrt", "lstr"]
