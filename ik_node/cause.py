"""What a failure is about, as fields. Programs read these, and never the message."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Cause:
    """The things that a failure's message names.

    Attributes:
        task: The index of the task that failed.
        waypoint: The index of the waypoint that failed.
        bodies: The links and obstacles that touch, or that are too close to each other. A held
            part that tilts too far is named twice.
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


class Violation(tuple[str, str]):
    """The two names that a collision check gives for a constraint, such as a part's `max_tilt`.

    Attributes:
        rule: The constraint, in words.
        task: Its index in the constraints of a plan, if it is one of those.
    """

    rule: str
    task: int | None

    @classmethod
    def of(cls, rule: str, bodies: tuple[str, str], task: int | None = None) -> "Violation":
        violation = cls(bodies)
        violation.rule = rule
        violation.task = task
        return violation


def worded(bodies: tuple[str, str], for_contact: str, for_violation: str) -> str:
    """A message about what a check has found. The formats take two names, and a rule."""
    if isinstance(bodies, Violation):
        return for_violation.format(bodies.rule)
    return for_contact.format(*bodies)


def cause_of(bodies: tuple[str, str]) -> Cause:
    """The same as fields."""
    return Cause(bodies=bodies, task=bodies.task if isinstance(bodies, Violation) else None)


def advice(options: Sequence[str]) -> str:
    """The part of a message that recommends these options, such as "; try a, b or c"."""
    if not options:
        return ""
    *others, last = options
    return f"; try {', '.join(others)} or {last}" if others else f"; try {last}"
