"""Running a job in a process of its own.

coal holds the GIL while it reads a mesh, and NumPy while it merges the vertices. That blocks every
other thread of the program.
"""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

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
                result = pickle.load(file)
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
        pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)
