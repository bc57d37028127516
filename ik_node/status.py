"""Why a request succeeded or failed."""

from enum import IntEnum

# The end of a solution's message, if collisions should have been checked and could not be.
UNCHECKED_NOTE = "; it is unchecked for collisions, since the robot's shapes cannot be used"


class Status(IntEnum):
    """The names and numbers of msg/Status.msg."""

    UNSET = 0
    OK = 1

    OUT_OF_REACH = 10
    ORIENTATION_UNREACHABLE = 11
    JOINT_LIMITS = 12
    SINGULAR = 13
    IN_COLLISION = 14
    NOT_FOUND = 15

    INVALID_REQUEST = 20
    UNKNOWN_FRAME = 21
    STALE_TARGET = 22
    NOT_READY = 23
    BUSY = 24

    TOO_FAR = 30
    PATH_BLOCKED = 31
    STOPPED = 32
    CANCELED = 33
    PREEMPTED = 34
    NOT_FOLLOWING = 35
