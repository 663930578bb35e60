"""Progress bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import log10
from typing import Any

from lsqsolve._extras import require


def new_bar(name: str, *, initial: int = 0, total: int | None = None, unit: str = "it") -> Any:
    tqdm = require("tqdm", "progress", "progress=True").tqdm
    return tqdm(desc=name, initial=initial, total=total, unit=unit)


@contextmanager
def progress_bar(
    name: str, count: Callable[[], int], standing: Callable[[], str]
) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each step. `standing` is called only when it is shown."""
    with new_bar(name, initial=count()) as bar:

        def show() -> None:
            if bar.update(count() - bar.n):
                bar.set_postfix_str(standing())

        yield show
        bar.set_postfix_str(standing())


def standing(r_norm: float, grad_norm: float, target: float, *, is_done: bool) -> str:
    """How far the gradient is from its target, which is NaN or zero if there is none."""
    text = f"r_norm {r_norm:.4e}, gradient {grad_norm:.1e}"
    if not target > 0.0:
        return text
    text += f", target {target:.1e}"
    if grad_norm > target and not is_done:
        text += f" ({log10(grad_norm / target):.1f} digits to go)"
    return text
