"""The states that the node reports. They follow from the arbiter's owner, halt and pause."""

from enum import Enum, auto


class State(Enum):
    """The names are those of the constants in msg/MotionState.msg."""

    IDLE = auto()
    MOVING = auto()  # to a goal, or only the auxiliary joints
    FOLLOWING = auto()  # a stream
    BRAKING = auto()
    HALTED = auto()
    PAUSED = auto()
