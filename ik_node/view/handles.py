"""The logic of the target handles that a user drags, in RViz or in the browser.

Each tip has a handle. The handles follow the tools until one is dragged or given a goal. Then all
stay where they were put, until the arm halts or something else moves it. Every command holds the
poses of all handles, so that one hand keeps still while a torso moves for the other.

The node has one status for all tips. A failure is blamed on the handles that the user has moved
and that their tools have not reached. These go back to their tools when another is moved, since
they would hold that one up.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ik_node.client.monitors import NodeState, Poses, StatusReport
from ik_node.model.poses import Array, worst_distance
from ik_node.status import Status
from ik_node.view.sent_goal import SentGoal


class Tolerance(NamedTuple):
    distance: float  # m
    angle: float  # rad


_NOT_MOVED = Tolerance(distance=1e-5, angle=1e-4)  # RViz rounds a pose to 32 bits
_NEAR = Tolerance(distance=2e-3, angle=2e-2)  # a tool within this has arrived, or has not moved
_TARGET_MISMATCH = 0.02  # m by which the node's position error may differ from the handle's
_SETTLING_TIME = 0.5  # s for the node to react to a pose, and for a still arm to count as at rest


class HandleState(Enum):
    """What a handle shows. Each value is its colour, RGB from 0 to 255."""

    REACHED = (47, 158, 68)
    APPROXIMATE = (217, 119, 6)  # the node is done, but the tool is not at the handle
    MOVING = (28, 126, 214)
    REFUSED = (224, 49, 49)
    HALTED = (134, 142, 150)


class _Placement(Enum):
    """Why the handles are where they are."""

    AT_TOOLS = auto()
    DRAGGED = auto()  # and not sent yet
    STREAMED = auto()
    GOAL = auto()


class Handles:
    """The handles of all tips. `tip` is always an index into `poses`, and times are monotonic.

    Args:
        send: Streams a pose for each tip to the node.
        report: The node's first report.

    Attributes:
        poses: Where to draw the handles.
        follows_drag: Whether the arm moves during a drag, and not only on release.
        held: The tips whose handles the user is holding.
    """

    def __init__(self, send: Callable[[Poses], None], report: StatusReport) -> None:
        self.poses = report.tools
        self.follows_drag = True
        self.held: set[int] = set()
        self._send = send
        self._report = report
        self._placement = _Placement.AT_TOOLS
        self._moved: set[int] = set()  # the tips that the user has moved, and may be waiting for
        self._goal: SentGoal | None = None  # with the placement GOAL
        self._running_goals: list[SentGoal] = []  # while any runs, the node ignores a stream
        self._sent_at = -math.inf
        self._still_poses = report.tools
        self._still_since = -math.inf
        self._at_rest = False

    def with_pose(self, tip: int, pose: Array) -> Poses:
        """The poses with one replaced. Those that have failed give way to the tools' poses."""
        poses = list(self._report.tools if self._failed_goal else self.poses)
        for other in self._blamed - self.held:
            poses[other] = self._report.tools[other]
        poses[tip] = pose
        return tuple(poses)

    def grab(self, tip: int, shown_at: Array) -> None:
        self.poses = (*self.poses[:tip], shown_at, *self.poses[tip + 1 :])
        self.held.add(tip)

    def drag(self, tip: int, pose: Array, now: float) -> None:
        """Move a held handle, and send the poses if `follows_drag`. A mere click sends nothing."""
        if tip not in self.held:
            return
        if not np.isfinite(pose).all() or poses_close([pose], [self.poses[tip]], _NOT_MOVED):
            return
        self.poses = self.with_pose(tip, pose)
        self._moved = (self._moved & self._unreached) | {tip}
        self._placement = _Placement.DRAGGED
        self._goal = None
        if self.follows_drag:
            self._stream(now)

    def release(self, tip: int, now: float) -> None:
        self.held.discard(tip)
        if self._placement is _Placement.DRAGGED:
            self._stream(now)

    def abandon(self, tip: int) -> None:
        """End a drag that the user did not release. A pose that has not been sent is dropped."""
        self.held.discard(tip)
        if self._placement is _Placement.DRAGGED:
            self.return_to_tools()

    def show_goal(self, poses: Poses, goal: SentGoal) -> None:
        """Put the handles at the poses of a goal that has just been sent."""
        pairs = enumerate(zip(poses, self.poses, strict=True))
        self._moved = {tip for tip, (new, old) in pairs if new is not old}
        self.poses = poses
        self.held.clear()
        self._placement = _Placement.GOAL
        self._goal = goal
        self._running_goals.append(goal)
        self._at_rest = False

    def await_goal(self, goal: SentGoal) -> None:
        """Follow the tools through a goal of many steps. A drag waits for its end."""
        self.return_to_tools()
        self._running_goals.append(goal)

    def return_to_tools(self) -> None:
        self.poses = self._report.tools
        self.held.clear()
        self._moved.clear()
        self._placement = _Placement.AT_TOOLS
        self._goal = None

    def observe(self, report: StatusReport, now: float) -> None:
        """Take the node's latest report, and return to the tools if the target is no longer ours.

        The node is judged as of the report's arrival. A report that is merely old, because the
        node or this process has stalled, says nothing about a pose that was sent after it.
        """
        previous = self._report
        self._report = report
        if self._running_goals:
            self._running_goals = [goal for goal in self._running_goals if goal.running]
            self._sent_at = now
        if self._placement is _Placement.DRAGGED and (self.follows_drag or not self.held):
            self._stream(now)

        has_moved = not poses_close(report.tools, self._still_poses, _NEAR)
        if has_moved:
            self._still_poses = report.tools
            self._still_since = report.received_at
        has_reacted = report.received_at - self._sent_at > _SETTLING_TIME
        is_displaced = (
            (self._at_rest and has_moved)
            or (has_reacted and report is not previous and self._has_other_target(previous))
            or (self._goal is not None and self._goal.interrupted)
        )
        at_tools = self._placement is _Placement.AT_TOOLS
        if not self.held and (at_tools or report.halted or is_displaced):
            self.return_to_tools()
        is_still = report.received_at - self._still_since > _SETTLING_TIME
        self._at_rest = has_reacted and is_still and report.state is NodeState.IDLE

    @property
    def report(self) -> StatusReport:
        """The node's report as it applies to the handles, with the largest of their errors.

        The node goes on reporting its last target after the handles have left it, and reports
        nothing of a goal that it refused.
        """
        report = self._report
        at_tools = self._placement is _Placement.AT_TOOLS
        if at_tools and report.state in (NodeState.MOVING, NodeState.FOLLOWING):
            return report  # the target is another client's
        distance, angle = worst_distance(report.tools, self.poses)
        report = replace(report, position_error=distance, orientation_error=angle)
        if report.halted or self._placement is _Placement.STREAMED:
            return report
        if goal := self._failed_goal:
            return replace(
                report, status=goal.status, message=goal.message, bodies=goal.bodies, solve_time=0.0
            )
        solve_time = 0.0 if at_tools else report.solve_time
        return replace(report, status=Status.OK, message="", bodies=(), solve_time=solve_time)

    @property
    def awaits_goal(self) -> bool:
        """Whether a goal has been sent and has not ended. The node may not have begun it yet."""
        return any(goal.running for goal in self._running_goals)

    @property
    def state(self) -> HandleState:
        report = self.report
        if report.halted:
            return HandleState.HALTED
        if self._placement is _Placement.DRAGGED:
            return HandleState.MOVING
        if self._placement is _Placement.AT_TOOLS:
            return HandleState.REACHED if report.state is NodeState.IDLE else HandleState.MOVING
        if report.status not in (Status.OK, Status.UNSET):
            return HandleState.REFUSED
        has_arrived = poses_close(report.tools, self.poses, _NEAR)
        is_done = self._goal.status is Status.OK if self._goal else has_arrived or self._at_rest
        if not is_done:
            return HandleState.MOVING
        return HandleState.REACHED if has_arrived else HandleState.APPROXIMATE

    def state_of(self, tip: int) -> HandleState:
        """As `state`, but a handle does not show the delay or the failure of another."""
        if self._placement is _Placement.AT_TOOLS or self._report.halted:
            return self.state
        unreached = self._unreached
        if unreached and tip not in unreached:
            return HandleState.REACHED
        blamed = self._blamed
        if blamed and tip not in blamed:
            return HandleState.APPROXIMATE
        return self.state

    @property
    def _unreached(self) -> set[int]:
        """The tips whose tools are not at their handles."""
        pairs = enumerate(zip(self._report.tools, self.poses, strict=True))
        return {tip for tip, (tool, pose) in pairs if not poses_close([tool], [pose], _NEAR)}

    @property
    def _blamed(self) -> set[int]:
        """The tips whose poses have failed."""
        if self.state is not HandleState.REFUSED:
            return set()
        return (self._moved & self._unreached) or self._unreached

    @property
    def _failed_goal(self) -> SentGoal | None:
        return self._goal if self._goal and self._goal.failed else None

    def _has_other_target(self, previous: StatusReport) -> bool:
        """Whether the node's position error shows that its target is not at the handles."""
        if self._failed_goal:
            return False  # a refused goal never became the node's target
        distance, _ = worst_distance(self._report.tools, self.poses)
        # The node may have measured its error a moment before the tool poses.
        step, _ = worst_distance(self._report.tools, previous.tools)
        return abs(self._report.position_error - distance) > _TARGET_MISMATCH + 2 * step

    def _stream(self, now: float) -> None:
        if self._running_goals:
            return  # `observe` sends the poses once those have ended
        self._placement = _Placement.STREAMED
        self._sent_at = now
        self._at_rest = False
        if not self._report.halted:
            self._send(self.poses)


def poses_close(a: Poses, b: Poses, tolerance: Tolerance) -> bool:
    distance, angle = worst_distance(a, b)
    return distance <= tolerance.distance and angle <= tolerance.angle


def title_of(status: Status) -> str:
    """A status in words, such as "Out of reach"."""
    return status.name.replace("_", " ").capitalize()


def shortfall_caption(report: StatusReport) -> str:
    """The caption for the state APPROXIMATE."""
    if report.position_error > _NEAR.distance:
        return "Position not reached"
    return "Orientation not reached"
