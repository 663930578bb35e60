"""NumPy arrays that pass for CuPy's: they note each operation, and mind the current device."""

from types import SimpleNamespace

import numpy as np

operations = []  # the names of those that would be launched, and "read" for each read
_current = [0]
_VIEWS = "T", "__getitem__", "reshape", "real", "imag"


class Device:
    def __init__(self, id):
        self.id = id

    def __enter__(self):
        _current.append(self.id)

    def __exit__(self, *_):
        _current.pop()

    def __eq__(self, other):
        return self.id == other.id

    def __repr__(self):
        return f"<CUDA Device {self.id}>"


def _unwrapped(value, name):
    if isinstance(value, list | tuple):
        return type(value)(_unwrapped(item, name) for item in value)
    if not isinstance(value, Array):
        return value
    assert name in _VIEWS or value.device.id == _current[-1], f"{name} ran on another device"
    return value.values


def launch(name, function, *args, device=None, **kwargs):
    """As in CuPy, a new array is on the current device, whatever `device` says."""
    result = function(*_unwrapped(args, name), **kwargs)
    if args and isinstance(args[0], Array) and result is args[0].values:
        operations.extend([name] if name.startswith("__i") else [])
        return args[0]
    operations.extend([] if name in _VIEWS else [name])
    array = Array(np.asarray(result))
    if args and isinstance(args[0], Array):
        array.device = args[0].device
    return array


class Namespace:
    def __getattr__(self, name):
        found = getattr(np, name)
        if isinstance(found, type) or not callable(found):
            return found
        return lambda *args, **kwargs: launch(name, found, *args, **kwargs)


class Array:
    __module__ = "cupy"
    __array_ufunc__ = None

    def __init__(self, values):
        self.values, self.device = values, Device(_current[-1])
        self.shape, self.ndim, self.dtype = values.shape, values.ndim, values.dtype

    def __array_namespace__(self, api_version=None):
        return Namespace()

    @property
    def T(self):
        return launch("T", np.transpose, self)

    def get(self):
        operations.append("read")
        return self.values.copy()

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())


def _method(name):
    return lambda *args: launch(name, getattr(np.ndarray, name), *args)


for _name in ("add", "sub", "mul", "truediv", "matmul", "pow", "and", "or"):
    for _form in ("", "r", "i"):
        setattr(Array, f"__{_form}{_name}__", _method(f"__{_form}{_name}__"))
for _name in ("getitem", "setitem", "neg", "abs", "invert", "eq", "ne", "lt", "le", "gt", "ge"):
    setattr(Array, f"__{_name}__", _method(f"__{_name}__"))


class Sparse:
    """A SciPy matrix in the same dress. It multiplies only as CSR or CSC."""

    __module__ = "cupyx"

    def __init__(self, matrix):
        self._matrix, self.data = matrix, Array(matrix.data)
        self.shape, self.dtype, self.format = matrix.shape, matrix.dtype, matrix.format

    @property
    def T(self):
        return Sparse(self._matrix.T)

    def astype(self, dtype):
        return Sparse(self._matrix.astype(dtype))

    def tocsr(self):
        operations.append("tocsr")
        return Sparse(self._matrix.tocsr())

    def tocoo(self, copy):
        entries = self._matrix.tocoo(copy=copy)
        entries.sum_duplicates()
        parts = {name: Array(getattr(entries, name)) for name in ("data", "row", "col")}
        return SimpleNamespace(**parts, shape=self.shape, sum_duplicates=lambda: None)

    def __matmul__(self, x):
        matrix = self if self.format in ("csr", "csc") else self.tocsr()
        return launch("product", matrix._matrix.__matmul__, x)
