"""MoveIt's and Servo's codes, and which of them stands for each of our statuses."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from ik_node.cause import Violation
from ik_node.errors import IKError
from ik_node.refusal import Refusal
from ik_node.status import Status


class ErrorCode(IntEnum):
    """Those of moveit_msgs/MoveItErrorCodes that the node answers with."""

    SUCCESS = 1
    FAILURE = 99999
    PLANNING_FAILED = -1
    INVALID_MOTION_PLAN = -2
    MOTION_PLAN_INVALIDATED_BY_ENVIRONMENT_CHANGE = -3
    CONTROL_FAILED = -4
    TIMED_OUT = -6
    PREEMPTED = -7
    START_STATE_IN_COLLISION = -10
    START_STATE_VIOLATES_PATH_CONSTRAINTS = -11
    GOAL_IN_COLLISION = -12
    GOAL_VIOLATES_PATH_CONSTRAINTS = -13
    INVALID_GROUP_NAME = -15
    INVALID_GOAL_CONSTRAINTS = -16
    INVALID_ROBOT_STATE = -17
    INVALID_LINK_NAME = -18
    FRAME_TRANSFORM_FAILURE = -21
    COLLISION_CHECKING_UNAVAILABLE = -22
    ROBOT_STATE_STALE = -23
    START_STATE_INVALID = -26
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


_PREEMPTED = (Status.STOPPED, Status.CANCELED, Status.PREEMPTED)
_INVALID_PLAN = (Status.INVALID_REQUEST, Status.JOINT_LIMITS, Status.PATH_BLOCKED)


class MoveItRefusal(Refusal):
    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(Status.INVALID_REQUEST, message)
        self.code = code


def error_code(refusal: Refusal) -> ErrorCode:
    if isinstance(refusal, MoveItRefusal):
        return refusal.code
    return ErrorCode.PREEMPTED if refusal.status is Status.CANCELED else ErrorCode.FAILURE


def execution_code(status: Status, has_started: bool) -> ErrorCode:
    """The code for a trajectory that was refused, or that has not been followed to its end."""
    if status in _PREEMPTED:
        return ErrorCode.PREEMPTED
    if has_started and status is Status.PATH_BLOCKED:
        return ErrorCode.MOTION_PLAN_INVALIDATED_BY_ENVIRONMENT_CHANGE
    if not has_started and status in _INVALID_PLAN:
        return ErrorCode.INVALID_MOTION_PLAN
    return ErrorCode.CONTROL_FAILED


def violation_or(refusal: Refusal, violated: ErrorCode, collides: ErrorCode) -> MoveItRefusal:
    """Give a refused configuration one code if a constraint is at fault, and else the other."""
    is_violation = isinstance(refusal.cause.bodies, Violation)
    return MoveItRefusal(violated if is_violation else collides, refusal.message)


@contextmanager
def refused_as(code: ErrorCode) -> Iterator[None]:
    """Give a code to the errors of the block that have none yet."""
    try:
        yield
    except MoveItRefusal:
        raise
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
