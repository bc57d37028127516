"""Deciding between requests, stops and a stream, by the order in which they came."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ik_node.refusal import Refusal
from ik_node.status import Status

_RECENT = 2.0  # s within which a pose counts as part of a running stream


@dataclass(eq=False)
class Ticket:
    """A request's place in the order of arrival. By it, a slow one sees that it was overtaken."""

    number: int
    explicit: bool  # from the service or the action, and not the topic
    stopped: bool  # it came together with a stop
    canceled: bool = False
    read_at: float = 0.0  # on the monotonic clock, where its reader notes that


class CommandArbiter:
    """`stream_displaced` is true while a stream that a goal took over from must stay ignored: it
    would pull the arm back when that goal ends, or any later one."""

    def __init__(self) -> None:
        self._issued = self.last_goal = 0  # ticket numbers
        self.stream_displaced = False
        self._last_stopped = self._last_void = self._stopping = 0
        self._last_pose, self._pose_period = -math.inf, math.inf
        self._stream_before_goal = False

    def ticket(self, explicit: bool = True) -> Ticket:
        self._issued += 1
        return Ticket(self._issued, explicit, self.stopping)

    def check(self, ticket: Ticket) -> None:
        if ticket.canceled:
            raise Refusal(Status.CANCELED, "canceled before it started")
        if self.stopped_since(ticket):
            raise Refusal(Status.STOPPED, "a stop came before this goal started")
        if ticket.number < self.last_goal:
            raise Refusal(Status.PREEMPTED, "a newer goal came before this one started")

    def stopped_since(self, ticket: Ticket) -> bool:
        void = not ticket.explicit and ticket.number <= self._last_void
        return ticket.stopped or void or ticket.number <= self._last_stopped

    def on_deadman(self) -> None:
        """It was pressed or released: what the topics sent before is void."""
        self._last_void = self._issued

    def on_stop(self) -> None:
        self._last_stopped = self._issued

    @property
    def stopping(self) -> bool:
        return self._stopping > 0

    @contextmanager
    def stop_barrier(self) -> Iterator[None]:
        """Requests that are read within this block count as having come before the stop."""
        self._stopping += 1
        try:
            yield
        finally:
            self._stopping -= 1

    def on_goal(self, ticket: Ticket, now: float, topic_active: bool, goal_active: bool) -> None:
        """An explicit goal starts, perhaps in place of the topic's motion or of another goal."""
        self.last_goal = ticket.number
        if not goal_active:
            self._stream_before_goal = now - self._last_pose < _RECENT
            self.stream_displaced = topic_active

    def on_stream(self, now: float, goal_active: bool) -> None:
        gap = now - self._last_pose
        if goal_active:
            self.stream_displaced |= self._stream_before_goal
        elif self._stream_before_goal:  # the goal may have fitted between two poses of a slow one
            self.stream_displaced |= gap < 1.5 * self._pose_period < 1.5 * _RECENT
            self._stream_before_goal = False
        self._last_pose, self._pose_period = now, gap

    def on_resume(self) -> None:
        self.stream_displaced = self._stream_before_goal = False
