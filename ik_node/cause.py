"""What a failure is about, as fields. Programs read these, and never the message."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Cause:
    """The things that a failure's message names.

    Attributes:
        task: The index of the task that failed.
        waypoint: The index of the waypoint that failed.
        bodies: The links and obstacles that touch, or that are too close to each other.
        joint: The joint that is at its limit, or that would have to move too far.
        options: The options of the request that may help, such as `position_only`. The message
            recommends them too.
    """

    task: int | None = None
    waypoint: int | None = None
    bodies: tuple[str, ...] = ()
    joint: str | None = None
    options: tuple[str, ...] = ()


NO_CAUSE = Cause()


def advice(options: Sequence[str]) -> str:
    """The part of a message that recommends these options, such as "; try a, b or c"."""
    if not options:
        return ""
    *others, last = options
    return f"; try {', '.join(others)} or {last}" if others else f"; try {last}"
