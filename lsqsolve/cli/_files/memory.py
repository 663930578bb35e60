"""Refusing a file whose header claims more than this machine can hold."""

from lsqsolve._memory import memory_size

_VECTORS = 8  # about as many of each length as a solve allocates


def require_room(shape: tuple[int, ...], data_bytes: int) -> None:
    needed = data_bytes + 8 * _VECTORS * sum(shape)
    if needed > memory_size():
        raise ValueError(
            f"its header claims a size of {' x '.join(map(str, shape))} that needs "
            f"{needed // 10**9:,} GB, more than the {memory_size() / 1e9:.0f} GB of memory here"
        )
