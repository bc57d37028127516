"""Running a job in a process of its own.

coal holds the GIL while it reads a mesh or builds its tree, which blocks every other thread of the
program. Loading the finished tree takes a tenth of that time.
"""

import itertools
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import coal

from ik_node.errors import RequestError

T = TypeVar("T")

_TIMEOUT = 60  # s; the largest mesh takes about three
_MAIN = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as worker; worker.main()"


def in_own_process(job: Callable[[], T]) -> T:
    """Run a job that can be pickled, and return its result. Raises RequestError."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", _MAIN, folder, *map(str, sys.path)]
            subprocess.run(command, input=pickle.dumps(job), timeout=_TIMEOUT, check=True)
            with Path(folder, "result").open("rb") as file:
                result = _Unpickler(file).load()
    except subprocess.TimeoutExpired:
        raise RequestError(f"its mesh was not ready within {_TIMEOUT} s") from None
    except subprocess.CalledProcessError as error:
        raise RequestError(f"the reader of its mesh ended with code {error.returncode}") from None
    except OSError as error:
        raise RequestError(f"the reader of its mesh cannot be run: {error}") from None
    return cast(T, result)


def main() -> None:
    result = pickle.load(sys.stdin.buffer)()
    with Path(sys.argv[1], "result").open("wb") as file:
        _Pickler(file).dump(result)


class _Pickler(pickle.Pickler):
    """Writes coal's objects to binary files beside the result, since they pickle as slow text."""

    _numbers = itertools.count()

    def persistent_id(self, value: Any) -> tuple[str, str] | None:
        if not isinstance(value, coal.CollisionGeometry):
            return None
        path = str(Path(sys.argv[1], str(next(self._numbers))))
        value.saveToBinary(path)
        return type(value).__name__, path


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, saved: tuple[str, str]) -> Any:
        class_name, path = saved
        value = getattr(coal, class_name)()
        value.loadFromBinary(path)
        return value
