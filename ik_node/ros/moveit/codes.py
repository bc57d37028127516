"""MoveIt's and Servo's codes, and which of them stands for each of our statuses."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from ik_node.errors import IKError
from ik_node.refusal import Refusal
from ik_node.status import Status


class ErrorCode(IntEnum):
    """Those of moveit_msgs/MoveItErrorCodes that the node answers with."""

    SUCCESS = 1
    FAILURE = 99999
    INVALID_GROUP_NAME = -15
    INVALID_GOAL_CONSTRAINTS = -16
    INVALID_ROBOT_STATE = -17
    INVALID_LINK_NAME = -18
    FRAME_TRANSFORM_FAILURE = -21
    COLLISION_CHECKING_UNAVAILABLE = -22
    ROBOT_STATE_STALE = -23
    NO_IK_SOLUTION = -31


class ServoCode(IntEnum):
    """Those of moveit_msgs/ServoStatus that the node reports."""

    INVALID = -1
    NO_WARNING = 0
    DECELERATE_FOR_APPROACHING_SINGULARITY = 1
    HALT_FOR_SINGULARITY = 2
    DECELERATE_FOR_COLLISION = 4
    HALT_FOR_COLLISION = 5
    JOINT_BOUND = 6


class MoveItRefusal(Refusal):
    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(Status.INVALID_REQUEST, message)
        self.code = code


def error_code(refusal: Refusal) -> ErrorCode:
    return refusal.code if isinstance(refusal, MoveItRefusal) else ErrorCode.FAILURE


@contextmanager
def refused_as(code: ErrorCode) -> Iterator[None]:
    try:
        yield
    except (IKError, Refusal) as error:
        raise MoveItRefusal(code, str(error)) from None


def servo_code(status: Status, moving: bool) -> ServoCode:
    """The edge of the reach is a singularity to Servo."""
    if status in (Status.SINGULAR, Status.OUT_OF_REACH, Status.ORIENTATION_UNREACHABLE):
        slowing = ServoCode.DECELERATE_FOR_APPROACHING_SINGULARITY
        return slowing if moving else ServoCode.HALT_FOR_SINGULARITY
    if status in (Status.PATH_BLOCKED, Status.IN_COLLISION):
        return ServoCode.DECELERATE_FOR_COLLISION if moving else ServoCode.HALT_FOR_COLLISION
    if status is Status.JOINT_LIMITS:
        return ServoCode.JOINT_BOUND
    return ServoCode.NO_WARNING if status is Status.OK else ServoCode.INVALID
