"""Inverse problems whose true x is known. The benchmarks use them too.

`KERNELS` has six classic integral equations, discretised by the midpoint rule.
"""

from functools import cache

import numpy as np
import scipy.sparse

norm = np.linalg.norm


def _midpoints(low, high, n):
    t = low + (np.arange(n) + 0.5) * (high - low) / n
    return t[:, None], t


def _gravity(n):
    s, t = _midpoints(0, 1, n)
    return (0.25**2 + (s - t) ** 2) ** -1.5, np.sin(np.pi * t) + 0.5 * np.sin(2 * np.pi * t)


def _shaw(n):
    s, t = _midpoints(-np.pi / 2, np.pi / 2, n)
    x = 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)
    return ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2, x


def _phillips(n):
    def bump(z):
        return (1 + np.cos(np.pi * z / 3)) * (abs(z) < 3)

    s, t = _midpoints(-6, 6, n)
    return bump(s - t), bump(t)


def _deriv2(n):
    s, t = _midpoints(0, 1, n)
    return np.minimum(s, t) * (np.maximum(s, t) - 1), t


def _foxgood(n):
    s, t = _midpoints(0, 1, n)
    return np.hypot(s, t), t


def _blur(n):
    s, t = _midpoints(0, 1, n)
    return np.exp(-((s - t) ** 2) / 0.002), np.sin(7 * t) + (t > 0.5)


KERNELS = {f.__name__[1:]: f for f in (_gravity, _shaw, _phillips, _deriv2, _foxgood, _blur)}


def _phantom(side):
    row, column = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    head = row**2 / 0.8 + column**2 / 0.55 < 1
    bright = (row + 0.3) ** 2 + column**2 < 0.08
    dark = (row - 0.35) ** 2 + 3 * (column - 0.2) ** 2 < 0.06
    return 0.5 * head + 0.5 * bright - 0.3 * dark


def _tomography(side, views):
    """Parallel rays. Each of nine points in a pixel is shared by the two rays nearest to it."""
    row, column = (np.mgrid[: 3 * side, : 3 * side].reshape(2, -1) + 0.5) / 3
    pixel, rays = row.astype(int) * side + column.astype(int), int(1.42 * side) + 2
    blocks = []
    for angle in np.arange(views) * np.pi / views:
        place = (row - side / 2) * np.cos(angle) + (column - side / 2) * np.sin(angle)
        ray, share = np.divmod(place + (rays - 1) / 2, 1)
        entries = np.r_[1 - share, share], (np.r_[ray, ray + 1].astype(int), np.r_[pixel, pixel])
        blocks.append(scipy.sparse.coo_array(entries, shape=(rays, side * side)))
    return scipy.sparse.csr_array(scipy.sparse.vstack(blocks)), _phantom(side)


def _image_blur(side):
    bell = np.exp(-0.5 * (np.subtract.outer(range(side), range(side)) / 1.5) ** 2)
    return np.kron(bell, bell), _phantom(side)


IMAGES = {
    "tomography, many views": lambda side: _tomography(side, 2 * side),
    "tomography, few views": lambda side: _tomography(side, side // 3),
    "2-D blur": _image_blur,
}


class Inverse:
    """A and the true x, with the dense SVD that gives the solution for every damping."""

    def __init__(self, A, x):
        self.A, self.x = A, x.ravel()
        dense = A.toarray() if scipy.sparse.issparse(A) else A
        self.U, self.s, self.Vh = np.linalg.svd(dense, full_matrices=False)
        self.multipliers = self.s[0] ** 2 * np.logspace(1, -20, 400)

    def data(self, noise, seed=0):
        """b, with an error of this relative length."""
        b = self.A @ self.x
        error = np.random.default_rng(seed).standard_normal(len(b))
        return b + noise * norm(b) / norm(error) * error

    def solution(self, b, multiplier):
        """x, or a row for each of a column of multipliers."""
        return (self.s / (self.s**2 + multiplier) * (b @ self.U.conj())) @ self.Vh.conj()

    def excess(self, x, b):
        """The error of x, over the least that any damping gives."""
        least = norm(self.solution(b, self.multipliers[:, None]) - self.x, axis=1).min()
        return norm(x - self.x) / least


@cache
def inverse(name, size):
    """The size is n for one of the `KERNELS`, and the side for one of the `IMAGES`."""
    return Inverse(*(KERNELS | IMAGES)[name](size))
