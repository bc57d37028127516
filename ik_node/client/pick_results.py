"""What a pick or a place returns and raises."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ik_node.client.errors import InvalidMotion, MotionError
from ik_node.client.obstacle_names import user_name
from ik_node.status import Status


@dataclass(frozen=True)
class PickResult:
    """The candidates that were used.

    Attributes:
        grasp: An index in the grasps, or None after `place`.
        place: An index in the places, or None if the part is still held.
    """

    grasp: int | None
    place: int | None


class Rejection(NamedTuple):
    """Why a candidate was not used. `status` is None if it was not tried."""

    status: Status | None
    message: str


class NoCandidate(MotionError):
    """No grasp or place is possible, and nothing has moved. The status is the first candidate's.

    Attributes:
        grasps: A `Rejection` for each grasp.
        places: One for each place, with the last grasp that got so far.
    """

    grasps: tuple[Rejection, ...] = ()
    places: tuple[Rejection, ...] = ()


class GraspMissed(MotionError):
    """The fingers closed on nothing. The gripper is open again, and the arm has backed off."""


class PartDropped(MotionError):
    """The fingers have lost the part. The arm is at rest, and the scene no longer holds it."""


def planning_error(response: Any) -> MotionError:
    """The exception for a response of `plan_pick_place` that is a failure."""
    status = Status(response.status)
    kind: type[MotionError] = NoCandidate
    if status in (Status.INVALID_REQUEST, Status.UNKNOWN_FRAME):
        kind = InvalidMotion
    elif status in (Status.NOT_READY, Status.BUSY, Status.STOPPED):
        kind = MotionError
    error = kind(
        status,
        response.message,
        bodies=map(user_name, response.bodies),
        failed_joint=response.failed_joint or None,
    )
    if isinstance(error, NoCandidate):
        error.grasps = _rejections(response.grasp_statuses, response.grasp_messages)
        error.places = _rejections(response.place_statuses, response.place_messages)
    return error


def _rejections(statuses: Iterable[int], messages: Iterable[str]) -> tuple[Rejection, ...]:
    pairs = zip(statuses, messages, strict=True)
    return tuple(Rejection(Status(status) if status else None, text) for status, text in pairs)
