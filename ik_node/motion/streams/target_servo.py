"""The base of the servos that move the arm to a target: poses of its tips, or joint values."""

import contextlib
import time
from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.model.poses import Array, max_difference, worst_distance
from ik_node.motion.outcome import Outcome, settled_short
from ik_node.motion.streams.carrying import Grip, next_waypoint, velocity_as_one
from ik_node.motion.streams.servo import LEAST_SCALING, SHORTEST_PERIOD, StreamServo
from ik_node.planning.direct import check_travel
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.tasks.differential import Descent, DifferentialIK
from ik_node.trajectory import in_step, timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import PathBlocked

_BLOCKED_PERIOD = 0.1  # s more between commands while the path is blocked
_STEPS = 14  # of descent in one round, which keeps the node busy for a few milliseconds at most
_ROUNDS = 6  # of further descent towards one target, after which the arm must come to rest
_HORIZON = 0.1  # s for which a command moves on with the target before it brakes
_STRIDE = 0.3  # rad or m that the joints may always move straight towards a solution
_CLEARANCE = 0.02  # rad or m from a joint configuration that would collide
_NO_STEP = -1


class Heading(NamedTuple):
    """How the solution of a moving target moves."""

    velocity: Array
    due: float  # s from the handover until the arm should be at the solution
    period: float  # s until the next target is expected


def is_same(a: Array, b: Array) -> bool:
    """Whether two arrays of one shape are equal, NaNs included. Adding zero turns -0 into 0."""
    return (a + 0.0).tobytes() == (b + 0.0).tobytes()


