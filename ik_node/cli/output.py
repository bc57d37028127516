"""Output for a terminal or a spreadsheet. Names from users' files are escaped."""

import re
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from ik_node.cause import Cause, advice

# The flag for each of the library's options that `ik solve` and `ik path` have.
_FLAGS = {"position_only": "--position-only", "position_priority": "--position-priority"}
_CLEAR_LINE = "\x1b[K"
# The start of a formula in a cell. With decimal commas, a semicolon starts a new cell too.
_FORMULA = re.compile(r"""(^|;)(?=[ "]*[-=+@－＝＋＠])""")


def printable(text: str) -> str:
    """The text on one line, with terminal control codes escaped."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_line(text: str = "") -> None:
    """Print a line. On a terminal, it replaces a line of progress."""
    clear = _CLEAR_LINE if sys.stdout.isatty() else ""
    print(clear + printable(text), flush=True)


def show_progress(text: str) -> None:
    """Print a line that the next one overwrites. Prints only on a terminal."""
    if sys.stdout.isatty():
        print(_CLEAR_LINE + text, end="\r", flush=True)


def warn(text: str) -> None:
    print(printable(f"ik: {text}"), file=sys.stderr, flush=True)


@contextmanager
def compiling_notice() -> Iterator[None]:
    """On a terminal, explain the wait if the block takes more than two seconds."""
    notice = threading.Timer(2, warn, ["compiling the solver, which happens only once"])
    if sys.stderr.isatty():
        notice.start()
    try:
        yield
    finally:
        notice.cancel()


def with_flags(message: str, cause: Cause) -> str:
    """The library's message, with its advice on `cause.options` given as command-line flags."""
    flags = [_FLAGS[option] for option in cause.options if option in _FLAGS]
    return message.replace(advice(cause.options), advice(flags))


def print_table(rows: Sequence[Sequence[str]], align: str) -> None:
    """Print aligned columns. `align` has `<` or `>` for each column."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        parts = (
            f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)
        )
        print_line(f"  {'  '.join(parts)}".rstrip())


def fixed(values: Iterable[float], digits: int = 6, separator: str = " ") -> str:
    """Format numbers with a fixed number of decimals, and never as -0."""
    return separator.join(f"{round(value, digits) + 0.0:.{digits}f}" for value in values)


def cell_text(text: str) -> str:
    """Escape text so that a spreadsheet does not run it as a formula."""
    return _FORMULA.sub(r"\1'", printable(text))
