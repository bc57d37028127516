"""The states that the node reports. The arbiter derives them from its owner and its halt."""

from enum import Enum, auto


class State(Enum):
    """The names are those of the constants in msg/MotionState.msg."""

    IDLE = auto()
    MOVING = auto()  # to a goal, or only the auxiliary joints
    FOLLOWING = auto()  # a stream
    BRAKING = auto()
    HALTED = auto()
