"""Progress bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import log10
from typing import Any

from lsqsolve._extras import require
from lsqsolve.stepping._base import BaseStepper


def bar_class() -> Any:
    return require("tqdm", "progress", "progress=True").tqdm


def new_bar(name: str, *, initial: int = 0, total: int | None = None, unit: str = "it") -> Any:
    return bar_class()(desc=name, initial=initial, total=total, unit=unit)


@contextmanager
def progress_bar(stepper: BaseStepper[Any, Any]) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each step."""
    with new_bar(stepper.name, initial=stepper.iter + stepper.iter_pass2) as bar:

        def show() -> None:
            if bar.update(stepper.iter + stepper.iter_pass2 - bar.n):
                bar.set_postfix_str(_standing(stepper))

        yield show
        bar.set_postfix_str(_standing(stepper))


def _standing(stepper: BaseStepper[Any, Any]) -> str:
    """How far the gradient is from its target, which is NaN or zero if there is none."""
    info, (target, _) = stepper.info(), stepper.targets()
    text = f"r_norm {info.r_norm:.4e}, gradient {info.grad_norm:.1e}"
    if not target > 0.0:
        return text
    text += f", target {target:.1e}"
    if info.grad_norm > target and not stepper.is_done:
        text += f" ({log10(info.grad_norm / target):.1f} digits to go)"
    return text
