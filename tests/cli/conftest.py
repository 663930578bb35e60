from pathlib import Path

import numpy as np
import pytest
from cli.running import MTX, B


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("A.mtx").write_text(MTX)
    np.save("b.npy", B)
