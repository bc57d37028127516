"""The logic of the target handle that a user drags, in RViz or in the browser. It needs no ROS.

The handle follows the tool until it is dragged or given a goal. Then it stays where it was put,
until the arm halts or something else moves it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ik_node.model.poses import Array, pose_distance
from ik_node.status import Status

_NOT_MOVED = (1e-5, 1e-4)  # metres and radians; RViz rounds a pose to 32 bits
_NEAR = (2e-3, 2e-2)  # metres and radians within which the tool counts as arrived, or as still
_TARGET_MISMATCH = 0.02  # metres by which the node's position error may differ from the handle's
_SETTLING_TIME = 0.5  # s for the node to answer a pose, and for a still arm to count as at rest


class HandleState(Enum):
    """What the handle shows. Each value is its colour, RGB from 0 to 255."""

    REACHED = (47, 158, 68)
    MOVING = (28, 126, 214)
    REFUSED = (224, 49, 49)
    HALTED = (134, 142, 150)


@dataclass(frozen=True, eq=False)
class StatusReport:
    """The node's latest status and tool pose."""

    frame: str
    tool: Array  # T_frame_tool, as measured
    state: str  # the name of a constant of MotionState
    status: Status
    message: str
    position_error: float
    orientation_error: float
    solve_time: float
    obstacles: tuple[str, ...] = ()

    @property
    def halted(self) -> bool:
        return self.state in ("BRAKING", "HALTED")


@dataclass(eq=False)
class SentGoal:
    """A goal that was sent to the node. Its status is UNSET until it has ended or been refused."""

    status: Status = Status.UNSET
    message: str = ""

    @property
    def running(self) -> bool:
        return self.status is Status.UNSET

    @property
    def interrupted(self) -> bool:
        return self.status in (Status.PREEMPTED, Status.STOPPED)

    @property
    def failed(self) -> bool:
        return not (self.running or self.interrupted or self.status is Status.OK)


class Handle:
    def __init__(self, send: Callable[[Array], None], report: StatusReport) -> None:
        self.pose = report.tool
        self.follows = True  # the arm moves during a drag, and not only on release
        self.held = False
        self._send = send
        self._report = report
        self._placed = False  # it stays where it was put, and does not follow the tool
        self._goal: SentGoal | None = None  # that put it there, unless a drag did
        self._goals: list[SentGoal] = []  # under way; meanwhile the node ignores a stream
        self._unsent = False
        self._still_at, self._still_since = report.tool, -math.inf
        self._sent_at = -math.inf
        self._at_rest = False

    def grab(self, shown_at: Array) -> None:
        self.pose, self.held = shown_at, True

    def drag(self, pose: Array, now: float) -> None:
        """Move the handle, and send the pose if `follows`. A click without motion sends nothing."""
        if not np.isfinite(pose).all() or poses_close(pose, self.pose, _NOT_MOVED):
            return
        self.pose, self._placed, self._unsent, self._goal = pose, True, True, None
        if self.follows:
            self._command(now)

    def release(self, now: float) -> None:
        self.held = False
        if self._unsent:
            self._command(now)

    def show_goal(self, pose: Array, goal: SentGoal) -> None:
        """Put the handle at the pose of a goal that has just been sent."""
        self.pose, self._placed, self._goal = pose, True, goal
        self.held = self._unsent = self._at_rest = False
        self._goals.append(goal)

    def to_tool(self) -> None:
        self.pose, self._goal = self._report.tool, None
        self.held = self._placed = self._unsent = False

    def observe(self, report: StatusReport, now: float) -> None:
        """Take the node's status, and return to the tool if the handle's target no longer holds."""
        step = pose_distance(report.tool, self._report.tool)[0]
        self._report = report
        if self._goals:
            self._goals, self._sent_at = [goal for goal in self._goals if goal.running], now
        if self._unsent and (self.follows or not self.held):
            self._command(now)
        moved = not poses_close(report.tool, self._still_at, _NEAR)
        if moved:
            self._still_at, self._still_since = report.tool, now
        answered = now - self._sent_at > _SETTLING_TIME
        # The tool's pose and the errors come in two messages, which may be a step apart.
        mismatch = abs(report.position_error - pose_distance(report.tool, self.pose)[0])
        other_target = mismatch > _TARGET_MISMATCH + 2 * step
        goal = self._goal
        if goal and goal.failed:
            other_target = False  # a refused goal never became the node's target
        displaced = (
            (self._at_rest and moved) or (answered and other_target) or (goal and goal.interrupted)
        )
        if not self.held and (not self._placed or report.halted or displaced):
            self.to_tool()
        self._at_rest = (
            answered and report.state == "IDLE" and now - self._still_since > _SETTLING_TIME
        )

    @property
    def report(self) -> StatusReport:
        """The node's status as it bears on the handle's pose.

        The node goes on reporting its last target when the handle has left that, and reports
        nothing of a goal that it refused.
        """
        report, goal = self._report, self._goal
        if not self._placed and report.state in ("MOVING", "FOLLOWING"):
            return report  # the target is another client's
        distance, angle = pose_distance(report.tool, self.pose)
        report = replace(report, position_error=distance, orientation_error=angle)
        if report.halted:
            return report
        if goal and goal.failed:
            return replace(report, status=goal.status, message=goal.message, solve_time=0.0)
        if not self._placed:
            report = replace(report, solve_time=0.0)
        streamed = self._placed and not goal and not self._unsent
        return report if streamed else replace(report, status=Status.OK, message="")

    @property
    def state(self) -> HandleState:
        report = self.report
        if report.halted:
            return HandleState.HALTED
        if self._unsent:
            return HandleState.MOVING
        if not self._placed:
            return HandleState.REACHED if report.state == "IDLE" else HandleState.MOVING
        if report.status not in (Status.OK, Status.UNSET):
            return HandleState.REFUSED
        if self._goal:
            return HandleState.REACHED if self._goal.status is Status.OK else HandleState.MOVING
        arrived = self._at_rest or poses_close(report.tool, self.pose, _NEAR)
        return HandleState.REACHED if arrived else HandleState.MOVING

    def _command(self, now: float) -> None:
        if self._goals:
            return  # `observe` sends it when they have ended
        self._unsent = self._at_rest = False
        self._sent_at = now
        if not self._report.halted:
            self._send(self.pose)


def poses_close(T_a: Array, T_b: Array, bounds: tuple[float, float]) -> bool:
    distance, angle = pose_distance(T_a, T_b)
    return distance <= bounds[0] and angle <= bounds[1]
