"""What a failure is about, as fields. Programs read these, and never the message."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cause:
    """The things that a failure's message names.

    Attributes:
        task: The index of the task that failed.
        waypoint: The index of the waypoint that failed.
        bodies: The links and obstacles that touch, or that are too close to each other.
        joint: The joint that is at its limit, or that would have to move too far.
    """

    task: int | None = None
    waypoint: int | None = None
    bodies: tuple[str, ...] = ()
    joint: str | None = None


NO_CAUSE = Cause()
