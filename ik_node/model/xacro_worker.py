"""The process in which xacro runs, within limits. It reads a request and prints an answer, as JSON.

xacro has no hooks, so a few of its functions are replaced.
"""

import contextlib
import io
import json
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.dom import minidom

import xacro
import xacro.substitution_args

from ik_node.errors import DescriptionError, listing
from ik_node.model.files import MAX_BYTES
from ik_node.model.markup import parse_xml, plain_xml
from ik_node.model.resources import find_package
from ik_node.model.text import read_text

MAX_STEPS = 20_000  # elements, macro calls and includes evaluated; a maker's arm takes under 1,000
MAX_MEMORY = 512 * 2**20  # bytes

_LONGEST_REASON = 1000  # characters


class _Arguments(dict[str, str]):
    """xacro's arguments. `asked` records the names that it looks up."""

    def __init__(self, mappings: dict[str, str]) -> None:
        super().__init__(mappings)
        self.asked: set[str] = set()

    def __contains__(self, name: object) -> bool:
        self.asked.add(str(name))
        return super().__contains__(name)

    def __getitem__(self, name: str) -> str:
        self.asked.add(name)
        return super().__getitem__(name)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C reaches us too, and needs no traceback
    request = json.load(sys.stdin)
    arguments = _Arguments(request["mappings"])
    _limit_process(request["seconds"])
    try:
        with contextlib.redirect_stdout(sys.stderr):
            text = _expand(Path(request["path"]), arguments)
        answer = {"text": text, "arguments": sorted(arguments.asked)}
    except Exception as error:  # a macro can raise anything
        defaulted = [name for name in arguments if name not in request["mappings"]]
        answer = {"error": _reason(error, defaulted)}
    json.dump(answer, sys.stdout)


def _limit_process(seconds: int) -> None:
    """Limit processor time and memory, where the system can. A lower limit is kept."""
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        with contextlib.suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + MAX_MEMORY,) * 2)


def _expand(path: Path, arguments: _Arguments) -> str:
    evaluate = xacro.eval_all
    steps = 0

    def counted(*given: Any) -> None:
        nonlocal steps
        steps += 1
        if steps > MAX_STEPS:
            raise DescriptionError(f"it expands to more than the limit of {MAX_STEPS} elements")
        evaluate(*given)

    def find(package: str) -> str:
        return str(find_package(package, path.expanduser().absolute()))

    xacro.eval_all = counted
    xacro.parse = _parse
    xacro.open = _open
    xacro.substitution_args._eval_find = xacro.substitution_args._eval_dict["find"] = find
    # `counted` adds stack frames. A recursive macro must still reach its usual depth.
    sys.setrecursionlimit(2 * sys.getrecursionlimit())
    text = str(xacro.process_file(str(path.expanduser()), mappings=arguments).toxml())
    if len(text) > MAX_BYTES:
        raise DescriptionError(f"it expands to more than the limit of {MAX_BYTES >> 20} MiB")
    return text


def _open(filename: str) -> io.StringIO:
    """Open a file in any encoding. xacro's `load_yaml` would otherwise use the locale's."""
    try:
        file = io.StringIO(read_text(Path(filename)))
    except DescriptionError as error:
        raise OSError(error) from None
    file.name = filename  # for the YAML parser's messages
    return file


def _parse(_stream: object, filename: str) -> minidom.Document:
    """Parse the main file or an included one, with our limits and our lenient XML."""
    try:
        text = _open(filename).read()
    except OSError as error:
        xacro.filestack.pop()
        raise xacro.XacroException(exc=error) from None  # xacro then skips an optional include
    try:
        parse_xml(text)  # for its limits and its messages
    except DescriptionError as error:
        included = f"in {filename!r}, " if len(xacro.filestack) > 1 else ""
        raise DescriptionError(f"{included}{error}") from None
    return minidom.parseString(plain_xml(text))


def _reason(error: Exception, defaulted: list[str]) -> str:
    """Explain a failure. `defaulted` are the arguments that kept their default values."""
    for cause in _causes(error):
        if isinstance(cause, DescriptionError):
            return str(cause)
        if isinstance(cause, MemoryError):
            return f"it needs more than the limit of {MAX_MEMORY >> 20} MiB of memory"
        if isinstance(cause, RecursionError):
            return "its macros or includes are nested too deeply; does one call or include itself?"
        if isinstance(cause, xacro.substitution_args.ArgException):
            return f"it needs the argument {cause.args[0]!r}; {_how_to_give(cause.args[0])}"
    reason = " ".join(str(error)[:_LONGEST_REASON].split()) or type(error).__name__
    if len(xacro.filestack) > 1:
        reason = f"in {xacro.filestack[-1]!r}, {reason}"
    # Makers mark a required argument by a default that names no file, such as UR's `ur5x`.
    if defaulted and any(isinstance(cause, OSError) for cause in _causes(error)):
        return f"{reason}; it may need one of {listing(defaulted)}: {_how_to_give('NAME')}"
    return reason


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = getattr(error, "exc", None)


def _how_to_give(name: str) -> str:
    return (
        f"give {name}:=VALUE after the file in an `ik` command or in xacro_arguments, "
        f"or mappings={{{name!r}: …}} in Python"
    )
