"""Expanding xacro. xacro evaluates Python, so use it only on files that the user names.

It runs in a separate process, because only that can interrupt `${10**10**10}` or limit its memory.
"""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ik_node.errors import DescriptionError, RequestError

MAX_SECONDS = 10  # of processor time; a maker's arm takes under one

_TIMEOUT_FACTOR = 6  # of real time over processor time, for a busy machine or a file that blocks
_ARGUMENT = re.compile(r"\s*([^\s:=]+)\s*:=(.*)", re.DOTALL)
_WORKER = "import sys; sys.path[:] = sys.argv[1:]; import ik_node.model.xacro_worker as w; w.main()"

Mappings = Mapping[str, str | float | bool | os.PathLike[str]]


@dataclass(frozen=True)
class Expansion:
    text: str
    arguments: tuple[str, ...] = ()  # the names of the arguments that the xacro declared or read


def is_xacro(path: Path) -> bool:
    return path.suffix.lower() == ".xacro"


def is_argument(word: str) -> bool:
    return _ARGUMENT.fullmatch(word) is not None


def parse_arguments(words: Iterable[str]) -> dict[str, str]:
    """Parse words such as `ur_type:=ur5e` into mappings. If a name repeats, the last counts."""
    mappings = {}
    for word in words:
        if not (isinstance(word, str) and (match := _ARGUMENT.fullmatch(word))):
            raise RequestError(f"the xacro argument {word!r:.80} is not of the form name:=value")
        mappings[match[1]] = match[2].strip()
    return mappings


def checked_mappings(mappings: Mappings | None) -> dict[str, str]:
    """Check a user's mappings, and convert each value to the text that xacro expects."""
    if not isinstance(mappings, Mapping | None):
        raise RequestError(f"mappings must be a dict of names to values, not {mappings!r:.80}")
    texts = {}
    for name, value in (mappings or {}).items():
        if not (isinstance(name, str) and isinstance(value, str | int | float | os.PathLike)):
            raise RequestError(
                f"mappings must map names to texts or numbers, not {name!r:.40} to {value!r:.40}"
            )
        texts[name] = str(value).lower() if isinstance(value, bool) else str(value)
    return texts


def expand_xacro(path: Path, mappings: Mapping[str, str]) -> Expansion:
    """Expand a xacro file with these arguments. Raises DescriptionError."""
    request = {"path": str(path), "mappings": dict(mappings), "seconds": MAX_SECONDS}
    try:
        worker = subprocess.run(
            [sys.executable, "-c", _WORKER, *map(str, sys.path)],
            input=json.dumps(request).encode(),
            stdout=subprocess.PIPE,
            timeout=_TIMEOUT_FACTOR * MAX_SECONDS,
        )
    except subprocess.TimeoutExpired as error:
        reason = f"it gave no answer within {error.timeout:g} s"
    except OSError as error:
        reason = f"cannot start {sys.executable!r}: {error.strerror}"
    else:
        if worker.returncode == 0:
            answer = json.loads(worker.stdout)
            if "text" in answer:
                return Expansion(answer["text"], tuple(answer["arguments"]))
            reason = answer["error"]
        elif worker.returncode < 0:
            reason = f"it passed the limit of {MAX_SECONDS} s of processor time, or was killed"
        else:
            reason = f"its process ended with code {worker.returncode}"
    raise DescriptionError(f"xacro failed on {str(path)!r}: {reason}")
