"""Watching whether the arm follows its command, and when it has come to rest."""

import math
from collections import deque

import numpy as np

from ik_node.config.arm import SAG, Arm
from ik_node.control.controller_group import ControllerGroup
from ik_node.control.interfaces.speed_scaling import PAUSED
from ik_node.control.monitors.joint_states import TIMEOUT, JointStateMonitor
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status

_STALL_TIME = 1.5  # s without progress
_SETTLING_TIME, _LONGEST_SETTLING = 1.0, 5.0  # s since the arm last got nearer, and in all
_ARRIVED = 0.001  # rad or m
_MOVED = 0.005  # rad or m; less may be an encoder that flickers


class TrackingError(Refusal):
    """The arm is not where its command is."""

    def __init__(self, message: str) -> None:
        super().__init__(Status.NOT_FOLLOWING, message)


class ExecutionMonitor:
    """Watches one motion. Only the controlled joints count: a gripper that grips stops short."""

    def __init__(
        self,
        arm: Arm,
        controller: ControllerGroup,
        joint_states: JointStateMonitor,
        max_error: float,
        now: float,
    ) -> None:
        self._arm, self._controller, self._joint_states = arm, controller, joint_states
        self._max_error, self._now = max_error, now
        self._commanded: deque[tuple[float, Array]] = deque()  # lately, and when
        self._paused_since = self._finished_since = self._still_since = self._nearer_at = now
        self._still_at: tuple[Array, Array] | None = None  # the arm and its command at that time
        self._nearest = math.inf
        self.finished = False  # the command has run out

    def update(self, now: float) -> None:
        controller, n = self._controller, self._arm.n
        self._now, self.finished = now, controller.finished(now)
        commanded = controller.command.at(controller.progress(now))[0, :n]
        self._commanded.append((now, commanded))
        oldest = max(self._joint_states.latest[0], now - TIMEOUT) - controller.allowed_lag
        while len(self._commanded) > 2 and self._commanded[1][0] <= oldest:
            self._commanded.popleft()

        if self.finished or controller.speed_scaling >= PAUSED:
            self._paused_since = now
        q, noise = self._measured(), self._joint_states.noise()
        if self._still_at is None or self._distance(q, self._still_at[0]) > _MOVED + noise:
            self._still_at = q, commanded
        if self._distance(commanded, self._still_at[1]) <= SAG + noise:
            self._still_since = now
        if not self.finished:
            self._finished_since, self._nearer_at, self._nearest = now, now, math.inf
        elif (remaining := self.remaining) < self._nearest - noise:
            self._nearer_at, self._nearest = now, remaining

    def check(self) -> None:
        """Raise a Refusal if the arm is off its path, or makes no progress."""
        path = np.array([q for _, q in self._commanded])
        gaps = self._arm.difference(self._measured(), path[-1]) + path[-1] - path
        off = np.maximum(np.maximum(gaps.min(axis=0), -gaps.max(axis=0)), 0.0)
        if off.max() > self._max_error:
            name = self._arm.joint_names[off.argmax()]
            raise TrackingError(
                f"joint {name!r} is {off.max():.3f} off its commanded path; is something else "
                "moving the arm or holding it back, or is the controller inactive?"
            )
        if self._now - self._paused_since > _STALL_TIME:
            raise Refusal(
                Status.NOT_FOLLOWING,
                f"the arm makes no progress; {self._controller.slowest.why_paused}",
            )
        if self._now - self._still_since > _STALL_TIME:
            raise TrackingError(f"the arm makes no progress; {self._controller.slowest.why_stuck}")

    def measured_and_goal(self) -> tuple[Array, Array]:
        """The controlled joints as they are, and at the command's end."""
        return self._measured(), self._controller.command.trajectory.goal[: self._arm.n]

    @property
    def remaining(self) -> float:
        """The largest distance of a joint between the two."""
        return self._distance(*self.measured_and_goal())

    @property
    def settled(self) -> bool:
        """The command has run out, and the arm has come as near its end as it will."""
        waited = self._now - self._nearer_at > _SETTLING_TIME
        return waited or self._now - self._finished_since > _LONGEST_SETTLING

    def is_further_than(self, distance: float) -> bool:
        """Whether fresh joint states show the arm that far from the command's end."""
        return self._now - self._joint_states.latest[0] < TIMEOUT and self.remaining > distance

    def rests_within(self, distance: float) -> bool:
        """Whether the command has run out, and the arm rests this near its end."""
        if not (self.finished and self._joint_states.resting()):
            return False
        return self.remaining <= distance + self._joint_states.noise()

    @property
    def done(self) -> bool:
        return self.settled or self.rests_within(_ARRIVED)

    def _measured(self) -> Array:
        return self._joint_states.latest[1][: self._arm.n]

    def _distance(self, a: Array, b: Array) -> float:
        return float(np.abs(self._arm.difference(a, b)).max())
