"""Keeping Python's memory management short, at the start and for large messages.

Collecting or freeing a great many objects at once holds the GIL, and with it a stop.
"""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PIECE, _RARELY = 1000, 200_000  # objects

_lock = threading.Lock()
_pausing: set[int] = set()  # threads


@contextmanager
def collector_paused() -> Iterator[None]:
    """It runs again once the last thread has left this block."""
    with _lock:
        _pausing.add(threading.get_ident())
        gc.disable()
    try:
        yield
    finally:
        with _lock:
            _pausing.discard(threading.get_ident())
            if not _pausing:
                gc.enable()


def free_in_pieces(*lists: list[Any]) -> None:
    for items in lists:
        while items:
            del items[-_PIECE:]


@contextmanager
def collector_relaxed() -> Iterator[None]:
    """Collections would take a quarter of a start, and find little among new modules."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
