"""A goal under way: how near the arm is to it, and how it ends."""

import contextlib
import math
from dataclasses import dataclass, field

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.motion import braking
from ik_node.motion.arm import Arm
from ik_node.motion.departure import Departure
from ik_node.motion.drive import Drive
from ik_node.motion.feedback import Feedback
from ik_node.motion.orders import Order
from ik_node.motion.progress import SAG, Progress
from ik_node.motion.route import Move, Query, Route
from ik_node.motion.settings import MotionSettings
from ik_node.motion.trajectory import Trajectory
from ik_node.refusal import Refusal
from ik_node.solver.differential import pose_error
from ik_node.status import Status


def distances(T: Array, target: Array) -> tuple[float, float]:
    """Metres and radians between two poses."""
    error = pose_error(T, target)
    return math.hypot(*error[:3]), math.hypot(*error[3:])


def settled_short(metres: float, radians: float) -> tuple[Status, str]:
    return Status.NOT_FOLLOWING, (
        f"the arm settled {metres:.4f} m and {radians:.4f} rad from the goal, outside "
        "goal_tolerance; it may sag, or the controller may be inactive"
    )


@dataclass(eq=False)
class Errand:
    move: Move
    order: Order
    route: Route
    scale: float = 0.0
    outcome: tuple[Status, str] | None = None  # once it has ended
    errors: tuple[float, float] = (math.nan, math.nan)  # as last measured
    share_done: float = 0.0
    _next_rescale: float = field(default=-math.inf, repr=False)

    def measure(self, arm: Arm, feedback: Feedback) -> None:
        with contextlib.suppress(KeyError):  # a goal may be refused for lack of joint states
            to = self.move.to
            T = self._measured_pose(arm, feedback)
            if isinstance(to, Query) or self.route.q is not None:
                self.errors = distances(
                    T, to.target if isinstance(to, Query) else self._end_pose(arm)
                )
            if self.route.plan and self.outcome is None:
                postures = self.route.plan.states[0, 0], feedback.of(arm.chain.joint_names)
                whole, left = np.linalg.norm(
                    feedback.gap(self.route.plan.goal, np.array(postures)), axis=1
                )
                self.share_done = max(self.share_done, float(1 - left / max(whole, 1e-9)))

    def verdict(
        self, arm: Arm, feedback: Feedback, progress: Progress, settings: MotionSettings
    ) -> tuple[Status, str] | None:
        """How the goal ended, if it has."""
        if not (progress.played and feedback.resting()):
            return None
        metres, radians = distances(self._measured_pose(arm, feedback), self._end_pose(arm))
        oriented = not isinstance(self.move.to, Query) or self.move.to.goal.orients
        within = metres <= settings.goal_tolerance and (
            radians <= settings.goal_orientation_tolerance or not oriented
        )
        if within and (progress.over or progress.remaining <= SAG / 10):
            self.share_done = 1.0
            exact = self.route.status is Status.OK
            return self.route.status, "arrived" if exact else self.route.message
        if not progress.settled:
            return None
        return settled_short(metres, radians)

    def rescale(self, arm: Arm, drive: Drive, settings: MotionSettings, now: float) -> None:
        """Catch up with a changed `velocity_scale`. A straight line can only be slowed."""
        scale = self.move.velocity_scale or settings.velocity_scale
        if scale == self.scale or now < self._next_rescale:
            return
        self._next_rescale, ahead = now + 0.1, drive.ahead()
        departure = Departure(arm, drive, settings, self.move, 0.0, stop=False)
        try:
            if not self.move.straight_line:
                departure.commit(departure.planner.direct(ahead.goal))
            elif scale > self.scale or not any(
                _sent(departure, plan)
                for plan in braking.slowed(ahead, scale / self.scale, departure.planner.limits)
            ):
                return
        except Refusal:  # it may work further on
            return
        self.scale = scale

    def _chain(self, arm: Arm) -> Chain:
        return self.move.to.chain if isinstance(self.move.to, Query) else arm.chain

    def _measured_pose(self, arm: Arm, feedback: Feedback) -> Array:
        return self._chain(arm).fk(feedback.of(self._chain(arm).joint_names))

    def _end_pose(self, arm: Arm) -> Array:
        assert self.route.q is not None
        return self._chain(arm).fk(self.route.q)


def _sent(departure: Departure, plan: Trajectory) -> bool:
    try:
        departure.commit(plan)
    except Refusal:
        return False
    return True