class TargetServo(StreamServo):
    """Solves `target` on the arm's branch, and plans a command to the solution.

    While the target moves, a command chases it: it moves on past the solution, in the expectation
    that the next command replaces it. A subclass sets the target, and says how that moves.
    """

    _chasing = False  # the running command moves on past the target, and must be replaced
    _refused = False  # the arm does not even move towards the target
    _home: Array | None = None  # the joint configuration in which the stream began
    _aim: Array | None = None  # the joint configuration that the last command aimed at
    _descent: Descent | None = None  # to `target`; None until that has been solved
    _seeded_at_arm = True  # the descent began at the arm, and not at `_aim`
    _rounds_left = 0  # of that descent
    _step_sent = _NO_STEP  # the step of that descent which the running command aims at
    _carrier: DifferentialIK | None = None  # only while the targets move as one body
    _grip: Grip | None = None  # only for the report; None without a carrier

    def replan(self) -> None:
        super().replan()
        self._descent = None
        self._chasing = True

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        assert self.target is not None
        self._limit_rate(start)
        present = start.state[0]
        scale = settings.velocity_scale
        descent = self._solve(present)
        aim = present if self._aim is None else self._aim
        self._carrier = self.space.carrier(aim, self.target)
        self._command_due = self._rounds_left > 0
        try:
            self._check_solution(start, descent, settings)
        except Refusal as refusal:
            self.report = Outcome.of(refusal)
            self._refused = True
            return self._end_at_last_aim(start, scale)
        self.report = Outcome.of(descent)
        if self._is_carrying(aim):
            self.report = Outcome(Status.OK, "carrying: the hands keep together")
        self._refused = False
        self.obeyed_at = self.heard_at
        if not self._chasing and max_difference(start.controlled_remaining.goal, descent.q) < 1e-7:
            return None
        return self._carry(start, aim, descent.q, scale) or self._approach(start, descent, scale)

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        if monitor and monitor.settled and self.report.ok:
            metres, radians = worst_distance(*map(self.space.fk, monitor.measured_and_goal()))
            if metres > settings.goal_tolerance:
                self.report = settled_short(metres, radians)
        return super().done(now, monitor, settings)

    @abstractmethod
    def _heading(self, start: Handover, solution: Array) -> Heading | None:
        """How the solution moves, or None if the arm should come to rest there."""

    def _set_target(self, values: Array) -> None:
        target = self.space.target_in(values)
        if self.target is None or not is_same(target, self.target):
            self.target = target
            self._descent = None
            self._command_due = True

    def _solve(self, present: Array) -> Descent:
        """Begin a descent to a new target, or go on for one round with an unfinished descent."""
        assert self.target is not None
        if self._home is None:
            self._home = present
        last = self._descent
        if last and not self._rounds_left:
            return last
        started = time.monotonic()
        if last:
            descent = self._descend(self.target, last.q, self._home, _STEPS)
            descent = replace(descent, path=last.path + descent.path[1:])
            self._rounds_left -= 1
        else:
            # The last solution is the better seed, unless the arm is still far from it.
            seed = present
            if self._aim is not None and max_difference(self._aim, present) < 2 * _STRIDE:
                seed = self._aim
            descent = self._descend(self.target, seed, self._home, _STEPS)
            self._seeded_at_arm = seed is present
            self._rounds_left = _ROUNDS
            self._step_sent = _NO_STEP
        if descent.settled:
            self._rounds_left = 0
        self._descent = self.space.unfolded(descent, self.target, self._tolerance, self._home)
        self.solve_time = time.monotonic() - started
        return self._descent

    def _check_solution(self, start: Handover, descent: Descent, settings: MotionSettings) -> None:
        """Raise a Refusal if the arm must not move towards the descent's end."""
        if descent.too_far:
            raise Outcome.of(descent).extended(", too far to go towards").as_refusal()
        if self._carrier and descent.status is not Status.OK:
            raise Outcome.of(descent).extended(", so all hands wait").as_refusal()
        joints = start.arm.controlled_joints
        check_travel(joints, start.state[0], descent.q, settings.max_joint_travel)

    def _is_carrying(self, aim: Array) -> bool:
        assert self.target is not None
        if self._carrier is None:
            self._grip = None
            return False
        self._grip = (self._grip or Grip(self._carrier.fk(aim))).after(self.target)
        return self._grip.is_carrying

    def _carry(self, start: Handover, aim: Array, solution: Array, scale: float) -> Plan | None:
        """Move only partway, if the hands would drift apart on a direct move to the solution."""
        if self._carrier is None:
            return None
        q = next_waypoint(self._carrier, start.state, aim, solution, self._tolerance, self._home)
        if q is None:
            return None
        try:
            plan = self._move(start, q, scale)
        except Refusal:
            return None
        self._aim = q
        self._step_sent = _NO_STEP
        self._command_due = True
        self._chasing = False
        return plan

    def _approach(self, start: Handover, descent: Descent, scale: float) -> Plan | None:
        """Aim at the end of the descent, or else at the latest of its steps that can be planned."""
        path = descent.path
        last = len(path) - 1
        furthest = self._furthest_step(start.state[0], path)
        must_replace = self._chasing
        self._chasing = False
        if furthest == last and (heading := self._heading(start, descent.q)):
            with contextlib.suppress(Refusal):
                chase = self._checked(start, partial(self._chase, start, descent.q, heading), scale)
                self._aim = descent.q
                self._chasing = True
                return chase

        plan: Plan | None = None
        steps = {furthest, furthest // 2, furthest // 4, min(furthest, self._step_sent + 1)}
        for step in sorted(steps, reverse=True):
            if step <= self._step_sent and not must_replace:
                break
            try:
                plan = self._move(start, path[step], scale)
            except PathBlocked as blocked:
                return self._stop_short(start, blocked, scale)
            except Refusal:
                continue
            self._aim = path[step]
            self._step_sent = step
            if step == last:
                return plan
            break

        if plan is None and not self._seeded_at_arm:
            # An arm that started at a singularity may have left it on another branch than its aim.
            self._aim = None
            self._descent = None
            self._command_due = True
            self._chasing = must_replace
            return None
        # Once the arm rests and no further step could be planned, none ever will be.
        self._command_due = plan is not None or not start.at_rest
        is_slowed = furthest < last and not self.space.always_steps
        if self.report.ok and (is_slowed or not self._command_due):
            self.report = Outcome(Status.SINGULAR, "a singularity holds the arm back")
        return plan

    def _furthest_step(self, present: Array, path: list[Array]) -> int:
        """The last step of a descent that the joints may move straight to.

        Near a singularity the joints move far for a small motion of the tool. A straight move would
        swing the tool out, while the descent's own steps keep it near the target.
        """
        if max_difference(path[-1], present) <= _STRIDE:
            return len(path) - 1
        distances = np.abs(np.array(path) - present).max(axis=1)
        within = np.flatnonzero(distances <= _STRIDE + self.space.usual_travel(present, path[-1]))
        return int(within[-1]) if len(within) else 0

    def _chase(
        self, start: Handover, solution: Array, heading: Heading, limits: Limits
    ) -> Trajectory:
        # Under speed scaling the trajectory is played more slowly, so it must be planned faster.
        scaling = max(start.speed_scaling, LEAST_SCALING)
        velocity = heading.velocity
        if self._carrier and self._aim is not None:
            velocity = velocity_as_one(
                self._carrier, self._aim, solution, velocity, self._tolerance
            )
        q = solution - velocity * heading.due
        v = velocity / scaling
        horizon = max(scaling * (_HORIZON + 2 * heading.period), 4 * SHORTEST_PERIOD)
        if self._carrier:
            return in_step.chase(start.state, q, v, limits, horizon)
        top = 0.9 * limits.velocity
        return timing.chase(start.state, q, np.minimum(np.maximum(v, -top), top), limits, horizon)

    def _stop_short(self, start: Handover, blocked: PathBlocked, scale: float) -> Plan | None:
        """Move up to the obstacle."""
        present = start.state[0]
        self.report = Outcome.of(blocked)
        self._next_plan_at += _BLOCKED_PERIOD
        self._aim = present
        self._step_sent = _NO_STEP
        goal = blocked.free[blocked.last_clear_row(_CLEARANCE)]
        if max_difference(goal, present) > _CLEARANCE / 4:
            with contextlib.suppress(Refusal):  # the running command is collision-free too
                return self._move(start, goal, scale)
        return None

    def _end_at_last_aim(self, start: Handover, scale: float) -> Plan | None:
        """Replace a command that chases the target by one that ends at the last good solution."""
        plan = None
        if self._chasing and self._aim is not None and start.command:
            try:
                plan = self._move(start, self._aim, scale)
            except Refusal:
                if not start.at_rest:  # it may work from a later handover
                    self._command_due = True
                    return None
        self._chasing = False
        return plan

    def _move(self, start: Handover, q: Array, scale: float) -> Plan:
        move = in_step.move if self._carrier or self.space.moves_in_step else timing.move
        return self._checked(start, partial(move, start.state, q), scale)
