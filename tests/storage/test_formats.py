"""The formats do not follow the code: it can gain fields and options, and old files still load."""

import attrs
import pytest
from promises.pinned import archives, pins_of

from lsqsolve import LSDP, LSMR, LSQR, LSRT, LSTR, load
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.solvers._declaring import option
from lsqsolve.solvers._solver import stepper_of
from lsqsolve.storage import _format2
from lsqsolve.storage._codec import Codec, Record


@pytest.mark.parametrize("record", _format2.FORMAT.records, ids=lambda record: record.kind)
def test_every_field_is_written_or_supplied(record):
    assert set(record.supplied) <= {"name", "options", "vectors", "space", "out"}


def test_every_pinned_file_loads_after_a_field_and_an_option_are_added(monkeypatch, tmp_path):
    @attrs.define
    class Wider(Rotations):
        renamed: float = 0.0
        novelty: int = 7

    keys = "damp rho_bar phi_bar psi_norm rho theta phi=renamed"
    codec = Codec(_format2.FORMAT.records)
    codec.records[Rotations] = Record("rotations", Wider, keys, later="novelty")
    codec.records[Rotations].supplied.remove("phi")
    monkeypatch.setattr(_format2.FORMAT, "codec", codec)
    for kind in (LSQR, LSMR, LSTR, LSRT, LSDP):
        fields = {"novelty": option(7, lambda value, name: value, "An option of the future.")}
        wider = attrs.make_class("Wider", fields, (kind._OPTIONS,), frozen=True, kw_only=True)
        monkeypatch.setattr(kind, "_OPTIONS", wider)

    loaded = 0
    for pin in (pin for archive in archives() for pin in pins_of(archive)):
        (tmp_path / "solve.npz").write_bytes(pin.files["npz"])
        solver = load(tmp_path / "solve.npz")
        if isinstance(solver, LSQR | LSMR | LSTR | LSRT | LSDP):
            stepper = stepper_of(solver)
            assert (stepper.options.novelty, stepper.method.iterate.qr.novelty) == (7, 7)
            loaded += 1
    assert loaded > 200
