"""The logic of the target handles that a user drags, in RViz or in the browser. It needs no ROS.

There is one for each tip. They follow the tools until one is dragged or given a goal. Then all stay
where they were put, until the arm halts or something else moves it. Every command holds all their
poses, so that one hand holds still while a torso moves for the other.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ik_node.model.poses import Array, worst_distance
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory

Poses = Sequence[Array]  # a 4×4 pose for each tip, in the order of `tip_links`

_NOT_MOVED = (1e-5, 1e-4)  # metres and radians; RViz rounds a pose to 32 bits
_NEAR = (2e-3, 2e-2)  # metres and radians within which the tool counts as arrived, or as still
_TARGET_MISMATCH = 0.02  # metres by which the node's position error may differ from the handle's
_SETTLING_TIME = 0.5  # s for the node to answer a pose, and for a still arm to count as at rest


class HandleState(Enum):
    """What the handle shows. Each value is its colour, RGB from 0 to 255."""

    REACHED = (47, 158, 68)
    APPROXIMATE = (217, 119, 6)  # the node is done, but the tool is not at the handle
    MOVING = (28, 126, 214)
    REFUSED = (224, 49, 49)
    HALTED = (134, 142, 150)


@dataclass(frozen=True, eq=False)
class StatusReport:
    """The node's latest status and tool poses."""

    frame: str
    tools: Poses  # T_frame_tool, as measured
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

    @property
    def shortfall(self) -> str:
        """The caption for the state APPROXIMATE."""
        missed = "Position" if self.position_error > _NEAR[0] else "Orientation"
        return f"{missed} not reached"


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


@dataclass(eq=False)
class SentPath(SentGoal):
    """The result of `follow_path`. A path that is refused has no trajectory."""

    trajectory: Trajectory | None = None
    fraction: float = 0.0
    failed_waypoint: int | None = None


class Handles:
    """`tip` is always an index into `poses`."""

    def __init__(self, send: Callable[[Poses], None], report: StatusReport) -> None:
        self.poses = report.tools
        self.follows = True  # the arm moves during a drag, and not only on release
        self.held: set[int] = set()
        self._send = send
        self._report = report
        self._placed = False  # they stay where they were put, and do not follow the tools
        self._goal: SentGoal | None = None  # that put them there, unless a drag did
        self._goals: list[SentGoal] = []  # under way; meanwhile the node ignores a stream
        self._unsent = False
        self._still_at, self._still_since = report.tools, -math.inf
        self._sent_at = -math.inf
        self._at_rest = False

    def with_pose(self, tip: int, pose: Array) -> Poses:
        """The poses with one changed. Those of a goal that failed are not asked for again."""
        others = self._report.tools if self._goal and self._goal.failed else self.poses
        return (*others[:tip], pose, *others[tip + 1 :])

    def grab(self, tip: int, shown_at: Array) -> None:
        self.poses = self.with_pose(tip, shown_at)
        self.held.add(tip)

    def drag(self, tip: int, pose: Array, now: float) -> None:
        """Move a held handle, and send the poses if `follows`. A mere click sends nothing."""
        if tip not in self.held:
            return
        if not np.isfinite(pose).all() or poses_close([pose], [self.poses[tip]], _NOT_MOVED):
            return
        self.poses = self.with_pose(tip, pose)
        self._placed, self._unsent, self._goal = True, True, None
        if self.follows:
            self._command(now)

    def release(self, tip: int, now: float) -> None:
        self.held.discard(tip)
        if self._unsent:
            self._command(now)

    def abandon(self, tip: int) -> None:
        """End a drag that the user did not release. A pose that has not been sent is dropped."""
        self.held.discard(tip)
        if self._unsent:
            self.to_tools()

    def show_goal(self, poses: Poses, goal: SentGoal) -> None:
        """Put the handles at the poses of a goal that has just been sent."""
        self.poses, self._placed, self._goal = poses, True, goal
        self._unsent = self._at_rest = False
        self.held.clear()
        self._goals.append(goal)

    def await_goal(self, goal: SentGoal) -> None:
        """Follow the tools through a goal of many steps. A drag waits for its end."""
        self.to_tools()
        self._goals.append(goal)

    def to_tools(self) -> None:
        self.poses, self._goal = self._report.tools, None
        self._placed = self._unsent = False
        self.held.clear()

    def observe(self, report: StatusReport, now: float) -> None:
        """Take the node's status, and return to the tools if the handles' target has lapsed."""
        step = worst_distance(report.tools, self._report.tools)[0]
        self._report = report
        if self._goals:
            self._goals, self._sent_at = [goal for goal in self._goals if goal.running], now
        if self._unsent and (self.follows or not self.held):
            self._command(now)
        moved = not poses_close(report.tools, self._still_at, _NEAR)
        if moved:
            self._still_at, self._still_since = report.tools, now
        answered = now - self._sent_at > _SETTLING_TIME
        # The tool's pose and the errors come in two messages, which may be a step apart.
        mismatch = abs(report.position_error - worst_distance(report.tools, self.poses)[0])
        other_target = mismatch > _TARGET_MISMATCH + 2 * step
        goal = self._goal
        if goal and goal.failed:
            other_target = False  # a refused goal never became the node's target
        displaced = (
            (self._at_rest and moved) or (answered and other_target) or (goal and goal.interrupted)
        )
        if not self.held and (not self._placed or report.halted or displaced):
            self.to_tools()
        self._at_rest = (
            answered and report.state == "IDLE" and now - self._still_since > _SETTLING_TIME
        )

    @property
    def report(self) -> StatusReport:
        """The node's status as it bears on the handles' poses, with the largest of their errors.

        The node goes on reporting its last target when the handles have left that, and reports
        nothing of a goal that it refused.
        """
        report, goal = self._report, self._goal
        if not self._placed and report.state in ("MOVING", "FOLLOWING"):
            return report  # the target is another client's
        distance, angle = worst_distance(report.tools, self.poses)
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
        there = poses_close(report.tools, self.poses, _NEAR)
        done = self._goal.status is Status.OK if self._goal else there or self._at_rest
        if not done:
            return HandleState.MOVING
        return HandleState.REACHED if there else HandleState.APPROXIMATE

    def state_of(self, tip: int) -> HandleState:
        """As `state`, but a handle whose tool is there does not show the trouble of another."""
        pairs = zip(self._report.tools, self.poses, strict=True)
        there = [poses_close([tool], [pose], _NEAR) for tool, pose in pairs]
        if there[tip] and not all(there) and self._placed and not self._report.halted:
            return HandleState.REACHED
        return self.state

    def _command(self, now: float) -> None:
        if self._goals:
            return  # `observe` sends it when they have ended
        self._unsent = self._at_rest = False
        self._sent_at = now
        if not self._report.halted:
            self._send(self.poses)


def poses_close(a: Poses, b: Poses, bounds: tuple[float, float]) -> bool:
    distance, angle = worst_distance(a, b)
    return distance <= bounds[0] and angle <= bounds[1]
