"""The package needs only NumPy and attrs."""

import subprocess
import sys


def test_import_needs_only_numpy_and_attrs():
    script = (
        "import sys; before = set(sys.modules); import lsqsolve.cli, lsqsolve.spaces; "
        "import lsqsolve.compat.scipy, lsqsolve.compat.galahad, lsqsolve.compat.nag; "
        "assert lsqsolve.cli.main(['demo']) == 0; "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before}"
        " - sys.stdlib_module_names)"
    )
    found = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1]
    assert {name for name in found.split() if name[0] != "_"} <= {
        "lsqsolve",
        "numpy",
        "attr",
        "attrs",
        "cython_runtime",
    }
