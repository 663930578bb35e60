"""A solve that fails part of the way, and is resumed from its checkpoint."""

import tempfile
from pathlib import Path

import numpy as np

from lsqsolve import Operator, load, lstr

d, b = np.linspace(1, 100, 1000), np.ones(1000)
products = 0


def product(x):
    global products
    products += 1
    if products == 200:
        raise ConnectionError("the server that holds A went away")
    return d * x


A = Operator((1000, 1000), product, product)

with tempfile.TemporaryDirectory() as folder:
    checkpoint = Path(folder, "solve.npz")
    try:
        lstr(A, b, radius=1.0, checkpoint=checkpoint)
    except ConnectionError as error:
        print(f"{error}, after {load(checkpoint).info.iter} iterations")
    result = lstr(A, b, radius=1.0, checkpoint=checkpoint)  # the same call again

print(f"{result.status.name} after {result.info.iter} iterations")
assert products == result.info.products + 1  # only the failed product was repeated
assert np.array_equal(result.x, lstr(A, b, radius=1.0).x)
