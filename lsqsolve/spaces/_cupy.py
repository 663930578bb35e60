"""CuPy arrays. CuPy allocates and launches on the current device, which need not be that of b."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lsqsolve.spaces._array_api import ArrayVectors
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._dtypes import DType


class CupyVectors(ArrayVectors):
    """Arrays like a given one."""

    _LAUNCHING = (
        *("zeros", "copy", "scale", "combine", "subtract", "inner", "dot", "before_writing"),
        *("fetch", "accept", "from_numpy", "probe", "add_squares", "roots"),
    )

    def __init__(self, dtype: DType, like: Any) -> None:
        self.device = like.device
        for name in self._LAUNCHING:
            setattr(self, name, self._there(getattr(self, name)))
        super().__init__(dtype, like)

    def on_device(self) -> Any:
        return self.device

    def _there(self, operation: Callable[..., Any]) -> Callable[..., Any]:
        def there(*arguments: Any, **keywords: Any) -> Any:
            with self.device:
                return operation(*arguments, **keywords)

        return there

    def to_numpy(self, x: Vector) -> np.ndarray[Any, Any]:
        return np.asarray(x.get())
