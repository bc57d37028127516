"""The errors that bad input raises."""

import difflib
from collections.abc import Iterable

from ik_node.cause import NO_CAUSE, Cause

MAX_NAME = 256  # characters; names come back in answers, in the status and in the log

_LISTED_NAMES = 12


class IKError(ValueError):
    """Bad input. The message says what is wrong, and `cause` has the same as fields."""

    def __init__(self, message: str, cause: Cause = NO_CAUSE) -> None:
        super().__init__(message)
        self.cause = cause


class DescriptionError(IKError):
    """A robot description, or the chain asked of it, cannot be used."""


class UnusableShapes(DescriptionError):
    """A collision shape of the robot is missing, unreadable, or absurd beside the joints."""


class NoShapes(DescriptionError):
    """No moving link has a collision shape."""


class RequestError(IKError):
    """A pose, a joint vector or a setting cannot be used."""


def check_name(name: str, what: str) -> None:
    """Raise a RequestError if a name is too long. `what` says which name it is."""
    if len(name) > MAX_NAME:
        raise RequestError(
            f"{what} {name[:20]!r}… has {len(name):,} characters, past the limit of {MAX_NAME}"
        )


def listing(names: Iterable[str]) -> str:
    """Quote names for a message, and cut a long list short."""
    quoted = [repr(name[:80]) for name in names]
    more = len(quoted) - _LISTED_NAMES
    return ", ".join(quoted[:_LISTED_NAMES]) + (f" and {more} more" if more > 0 else "")


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that there is no such name, and suggest what there is."""
    name = str(name)[:80]
    known = list(known)
    if close := difflib.get_close_matches(name, known, n=1):
        return f"no {kind} {name!r}; did you mean {close[0]!r}?"
    return f"no {kind} {name!r}; " + (f"choose from {listing(known)}" if known else "there is none")
