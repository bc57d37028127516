"""Why a solve or a step ended as it did."""

from dataclasses import dataclass

from ik_node.cause import NO_CAUSE, Cause
from ik_node.status import Status

Bodies = tuple[str, str]


@dataclass(frozen=True, slots=True)
class Reason:
    """A status, its explanation in words, and the same explanation as fields."""

    status: Status
    message: str
    cause: Cause = NO_CAUSE


SOLVED = Reason(Status.OK, "solved")
