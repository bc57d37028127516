"""The supervisor's states, and the events that lead from one to another."""

from enum import Enum, auto


class State(Enum):
    IDLE = auto()
    MOVING = auto()  # to a goal, or only the auxiliary joints
    FOLLOWING = auto()  # a stream
    BRAKING = auto()
    RESUMING = auto()  # braking, with no halt to follow
    HALTED = auto()

    @property
    def reported(self) -> str:
        """The name of its constant in msg/MotionState.msg."""
        return "BRAKING" if self is State.RESUMING else self.name

    @property
    def braking(self) -> bool:
        return self in (State.BRAKING, State.RESUMING)


class Event(Enum):
    GOAL = auto()  # from the service or the action
    STREAM = auto()  # a message to follow
    POSE_GOAL = auto()  # on target_pose, with target_mode goal
    JOINT_TARGETS = auto()
    STOP = auto()  # also a cancel, or a fault
    RELEASE = auto()  # of the deadman, while a topic moves the arm
    RESUME = auto()
    DONE = auto()  # the arm rests, and its source has nothing left to do
    DISPLACED = auto()  # the same, but a goal has displaced a stream that still goes on


_ALWAYS = {Event.GOAL: State.MOVING, Event.STOP: State.BRAKING}
_UNLESS_HALTED = _ALWAYS | {
    Event.STREAM: State.FOLLOWING,
    Event.POSE_GOAL: State.MOVING,
    Event.RELEASE: State.RESUMING,
    Event.DONE: State.IDLE,
    Event.DISPLACED: State.HALTED,
}

# An event that a state does not list is refused in it.
TRANSITIONS: dict[State, dict[Event, State]] = {
    State.IDLE: _UNLESS_HALTED | {Event.JOINT_TARGETS: State.MOVING, Event.RESUME: State.IDLE},
    State.MOVING: _UNLESS_HALTED | {Event.JOINT_TARGETS: State.MOVING, Event.RESUME: State.MOVING},
    State.FOLLOWING: _UNLESS_HALTED
    | {Event.JOINT_TARGETS: State.FOLLOWING, Event.RESUME: State.FOLLOWING},
    State.BRAKING: _ALWAYS
    | {Event.RESUME: State.RESUMING, Event.DONE: State.HALTED, Event.DISPLACED: State.HALTED},
    State.RESUMING: _UNLESS_HALTED | {Event.RESUME: State.RESUMING},
    State.HALTED: _ALWAYS | {Event.RESUME: State.IDLE},
}
