"""How one kind of stepper becomes a `State`, and back."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

import attrs

from lsqsolve.protocol import CheckpointError
from lsqsolve.solvers._declaring import make_options
from lsqsolve.spaces._base import Vectors
from lsqsolve.spaces._box import Box
from lsqsolve.spaces._choose import choose_vectors
from lsqsolve.stepping._base import BaseStepper
from lsqsolve.stepping._halting import Clock, Halting
from lsqsolve.storage._codec import Arrays, Codec, Record
from lsqsolve.storage._state import State

_SHARED = (
    Record("halting", Halting, "clock stop_asked agreed"),
    Record("clock", Clock, "elapsed running"),
    Record("box", Box, "lower upper"),
)


class Format:
    """The saved keys of a stepper, whose own record comes first, and of its parts.

    A key never changes. If an attribute is renamed, write `key=attribute`. If one is added, give
    it a default and list it under `later`. A new option needs nothing.
    """

    def __init__(self, records: Iterable[Record], *, like: str) -> None:
        """`like` names an array that shows the library and the device."""
        self.records, self._like = (*records, *_SHARED), like
        self.codec = Codec(self.records)

    def vectors(self, arrays: Arrays, dtype: Any, space: Any) -> Vectors:
        return choose_vectors(arrays[self._like][1], dtype, space)

    def encode(self, stepper: Any) -> State:
        stepper.halting.clock.read()
        tree, arrays = self.codec.encode(stepper)
        tree["options"] = attrs.asdict(stepper.options) | {"ctest": int(stepper.options.ctest)}
        return State(solver=stepper.name, tree=tree, arrays=arrays, vectors=stepper.vectors)

    def decode(
        self, state: State, options_class: type[Any], *, space: Any, out: TextIO | None
    ) -> BaseStepper[Any, Any]:
        with _trusting_nothing("state.options"):
            options = make_options(options_class, state.tree["options"], state.solver)
        with _trusting_nothing("state"):
            supplied = self._extras(state, space)
        supplied |= {"name": state.solver, "options": options, "vectors": state.vectors}
        supplied |= {"space": space, "out": out}
        return self.codec.decode(self.records[0].cls, state.tree, state.arrays, supplied)

    def _extras(self, state: State, space: Any) -> dict[str, Any]:
        """The fields that a subclass's `encode` has written beside the records, by name."""
        return {}


@contextmanager
def _trusting_nothing(path: str) -> Iterator[None]:
    try:
        yield
    except CheckpointError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise CheckpointError(f"the checkpoint is corrupted at {path}: {error!r}") from None
