"""Arbitration: who commands the arm, and who may take over.

The arbiter has three variables: `owner`, `halt` and `paused`. Its `check_…` methods change nothing,
and raise a Refusal that says why an input may not command. Its `grant_…` methods make an input the
owner.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto

from ik_node.config.motion_settings import MotionSettings
from ik_node.motion.deadman import Deadman
from ik_node.motion.states import State
from ik_node.motion.streams.servo import STREAM_OVER
from ik_node.refusal import Refusal
from ik_node.status import Status

_SLOWEST_STREAM = 2.0  # s between two messages that may still belong to one stream
_PERIOD_MARGIN = 1.5  # times a stream's period within which its next message continues it


class Owner(Enum):
    """Who commands the arm."""

    NOBODY = auto()
    GOAL = auto()  # from a service or an action
    TOPIC_GOAL = auto()  # a pose on target_pose, with `target_mode: goal`
    STREAM = auto()
    JOINT_TARGETS = auto()  # only the auxiliary joints move
    BRAKE = auto()


class Halt(Enum):
    """Whether the topics are ignored until a resume or a goal.

    A stream that a goal has interrupted would pull the arm back afterwards, so it leads to a halt.
    """

    NONE = auto()
    IF_STREAM_CONTINUES = auto()  # a stream was heard shortly before the goal
    AFTER_MOTION = auto()  # the goal has interrupted a stream
    ACTIVE = auto()
    UNTIL_RETREAT = auto()  # like ACTIVE, but a stream may lead a blocked arm away


class Origin(Enum):
    """Where a ticket's input came from."""

    REQUEST = auto()  # a service or an action
    TOPIC = auto()


@dataclass(eq=False)
class Ticket:
    """An input's position in the order of arrival, which shows later whether it was overtaken."""

    number: int
    origin: Origin
    canceled: bool = False


