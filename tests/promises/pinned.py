"""Solves that a release saved, which every later one must finish.

An archive holds, for each case, its checkpoint, its pickle, and a description in JSON of the
problem and of how the solve stood and must end. `make_pins.py` writes archives.
"""

import io
import json
import tarfile
from functools import cache
from pathlib import Path

import numpy as np
from attrs import field, frozen

import lsqsolve
from lsqsolve import Action

FIXTURES = Path(__file__).parents[1] / "fixtures"
M, N = 16, 10


def dyadic(shape, dtype, salt):
    """Irregular multiples of 1/32 in (-1, 1), from integers, and so the same on every machine."""
    index = np.arange(np.prod(shape)).reshape(shape) + salt
    values = (index**3 % 1009 % 63 - 31) / 32
    if np.dtype(dtype).kind == "c":
        values = values + 1j * (index**2 % 997 % 63 - 31) / 64
    return values.astype(dtype)


@frozen
class Problem:
    """A problem, with the arguments of its one-call function. Archives rely on these numbers."""

    solver: str
    dtype: str = "float64"
    options: dict = field(factory=dict)
    guess: bool = False
    weights: str | None = None  # "vector" or "matrix"
    scaling: str | None = None  # those, or "columns"
    operator: bool = False  # whether A is given by its products
    penalty: str | None = None  # "vector" or "matrix"

    @property
    def kind(self):
        return getattr(lsqsolve, self.solver)

    @property
    def function(self):
        return getattr(lsqsolve, self.solver.lower())

    @property
    def is_two_pass(self):
        return self.solver in ("LSTR", "LSRT", "LSDP")

    @property
    def A(self):
        return dyadic((M, N), self.dtype, 1) + 2 * np.eye(M, N, dtype=self.dtype)

    @property
    def b(self):
        return 4 * dyadic((M,), self.dtype, 300)

    def given_matrix(self):
        A = self.A
        return lsqsolve.Operator(A.shape, A.dot, A.conj().T.dot) if self.operator else A

    def factors(self):
        """The weights, the scaling and the penalty, as keywords."""
        name = "inverse_scale" if self.is_two_pass else "precond"
        found = {"weights": self._factor(self.weights, M), name: self._factor(self.scaling, N)}
        found["penalty"] = self._factor(self.penalty, N)
        return {name: value for name, value in found.items() if value is not None}

    def keywords(self):
        guess = {"x0": dyadic((N,), self.dtype, 500)} if self.guess else {}
        return self.options | guess | self.factors()

    def dense_factors(self):
        """W and P."""
        W = self._dense(self._factor(self.weights, M), M)
        if self.scaling == "columns":
            return W, np.diag(1 / np.linalg.norm(W @ self.A, axis=0))
        return W, self._dense(self._factor(self.scaling, N), N)

    def dense_penalty(self):
        return self._dense(self._factor(self.penalty, N), N)

    def _factor(self, form, size):
        diagonal = 1 + dyadic((size,), np.finfo(self.dtype).dtype, size) / 4
        if form == "matrix":
            return (np.diag(diagonal) + np.eye(size, k=1) / 4).astype(self.dtype)
        return diagonal if form == "vector" else form

    @staticmethod
    def _dense(factor, size):
        if factor is None:
            return np.eye(size)
        return np.diag(factor) if factor.ndim == 1 else factor


class Fit:
    """A chain of Rosenbrock's valleys, whose residual is zero where x is all ones."""

    x0 = -1.2 + dyadic((N + 2,), "float64", 7) / 8
    m = 2 * (N + 1)

    @staticmethod
    def residual(x):
        return np.concatenate([3 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])

    @staticmethod
    def jacobian(x):
        first = np.eye(N + 1, N + 2)
        return np.vstack([3 * (np.eye(N + 1, N + 2, 1) - 2 * first * x), -first])

    @classmethod
    def answer(cls, solver):
        if solver.action is Action.RESIDUAL:
            solver.r = cls.residual(solver.trial)
        elif solver.action is Action.FORWARD:
            solver.u += cls.jacobian(solver.x) @ solver.v
        elif solver.action is Action.ADJOINT:
            solver.v += cls.jacobian(solver.x).T @ solver.u


@frozen
class Pin:
    """One case of an archive."""

    name: str
    problem: Problem
    by_one_call: bool  # whether `checkpoint=` wrote the file, and not `save`
    saved: dict  # the status and info when it was saved
    ending: dict  # those after `run`
    x: np.ndarray
    files: dict  # by suffix: "npz", "pickle", and for a finished call "result"


@cache
def members_of(archive):
    with tarfile.open(archive) as tar:
        return {member.name: tar.extractfile(member).read() for member in tar}


def write_members(archive, contents):
    archive.parent.mkdir(exist_ok=True)
    with tarfile.open(archive, "x:gz") as tar:  # which refuses to make an archive again
        for name, data in contents.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))


def archives():
    return sorted(FIXTURES.glob("format*/cases.tar.gz"))


def pins_of(archive):
    members = members_of(archive)
    for name, case in json.loads(members["cases.json"]).items():
        problem = Problem(**case["problem"])
        yield Pin(
            name=f"{archive.parent.name}-{name}",
            problem=problem,
            by_one_call=case["by_one_call"],
            saved=case["saved"],
            ending=case["ending"],
            x=np.array(case["x"]["real"]) + 1j * np.array(case["x"]["imag"]),
            files={
                Path(member).suffix[1:]: data
                for member, data in members.items()
                if Path(member).stem == name
            },
        )
