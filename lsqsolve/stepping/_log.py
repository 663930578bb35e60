"""The printed log."""

import sys
from typing import Any, ClassVar, Protocol, TextIO

from attrs import frozen

from lsqsolve.krylov._secular import Report


class PrintOptions(Protocol):
    @property
    def print_level(self) -> int: ...
    @property
    def prefix(self) -> str: ...
    @property
    def print_gap(self) -> int: ...
    @property
    def start_print(self) -> int | None: ...
    @property
    def stop_print(self) -> int | None: ...


@frozen
class Log:
    """Level 1 is a line an iteration and a summary. Level 2 adds the Newton steps."""

    options: PrintOptions
    out: TextIO | None
    # The fields of an info that are printed: on each line, and in the summary.
    COLUMNS: ClassVar = "r_norm grad_norm x_norm multiplier a_norm a_cond"
    COUNTS: ClassVar = "iter iter_pass2 products"
    NORMS: ClassVar = "obj r_norm grad_norm x_norm multiplier"

    def _write(self, line: str) -> None:
        print(self.options.prefix + line, file=sys.stdout if self.out is None else self.out)

    def shows(self, k: int) -> bool:
        first, last = self.options.start_print or 0, self.options.stop_print
        return (
            first <= k and (last is None or k <= last) and (k - first) % self.options.print_gap == 0
        )

    def heading(self, title: str) -> None:
        self._write(title)
        if self.options.stop_print != 0:
            self._write(f"{'iter':>7}" + "".join(f"{name:>15}" for name in self.COLUMNS.split()))

    def iteration(self, info: Any) -> None:
        cells = (f"{getattr(info, name):15.7e}" for name in self.COLUMNS.split())
        self._write(f"{info.iter:7d}" + "".join(cells))

    def newton_steps_of(self, k: int) -> Report | None:
        return self._newton_step if self.options.print_level > 1 and self.shows(k) else None

    def _newton_step(self, step: int, damp: float, x_norm: float) -> None:
        self._write(
            f"{'':7} Newton step {step}: multiplier {damp * damp:.12e}, x_norm {x_norm:.12e}"
        )

    def summary(self, status: str, info: Any) -> None:
        self._write(f"{status}: {info.reason.message}")
        counts = [f"{name} {getattr(info, name)}" for name in self.COUNTS.split()]
        norms = [f"{name} {getattr(info, name):.7e}" for name in self.NORMS.split()]
        self._write(", ".join(counts + norms))
