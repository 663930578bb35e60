"""The printed log."""

import sys
from typing import TextIO

from attrs import frozen

from lsqsolve.protocol import Info
from lsqsolve.solvers._options import Options

_COLUMNS = "r_norm", "grad_norm", "x_norm", "multiplier", "a_norm", "a_cond"


@frozen
class Log:
    """Level 1 is a line an iteration and a summary. Level 2 adds the Newton steps."""

    options: Options
    out: TextIO | None

    def _write(self, line: str) -> None:
        print(self.options.prefix + line, file=sys.stdout if self.out is None else self.out)

    def shows(self, k: int) -> bool:
        first, last = self.options.start_print, self.options.stop_print
        in_window = (first or 0) <= k and (last is None or k <= last)
        return in_window and (k - (first or 0)) % self.options.print_gap == 0

    def heading(self, title: str) -> None:
        self._write(title)
        if self.options.stop_print != 0:
            self._write(f"{'iter':>7}" + "".join(f"{name:>15}" for name in _COLUMNS))

    def iteration(self, info: Info) -> None:
        self._write(f"{info.iter:7d}" + "".join(f"{getattr(info, c):15.7e}" for c in _COLUMNS))

    def newton_step(self, step: int, damp: float, x_norm: float) -> None:
        self._write(
            f"{'':7} Newton step {step}: multiplier {damp * damp:.12e}, x_norm {x_norm:.12e}"
        )

    def summary(self, status: str, info: Info) -> None:
        self._write(f"{status}: {info.reason.message}")
        self._write(
            f"iter {info.iter}, iter_pass2 {info.iter_pass2}, products {info.products}, "
            + ", ".join(f"{name} {getattr(info, name):.7e}" for name in ("obj", *_COLUMNS[:4]))
        )
