"""The checkpoint file: others can read it, and no damage to it goes unseen."""

import copy
import errno
import json
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import galahad, serve

from lsqsolve import LSTR, CheckpointError, load, run

A, b = galahad(8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solve.checkpoint"


@pytest.fixture
def saved(path):
    solver = LSTR(b, 8, radius=1, extra_vectors=2)
    for _ in range(9):
        solver.step()
        serve(solver, A, b)
    solver.save(path)
    return solver


def test_numpy_can_read_the_file(saved, path):
    with np.load(path, allow_pickle=False) as file:
        header = json.loads(file["header"].item())
        assert (header["format"], header["version"], header["solver"]) == (
            "lsqsolve-checkpoint",
            2,
            "LSTR",
        )
        assert_array_equal(file["iterate.x"], saved.x)


@pytest.mark.parametrize("failing", ["os.fsync", "os.replace", "numpy.ascontiguousarray"])
def test_a_failed_write_leaves_the_last_checkpoint(saved, path, monkeypatch, failing):
    def full_disk(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    saved.step()
    with monkeypatch.context() as patch:
        patch.setattr(failing, full_disk)
        with pytest.raises(OSError, match="No space"):
            saved.save(path)
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


def test_any_truncation_or_flipped_bit_is_noticed_or_harmless(saved, path):
    whole, expected = path.read_bytes(), run(copy.copy(saved), A, b).x
    for place in range(0, len(whole), 37):
        path.write_bytes(whole[:place])
        with pytest.raises(CheckpointError, match="truncated"):
            load(path)
    for place in range(0, len(whole), 7):
        path.write_bytes(
            whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        )
        try:
            solver = load(path)
        except CheckpointError:
            continue
        assert_array_equal(run(solver, A, b).x, expected)


def rewrite(path, edit):
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].item())
    edit(header, arrays)
    with open(path, "wb") as file:
        np.savez(file, **arrays | {"header": np.array(json.dumps(header).encode())})


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda h, a: h.update(version=3), "version 3, newer"),
        (lambda h, a: h.update(format="other"), "not an lsqsolve checkpoint"),
        (lambda h, a: h.update(solver="os.system"), "no valid solver"),
        (lambda h, a: h["place"].update(library="this"), "pass like="),
        (lambda h, a: h["state"].pop("products"), "corrupted"),
        (lambda h, a: h["state"]["method"].update(k="3"), "corrupted at state.method.k"),
        (lambda h, a: h["state"].update(phase="LOST"), "corrupted at state.phase"),
        (lambda h, a: h["state"]["options"].update(radius=-1.0), "radius must be"),
        (lambda h, a: a.pop("iterate.w"), "iterate.w is missing"),
        (lambda h, a: a.update({"iterate.w": np.ones(3)}), "iterate.w is float64 of shape"),
        (lambda h, a: a.update({"iterate.w": np.array([{}] * 8)}), "pickled objects"),
    ],
)
def test_edited_files(saved, path, edit, message):
    rewrite(path, edit)
    with pytest.raises(CheckpointError, match=message):
        load(path)


def test_foreign_files(saved, path):
    def write_npz(file):
        np.savez(file, x=np.ones(3))

    for write in (write_npz, lambda file: np.save(file, b), lambda file: pickle.dump(saved, file)):
        with open(path, "wb") as file:
            write(file)
        with pytest.raises(CheckpointError, match="not an lsqsolve checkpoint"):
            load(path)


def test_a_huge_claim_allocates_nothing(saved, path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["process.u.npy"] = members["process.u.npy"].replace(
        b"(16,), }        ", b"(1600000000,), }"
    )
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    tracemalloc.start()
    try:
        with pytest.raises(CheckpointError, match="cannot have the shape"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()