class Arbiter:
    """Decides between goals, streams, joint targets and stops.

    Attributes:
        owner: Who commands the arm now.
        halt: Whether the topics are ignored.
        paused: Whether the topics are ignored, and goals wait, until a resume.
        last_topic: The stream topic that commanded last; empty if none has.
        last_owner: The goal or stream that commanded last. A brake does not count.
    """

    def __init__(self, settings: MotionSettings) -> None:
        self.owner = Owner.NOBODY
        self.halt = Halt.NONE
        self.paused = False
        self.last_owner = Owner.NOBODY
        self.last_topic = ""
        self.deadman = Deadman(settings)
        # Ticket numbers: the newest, and the newest at each event that voids older ones.
        self._issued = 0
        self._at_stop = 0
        self._at_pause = 0
        self._at_deadman = 0
        self._at_goal = 0
        self._stop_barriers = 0
        # The stream topics.
        self._commanded_at = -math.inf  # by `last_topic`
        self._heard_at = -math.inf  # on any of them
        self._period = math.inf  # between the last two messages
        self._locked_out: dict[str, float] = {}  # refused as BUSY, and when each was last heard
        self._since_press: set[str] = set()  # have commanded since the deadman was pressed

    @property
    def state(self) -> State:
        """The state. In a pause, it does not know whether a goal is still braking."""
        match self.owner:
            case Owner.NOBODY if self.is_halted:
                return State.HALTED
            case Owner.NOBODY:
                return State.PAUSED if self.paused else State.IDLE
            case Owner.GOAL if self.paused:
                return State.PAUSED
            case Owner.STREAM:
                return State.FOLLOWING
            case Owner.BRAKE:
                return State.BRAKING
        return State.MOVING

    @property
    def is_halted(self) -> bool:
        return self.halt in (Halt.ACTIVE, Halt.UNTIL_RETREAT)

    # The order of arrival

    def ticket(self, origin: Origin = Origin.REQUEST) -> Ticket:
        """Issue a ticket. Call it as soon as an input is read, before any wait."""
        self._issued += 1
        if self.stopping:
            self._at_stop = self._issued
        return Ticket(self._issued, origin)

    @contextmanager
    def stop_barrier(self) -> Iterator[None]:
        """Count the inputs that are read within this block as having come before a stop."""
        self._stop_barriers += 1
        try:
            yield
        finally:
            self._stop_barriers -= 1

    @property
    def stopping(self) -> bool:
        """Whether a stop barrier is open."""
        return self._stop_barriers > 0

    # Who may command

    def check_ticket(self, ticket: Ticket) -> None:
        """Refuse a goal or a stream message that was canceled or overtaken. Any thread may ask."""
        if ticket.canceled:
            raise Refusal(Status.CANCELED, "canceled before it started")
        self._check_not_stopped(ticket, "this goal started")
        if ticket.number < self._at_goal:
            raise Refusal(Status.PREEMPTED, "a newer goal came before this one started")

    def check_stream(self, topic: str, now: float) -> None:
        """Refuse a stream's topic unless it may command now."""
        self._check_not_paused(topic)
        if self.owner is Owner.GOAL:
            raise Refusal(Status.BUSY, f"{topic} is ignored while a goal runs")
        if self.halt in (Halt.AFTER_MOTION, Halt.ACTIVE):
            raise halted(topic)
        self._check_deadman(topic)
        if self._has_rival(topic, now):
            raise Refusal(Status.BUSY, f"{topic} is ignored while {self.last_topic} commands")
        if topic in self._locked_out:
            raise Refusal(
                Status.BUSY,
                f"{topic} is ignored because it was published while another topic commanded; "
                f"stop publishing it for {STREAM_OVER:g} s, or call ~/resume",
            )

    def check_joint_targets(self, ticket: Ticket) -> None:
        """Refuse targets for the auxiliary joints. They may move beside any owner."""
        self._check_not_stopped(ticket, "these joint_targets were used")
        self._check_not_paused("joint_targets")
        if self.is_halted:
            raise halted("joint_targets")
        self._check_deadman("joint_targets")

    def excludes_other_topics(self, topic: str, now: float) -> bool:
        """Whether this topic has commanded so recently that the others are BUSY."""
        return topic == self.last_topic and now - self._commanded_at <= STREAM_OVER

    def is_first_since_press(self, topic: str) -> bool:
        """Whether there is a deadman, and the topic has not commanded since its last press."""
        return bool(self.deadman.topic) and topic not in self._since_press

    # Changes of owner

    def grant_goal(self, ticket: Ticket, now: float) -> None:
        """A goal from a service or an action starts. That ends a halt."""
        if self.owner in (Owner.STREAM, Owner.TOPIC_GOAL):
            self.halt = Halt.AFTER_MOTION
        elif self.owner is not Owner.GOAL:  # a goal that replaces a goal inherits its halt
            recent = now - self._heard_at < _SLOWEST_STREAM
            self.halt = Halt.IF_STREAM_CONTINUES if recent else Halt.NONE
        self.owner = self.last_owner = Owner.GOAL
        self._at_goal = ticket.number

    def grant_topic(self, owner: Owner, topic: str, now: float) -> None:
        """A message on this topic is obeyed. `owner` is STREAM or TOPIC_GOAL."""
        self.owner = self.last_owner = owner
        self.last_topic = topic
        self._commanded_at = now
        self._since_press.add(topic)

    def grant_joint_targets(self) -> None:
        """The auxiliary joints start to move. Any other owner keeps the arm."""
        if self.owner is Owner.NOBODY:
            self.owner = Owner.JOINT_TARGETS

    def grant_brake(self) -> None:
        """A brake takes over. It is never refused."""
        self.owner = Owner.BRAKE

    def release(self) -> None:
        """The owner has finished, and the arm rests."""
        self.owner = Owner.NOBODY
        if self.halt is Halt.AFTER_MOTION:
            self.halt = Halt.ACTIVE

    # Events

    def on_stop(self) -> None:
        """Halt, and void every input that has come so far."""
        self.halt = Halt.ACTIVE
        self._at_stop = self._issued

    def on_pause(self) -> None:
        """Pause, and void every resume that has come so far."""
        self.paused = True
        self._at_pause = self._issued

    def end_pause(self) -> None:
        """The stop that has just come was asked for, so nothing is left to go on with."""
        self.paused = False

    def on_waiting_goal(self, ticket: Ticket) -> None:
        """A goal waits for the end of the pause. Older ones that have not started never will."""
        self._at_goal = max(self._at_goal, ticket.number)

    def allow_retreat(self) -> None:
        """The stop that has just come was for a blocked arm."""
        self.halt = Halt.UNTIL_RETREAT

    def on_retreat(self) -> None:
        """A stream leads the blocked arm away, which ends the halt."""
        self.halt = Halt.NONE

    def on_resume(self, ticket: Ticket) -> None:
        """End a halt and a pause. Raises a Refusal if a newer stop or pause has come."""
        if ticket.number <= self._at_stop:
            raise Refusal(Status.STOPPED, "a stop came at the same time; call ~/resume again")
        if ticket.number <= self._at_pause:
            raise Refusal(Status.STOPPED, "a pause came at the same time; call ~/resume again")
        # A stream that a paused goal has interrupted must still lead to a halt.
        if not (self.paused and self.owner is Owner.GOAL):
            self.halt = Halt.NONE
        # Whoever ends a pause wants to go on, and not to give the arm to a topic that was refused.
        if not self.paused:
            self._locked_out.clear()
        self.paused = False

    def on_deadman(self, held: bool, now: float) -> bool:
        """Take the deadman's state. Returns whether it changed, which voids earlier messages."""
        changed = self.deadman.update(held, now)
        if changed:
            self._at_deadman = self._issued
            self._since_press.clear()
        return changed

    def on_message(self, topic: str, now: float) -> None:
        """Record that a stream's topic was heard, whether or not it will be obeyed."""
        # A refused topic must first fall silent, or it would take the arm when the other pauses.
        still_locked_out = now - self._locked_out.pop(topic, -math.inf) <= STREAM_OVER
        if still_locked_out or self._has_rival(topic, now):
            self._locked_out[topic] = now
        if self.deadman.held:
            gap = now - self._heard_at
            if self.halt is Halt.IF_STREAM_CONTINUES:
                self.halt = self._halt_after_message(gap)
            self._heard_at = now
            self._period = gap

    def on_stall(self, seconds: float) -> None:
        """Do not count a stall of the node as silence of the topics."""
        self._commanded_at += seconds
        self._locked_out = {topic: heard + seconds for topic, heard in self._locked_out.items()}

    def _halt_after_message(self, gap: float) -> Halt:
        """Decide whether the first message since a goal began continues the earlier stream."""
        # A short goal may have fitted between two messages of a slow stream.
        on_schedule = self._period < _SLOWEST_STREAM and gap < _PERIOD_MARGIN * self._period
        if self.owner is not Owner.GOAL and not on_schedule:
            return Halt.NONE
        return Halt.ACTIVE if self.owner is Owner.NOBODY else Halt.AFTER_MOTION

    def _has_rival(self, topic: str, now: float) -> bool:
        return topic != self.last_topic and self.excludes_other_topics(self.last_topic, now)

    def _check_not_stopped(self, ticket: Ticket, event: str) -> None:
        if ticket.number <= self._at_stop:
            raise Refusal(Status.STOPPED, f"a stop came before {event}")
        if ticket.origin is Origin.TOPIC and ticket.number <= self._at_deadman:
            raise Refusal(Status.STOPPED, f"the deadman was pressed or released before {event}")

    def _check_not_paused(self, topic: str) -> None:
        if self.paused:
            raise Refusal(Status.STOPPED, f"{topic} is ignored in a pause, until ~/resume")

    def _check_deadman(self, topic: str) -> None:
        if not self.deadman.held:
            message = f"{topic} is ignored unless {self.deadman.topic} is held true"
            raise Refusal(Status.STOPPED, message)


def halted(topic: str) -> Refusal:
    """The answer to a message during a halt."""
    return Refusal(Status.STOPPED, f"{topic} is ignored until ~/resume or a goal")
