"""Running a job in a process of its own.

coal holds the GIL while it reads a mesh or builds its tree, and with it every other thread of the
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

_LONGEST = 60  # s; the largest mesh takes about three
_MAIN = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as worker; worker.main()"


def in_own_process(job: Callable[[], T]) -> T:
    """The result of a job that can be pickled."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", _MAIN, folder, *map(str, sys.path)]
            subprocess.run(command, input=pickle.dumps(job), timeout=_LONGEST, check=True)
            with Path(folder, "result").open("rb") as file:
                result = _Unpickler(file).load()
    except subprocess.TimeoutExpired:
        raise RequestError(f"its mesh was not ready within {_LONGEST} s") from None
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
    """Puts coal's objects into binary files beside the result. Their pickles are slow text."""

    _numbers = itertools.count()

    def persistent_id(self, value: Any) -> tuple[str, str] | None:
        if not isinstance(value, coal.CollisionGeometry):
            return None
        path = str(Path(sys.argv[1], str(next(self._numbers))))
        value.saveToBinary(path)
        return type(value).__name__, path


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, saved: tuple[str, str]) -> Any:
        value = getattr(coal, saved[0])()
        value.loadFromBinary(saved[1])
        return value
