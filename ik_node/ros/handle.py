"""The handle that a person drags, in RViz or in the browser. It is free of ROS.

It rides on the tool until it is dragged. Then it stays where it was put, until the arm does
something that the drag did not ask for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ik_node.model.poses import Array
from ik_node.status import Status

_NOT_MOVED = (1e-5, 1e-4)  # metres and radians; RViz rounds a pose to 32 bits
_NEAR = (2e-3, 2e-2)
_OTHER_TARGET = 0.02  # metres by which the node's position error may differ from the handle's
_SETTLING = 0.5  # seconds for the node to answer a pose, and for a still arm to count as at rest


class Verdict(Enum):
    """Each is shown in its colour, RGB from 0 to 255."""

    REACHED = (47, 158, 68)
    ON_THE_WAY = (28, 126, 214)
    REFUSED = (224, 49, 49)
    HALTED = (134, 142, 150)


@dataclass(frozen=True, eq=False)
class Report:
    """What the node last said."""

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


class Handle:
    def __init__(self, send: Callable[[Array], None], report: Report) -> None:
        self.pose = report.tool
        self.follows = True  # the arm moves during a drag, and not only on release
        self.held = False
        self._send = send
        self._report = report
        self._placed = False  # it stands where it was dragged to
        self._unsent = False
        self._still_at, self._still_since = report.tool, -math.inf
        self._sent_at = -math.inf
        self._rested = False

    def grab(self, shown_at: Array) -> None:
        self.pose, self.held = shown_at, True

    def drag(self, pose: Array, now: float) -> None:
        """A click that moves nothing commands nothing."""
        if not np.isfinite(pose).all() or within(pose, self.pose, _NOT_MOVED):
            return
        self.pose, self._placed, self._unsent = pose, True, True
        if self.follows:
            self._command(now)

    def release(self, now: float) -> None:
        self.held = False
        if self._unsent:
            self._command(now)

    def to_tool(self) -> None:
        self.pose = self._report.tool
        self.held = self._placed = self._unsent = False

    def observe(self, report: Report, now: float) -> None:
        step = separation(report.tool, self._report.tool)[0]
        self._report = report
        moved = not within(report.tool, self._still_at, _NEAR)
        if moved:
            self._still_at, self._still_since = report.tool, now
        answered = now - self._sent_at > _SETTLING
        # The tool's pose and the errors come in two messages, which may be a step apart.
        mismatch = abs(report.position_error - separation(report.tool, self.pose)[0])
        other_target = mismatch > _OTHER_TARGET + 2 * step
        displaced = (self._rested and moved) or (answered and other_target)
        if not self.held and (not self._placed or report.halted or displaced):
            self.to_tool()
        self._rested = answered and report.state == "IDLE" and now - self._still_since > _SETTLING

    @property
    def verdict(self) -> Verdict:
        report = self._report
        if report.halted:
            return Verdict.HALTED
        if self._unsent:
            return Verdict.ON_THE_WAY
        if not self._placed:
            return Verdict.REACHED if report.state == "IDLE" else Verdict.ON_THE_WAY
        if report.status not in (Status.OK, Status.UNSET):
            return Verdict.REFUSED
        arrived = self._rested or within(report.tool, self.pose, _NEAR)
        return Verdict.REACHED if arrived else Verdict.ON_THE_WAY

    def _command(self, now: float) -> None:
        self._unsent = self._rested = False
        self._sent_at = now
        if not self._report.halted:
            self._send(self.pose)


def separation(T_a: Array, T_b: Array) -> tuple[float, float]:
    """The metres and the radians between two poses."""
    chord = float(np.linalg.norm(T_a[:3, :3] - T_b[:3, :3])) / math.sqrt(8)
    return float(np.linalg.norm(T_a[:3, 3] - T_b[:3, 3])), 2 * math.asin(min(chord, 1.0))


def within(T_a: Array, T_b: Array, bounds: tuple[float, float]) -> bool:
    distance, angle = separation(T_a, T_b)
    return distance <= bounds[0] and angle <= bounds[1]
