"""The decorators that turn Python functions into compiled kernels, and their argument types."""

import functools
import os
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.extending import intrinsic

from ik_node.simd.cache import FolderLocator, cache_folder, checked, is_intact
from ik_node.simd.fingerprint import fingerprint

P = ParamSpec("P")
R = TypeVar("R")

# `fastmath` stays off, because infinity is a valid input. numba's runtime (`_nrt`) is off too:
# kernels allocate nothing, so they need not count references to their arrays.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# A fork waits until no thread loads a kernel. Otherwise the child would inherit this lock, and
# numba's, held by a thread that does not exist there.
_LOADING = threading.Lock()
os.register_at_fork(
    before=_LOADING.acquire, after_in_parent=_LOADING.release, after_in_child=_LOADING.release
)

# The types of scalar arguments.
INTEGER = numba.intp
FLOAT = numba.float64


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that only other kernels call."""
    return cast(Callable[P, R], numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a small kernel into each of its callers, so that its values stay in registers."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Callable[P, R], numba.njit(**options)(function))


def reads(dimensions: int, item: Any = FLOAT) -> Any:
    """The type of an argument that may be any array of these, even a strided or read-only one."""
    return numba.types.Array(item, dimensions, "A", readonly=True)


def packed(dimensions: int) -> Any:
    """The type of an argument that is a contiguous, writable float64 array."""
    return numba.types.Array(numba.float64, dimensions, "C")


def indices(dimensions: int) -> Any:
    """The type of an argument that is a contiguous, writable int64 array."""
    return numba.types.Array(numba.int64, dimensions, "C")


def entry(
    *arguments: Any, nogil: bool = False
) -> Callable[[Callable[P, R]], Callable[[], Callable[P, R]]]:
    """Compile a kernel that Python calls, for these argument types only.

    The decorated name becomes a loader. Its first call reads the kernel from the cache, or compiles
    it, and every call returns the kernel. With `nogil`, other threads run while the kernel does.
    """

    def decorate(function: Callable[P, R]) -> Callable[[], Callable[P, R]]:
        return functools.cache(_Loader(function, arguments, nogil))

    return decorate


def is_cached(loader: Callable[[], object]) -> bool:
    """Whether an `entry` would load from the cache, without compiling."""
    return is_intact(cast(Any, loader).__wrapped__.folder())


def unchecked(loaded: Callable[P, R]) -> Callable[P, R]:
    """Skip numba's check of a loaded entry's argument types, which costs one step of a solve.

    The caller must pass plain ndarrays, of the declared element type and number of dimensions.
    """
    (overload,) = cast(Any, loaded).overloads.values()
    return cast("Callable[P, R]", overload.entry_point)


def kernel_address(loader: Callable[[], object]) -> int:
    """Load an entry, and return the address by which other kernels can call it."""
    (overload,) = cast(Any, loader()).overloads.values()
    return int(overload.library.get_pointer_to_function(overload.fndesc.llvm_func_name))


def caller(result: Any, *arguments: Any) -> Any:
    """Make a function with which a kernel calls an entry of these types: `call(address, tuple)`.

    A kernel that calls another by name compiles its own copy. For a large one that takes seconds.
    """
    signature = result(numba.float64, numba.types.Tuple(arguments))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(result, arguments)
        address = context.cast(builder, values[0], numba.float64, INTEGER)
        function = builder.inttoptr(address, kind.as_pointer())
        given = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        return context.call_conv.call_function(builder, function, result, arguments, given)[1]

    def call(_: Any, address: Any, given: Any) -> Any:
        return signature, generate

    return intrinsic(call)


@dataclass(frozen=True)
class _Loader:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    nogil: bool

    def folder(self) -> Path:
        checksum = fingerprint(self.function, self.arguments, self.nogil)
        return cache_folder(f"{self.function.__module__}.{self.function.__name__}-{checksum}")

    def __call__(self) -> Any:
        folder = self.folder()
        try:
            with _LOADING, checked(folder):
                return self._compile(folder)
        except OSError as error:  # a read-only or full disk, or another user's files
            warnings.warn(
                f"cannot cache the compiled solver in {folder.parent} ({error.strerror}), so every "
                "start compiles it; set NUMBA_CACHE_DIR to a writable folder",
                stacklevel=1,
            )
        with _LOADING:
            return self._compile(folder=None)

    def _compile(self, folder: Path | None) -> Any:
        """Compile the kernel, or load it from the folder. Without a folder, nothing is cached."""
        config = numba.config
        users_settings = (config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES)
        config.CACHE_DIR = str(folder or "")
        config.CACHE_LOCATOR_CLASSES = f"{FolderLocator.__module__}.{FolderLocator.__name__}"
        try:
            decorator = numba.njit(cache=folder is not None, nogil=self.nogil, **_OPTIONS)
            dispatcher = decorator(self.function)
        finally:
            config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = users_settings
        dispatcher.compile(self.arguments)
        dispatcher.disable_compile()
        for overload in dispatcher.overloads.values():
            # numba keeps a copy of the code for linking into other kernels, which no entry needs.
            # Together these take 25 MB.
            overload.library._shared_module = None
        return dispatcher
