"""Keeping Python's memory management short, while a thread works on a large message.

Collecting or freeing a great many objects at once holds the GIL, and with it a stop.
"""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PIECE = 1000  # objects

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
