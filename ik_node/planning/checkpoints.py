"""Letting the caller interrupt the planning or the timing of a path.

The entry sets a callback with `interruptible`. Every long loop below it calls `checkpoint`, at
least every few tens of milliseconds. To end the work, the callback raises anything but a Refusal,
which would be taken for a blocked path.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from ik_node.model.poses import Array
from ik_node.refusal import Checkpoint

T = TypeVar("T")

_BATCH = 2000  # rows of an array
_ITEMS = 100  # turns of a quick loop


def never_interrupt() -> None:
    """The callback for work that always runs to its end."""


_callback: ContextVar[Checkpoint] = ContextVar("checkpoint", default=never_interrupt)


@contextmanager
def interruptible(callback: Checkpoint) -> Iterator[None]:
    """Inside the block, `checkpoint` on this thread calls `callback`."""
    token = _callback.set(callback)
    try:
        yield
    finally:
        _callback.reset(token)


def checkpoint() -> None:
    _callback.get()()


def with_checkpoints(items: Iterable[T]) -> Iterator[T]:
    """Iterate over items that each take under a tenth of a millisecond."""
    for count, item in enumerate(items):
        if count % _ITEMS == 0:
            checkpoint()
        yield item


def batches(count: int, size: int = _BATCH) -> Iterator[slice]:
    """Yield slices that cover `count` rows, with a checkpoint before each."""
    for first in range(0, count, size):
        checkpoint()
        yield slice(first, first + size)


def in_batches(function: Callable[..., Array], *arrays: Array, size: int = _BATCH) -> Array:
    """Return `function(*arrays)`, for a function that treats each row on its own."""
    count = len(arrays[0])
    if count <= size:
        return function(*arrays)
    first = function(*(array[:1] for array in arrays))
    result = np.empty((count, *first.shape[1:]), first.dtype)
    for rows in batches(count, size):
        result[rows] = function(*(array[rows] for array in arrays))
    return result
