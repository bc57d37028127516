"""The decorators that all numba kernels share."""

import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba

from ik_node.simd.cache import FolderLocator, checked_folder, warn_uncached

P = ParamSpec("P")
R = TypeVar("R")

# No `fastmath`: infinity is part of the API. No runtime (`_nrt`): kernels allocate nothing, so
# they need not count references to their arrays.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_COMPILING = threading.Lock()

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
            name = f"{function.__module__}.{function.__name__}"
            try:
                with _COMPILING, checked_folder(name) as folder:
                    return _compile(function, arguments, nogil, folder)
            except OSError as error:  # a full disk, or another user's files
                warn_uncached(error.filename or "its folder", error)
            with _COMPILING:
                return _compile(function, arguments, nogil, "")

        return load

    return decorate


def unchecked(loaded: Callable[P, R]) -> Callable[P, R]:
    """A loaded entry without numba's look at the types, which takes as long as a step of a solve.

    The caller must pass exactly ndarrays, of the declared element type and number of dimensions.
    """
    (overload,) = cast(Any, loaded).overloads.values()
    return cast("Callable[P, R]", overload.entry_point)


def _compile(function: Callable[P, R], arguments: tuple[Any, ...], nogil: bool, cache: str) -> Any:
    config = numba.config
    users_settings = (config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES)
    config.CACHE_DIR = cache
    config.CACHE_LOCATOR_CLASSES = f"{FolderLocator.__module__}.{FolderLocator.__name__}"
    try:
        dispatcher = numba.njit(cache=bool(cache), nogil=nogil, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = users_settings
    dispatcher.compile(arguments)
    dispatcher.disable_compile()
    return dispatcher
