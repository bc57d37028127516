"""The decorators that all numba kernels share."""

import functools
import hashlib
import os
import tempfile
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

# No `fastmath`: infinity is part of the API. No runtime (`_nrt`): kernels allocate nothing, so
# they need not count references to their arrays.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_CONFIGURING = threading.Lock()

# The types of scalar arguments.
INTEGER, FLOAT = numba.intp, numba.float64


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A function that only other kernels call."""
    return cast(Callable[P, R], numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A small kernel that LLVM copies into its callers, so that its values stay in registers."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Callable[P, R], numba.njit(**options)(function))


def reads(dimensions: int) -> Any:
    """The type of an argument that may be any float64 array, strided or read-only too."""
    return numba.types.Array(numba.float64, dimensions, "A", readonly=True)


def packed(dimensions: int) -> Any:
    """The type of an argument that is our own contiguous float64 array."""
    return numba.types.Array(numba.float64, dimensions, "C")


def indices(dimensions: int) -> Any:
    """The type of an argument that is our own contiguous int64 array."""
    return numba.types.Array(numba.int64, dimensions, "C")


def entry(
    *arguments: Any, nogil: bool = False
) -> Callable[[Callable[P, R]], Callable[[], Callable[P, R]]]:
    """A kernel that Python calls: `name()` loads it, for these argument types and no others."""

    def decorate(function: Callable[P, R]) -> Callable[[], Callable[P, R]]:
        @functools.cache
        def load() -> Any:
            folder = _cache_folder()
            with _CONFIGURING:
                users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
                try:
                    dispatcher = numba.njit(cache=bool(folder), nogil=nogil, **_OPTIONS)(function)
                finally:
                    numba.config.CACHE_DIR = users_folder
            dispatcher.compile(arguments)
            dispatcher.disable_compile()
            return dispatcher

        return load

    return decorate


@functools.cache
def _cache_folder() -> str:
    """A folder named after all kernel sources, since numba misses a change in a callee's file."""
    package = Path(__file__).parents[1]
    sources = [
        f.read_bytes()
        for d in ("simd", "model", "solver")
        for f in sorted(package.glob(f"{d}/*.py"))
    ]
    digest = hashlib.sha256(b"".join(sources)).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "ik_node", digest)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        warnings.warn(
            f"cannot cache the compiled solver in {folder} ({error.strerror}), so every start "
            "compiles it; set NUMBA_CACHE_DIR to a writable folder",
            stacklevel=1,
        )
        return ""
    return str(folder)
