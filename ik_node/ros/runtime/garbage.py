"""Keeping the node's memory small, and the pauses of its management short.

Collecting or freeing a great many objects at once holds the GIL, and so delays a stop.
"""

import ctypes
import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PIECE = 1000  # objects that are freed at once
_RARELY = 200_000  # new objects between two collections
_M_ARENA_MAX = -8  # from glibc's malloc.h

_lock = threading.Lock()
_pausing: set[int] = set()  # threads


def share_one_heap() -> None:
    """Have all threads allocate from one heap. Call it before they start.

    glibc would give them up to eight heaps for each core, and each heap keeps the most that it
    ever held. With the GIL, our threads seldom allocate at the same time anyway.
    """
    ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def release_unused_memory() -> None:
    """Collect all garbage, and give the heap's free pages back. It takes some milliseconds.

    By itself, Python seldom collects old cycles, and glibc gives back only the top of its heap.
    """
    if gc.isenabled():  # otherwise a large message is being read
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector until the last thread has left such a block."""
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
    """Empty these lists in pieces, between which other threads can take the GIL."""
    for items in lists:
        while items:
            del items[-_PIECE:]


@contextmanager
def collector_relaxed() -> Iterator[None]:
    """Collect rarely. Collections would take a quarter of a start, and find little garbage."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
