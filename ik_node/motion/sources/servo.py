"""The source that follows a stream of poses for one tip or many, each on its present branch."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ik_node.model.poses import Array, worst_distance
from ik_node.motion.execution.command import Handover, MissedHandover, Plan
from ik_node.motion.execution.execution_monitor import ExecutionMonitor
from ik_node.motion.settings import MotionSettings
from ik_node.motion.sources.carrying import moves_as_one, next_waypoint
from ik_node.motion.sources.goal import settled_short
from ik_node.motion.sources.velocity_estimator import VelocityEstimator
from ik_node.planning.direct import check_travel
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import Descent, DifferentialIK
from ik_node.tasks.unfolding import unfolded
from ik_node.trajectory import in_step, timing
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import PathBlocked, TrajectoryValidator

_SHORTEST_PERIOD = 0.015  # s of progress between commands, however fast the poses come
_BLOCKED_PERIOD = 0.1  # s more while the way is blocked
_STREAM_OVER = 0.3  # s of silence
_STEPS = 14  # of descent at a time, which keeps the node busy for a few milliseconds at most
_ROUNDS = 6  # of further descent towards one pose, after which the arm must come to rest
_TRAIL = 0.035  # s that the arm keeps behind the target, as room to stop when that halts
_HORIZON = 0.1  # s for which a command runs on with the target before it brakes
_LEAST_SCALING = 0.1  # lower speed scaling is not made up for
_STRIDE = 0.3  # rad or m that the joints may always take straight towards a solution
_CLEARANCE = 0.02  # rad or m from a posture that would touch


class Servo:
    """Holds only the newest pose, and plans for it when a command is due."""

    def __init__(
        self,
        ik: DifferentialIK,
        tolerance: PoseTolerance,
        validator: TrajectoryValidator,
        now: float,
    ) -> None:
        self.status, self.message, self.solve_time = Status.OK, "following", 0.0
        self.target: Array | None = None  # a pose for each of the tips, k×4×4
        self.obeyed_at = now  # when the last pose came that was not refused
        self.ik, self._tolerance, self._validator = ik, tolerance, validator
        self._estimator = VelocityEstimator(now)
        self._target_moved = False  # the last two poses differ
        self._unreached = False  # the running command does not end at the newest pose
        self._provisional = False  # it runs on past that pose, so it must be replaced in any case
        self._refused = False  # the arm does not even go towards that pose
        self._next_try = -math.inf
        self._posture: Array | None = None  # in which the stream began
        self._aim: Array | None = None  # the posture that the last command made for
        self._descent: Descent | None = None  # to `target`; None while that is unsolved
        self._seeded_at_arm = True  # and not at `_aim`
        self._carrying = False  # the targets have moved as one body from there
        self._rounds_left, self._step_sent = 0, -1

    def on_pose(self, target: Array, now: float, stamp: float | None) -> None:
        self._estimator.on_pose(now, stamp)
        self._target_moved = self.target is not None and not np.array_equal(target, self.target)
        if self.target is None or self._target_moved:
            self.target, self._descent, self._unreached = target, None, True
        if not self._refused:
            self.obeyed_at = now
        self._unreached |= self._provisional or self.status is Status.PATH_BLOCKED

    def replan(self, tolerance: PoseTolerance | None = None) -> None:
        """The running command no longer is what the newest pose needs."""
        self._tolerance, self._descent = tolerance or self._tolerance, None
        self._unreached = self._provisional = True

    @property
    def expects_pose(self) -> bool:
        """Whether the stream would have been cut off, if it ended here."""
        return self._target_moved

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        self._unreached |= self._provisional and self._estimator.overdue(now)
        return self._unreached and now >= self._next_try

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        self._next_try = start.now + _SHORTEST_PERIOD / max(start.speed_scaling, _LEAST_SCALING)
        present, scale = start.state[0], settings.velocity_scale
        descent, aim = self._solve(present), present if self._aim is None else self._aim
        assert self.target is not None
        self._carrying = len(self.target) > 1 and moves_as_one(self.ik.fk(aim), self.target)
        self.status, self.message = descent.status, descent.message
        self._unreached = self._rounds_left > 0
        try:
            if descent.too_far:
                raise Refusal(descent.status, f"{descent.message}, too far to go towards")
            if self._carrying and descent.status is not Status.OK:
                raise Refusal(descent.status, f"{descent.message}, so all hands wait")
            joints = start.arm.joints[: start.arm.n]
            check_travel(joints, present, descent.q, settings.max_joint_travel)
        except Refusal as refusal:
            self.status, self.message, self._refused = refusal.status, refusal.message, True
            return self._end_at_last_good_pose(start, scale)
        self._refused, self.obeyed_at = False, self._estimator.arrival
        if not self._provisional and np.abs(start.driven_remaining.goal - descent.q).max() < 1e-7:
            return None
        if self._carrying and (plan := self._carry(start, aim, descent, scale)):
            return plan
        return self._approach(start, descent.path, scale)

    def on_refused(self, refusal: Refusal) -> None:
        self.replan()
        if isinstance(refusal, MissedHandover):
            self._next_try = -math.inf
        else:
            self.status, self.message = refusal.status, refusal.message

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        if monitor and monitor.settled and self.status is Status.OK:
            errors = worst_distance(*map(self.ik.fk, monitor.measured_and_goal()))
            if errors[0] > settings.goal_tolerance:
                self.status, self.message = settled_short(*errors)
        if self._unreached or (settings.target_timeout and self.expects_pose):
            return False
        return (not monitor or monitor.done) and now - self._estimator.arrival > _STREAM_OVER

    def _solve(self, present: Array) -> Descent:
        assert self.target is not None
        last, started = self._descent, time.monotonic()
        if self._posture is None:
            self._posture = present
        descend = partial(
            self.ik.descend,
            self.target,
            tolerance=self._tolerance,
            posture=self._posture,
            steps=_STEPS,
        )
        if last is None:
            # The last solution is the better start, unless the arm is still far from it.
            seed = present if self._aim is None else self._aim
            seed = seed if np.abs(seed - present).max() < 2 * _STRIDE else present
            descent, self._seeded_at_arm = descend(seed), seed is present
            self._rounds_left, self._step_sent = 0 if descent.settled else _ROUNDS, -1
        elif self._rounds_left:
            descent = descend(last.q)
            descent = replace(descent, path=last.path + descent.path[1:])
            self._rounds_left = 0 if descent.settled else self._rounds_left - 1
        else:
            descent = last
        if descent is not last:
            descent = unfolded(self.ik, descent, self.target, self._tolerance)
            self._descent, self.solve_time = descent, time.monotonic() - started
        self._estimator.on_solution(descent.q)
        return descent

    def _carry(self, start: Handover, aim: Array, descent: Descent, scale: float) -> Plan | None:
        """Go a part of the way, if straight there the hands would part."""
        q = next_waypoint(self.ik, start.state, aim, descent.q, self._tolerance, self._posture)
        if q is not None:
            with contextlib.suppress(Refusal):
                plan = self._move(start, q, scale)
                self._aim, self._step_sent = q, -1
                self._unreached, self._provisional = True, False
                return plan
        return None

    def _approach(self, start: Handover, way: list[Array], scale: float) -> Plan | None:
        """Make for the end of the descent's `way`, or else for as late a step of it as works."""
        last, furthest = len(way) - 1, self._furthest_step(start.state[0], way)
        must_replace, self._provisional = self._provisional, False
        plan: Plan | None = None
        steady = furthest == last and not self._estimator.overdue(start.now)
        if steady and (velocity := self._estimator.velocity()) is not None:
            with contextlib.suppress(Refusal):
                plan = self._checked(start, partial(self._chase, start, way[-1], velocity), scale)
                self._aim, self._provisional = way[-1], True
                return plan
        steps = {furthest, furthest // 2, furthest // 4, min(furthest, self._step_sent + 1)}
        for step in sorted(steps, reverse=True):
            if step <= self._step_sent and not must_replace:
                break
            try:
                plan = self._move(start, way[step], scale)
            except PathBlocked as blocked:
                return self._stop_short(start, blocked, scale)
            except Refusal:
                continue
            self._aim, self._step_sent = way[step], step
            if step == last:
                return plan
            break
        if plan is None and not self._seeded_at_arm:
            # An arm that started at a singularity may have left it on another side than its aim.
            self._aim, self._descent = None, None
            self._unreached, self._provisional = True, must_replace
            return None
        # Once the arm rests and no further step has worked, none will.
        self._unreached = plan is not None or not start.at_rest
        if self.status is Status.OK and (furthest < last or not self._unreached):
            self.status, self.message = Status.SINGULAR, "a singularity holds the arm back"
        return plan

    def _furthest_step(self, present: Array, way: list[Array]) -> int:
        """Near a singularity the joints go far for a small move of the tool, and going straight
        there would swing the tool out. The descent's own steps keep it near the target."""
        gaps = np.abs(np.array(way) - present).max(axis=1)
        if gaps[-1] <= _STRIDE:
            return len(way) - 1
        within = np.flatnonzero(gaps <= _STRIDE + self.ik.usual_travel(present, way[-1]))
        return int(within[-1]) if len(within) else 0

    def _chase(self, start: Handover, q: Array, v: Array, limits: Limits) -> Trajectory:
        """Follow a solution that was at q when its pose came, and moves at v.

        Under speed scaling s, a second of trajectory takes 1/s. So the plan must be that much
        faster, and needs more room to stop.
        """
        s, period = max(start.speed_scaling, _LEAST_SCALING), self._estimator.period
        trail = max(_TRAIL / s, 1.5 * period)
        q = q + v * (start.time - self._estimator.arrival - trail)
        v, top = v / s, 0.9 * limits.velocity
        horizon = max(s * (_HORIZON + 2 * period), 4 * _SHORTEST_PERIOD)
        if self._carrying:
            return in_step.chase(start.state, q, v, limits, horizon)
        return timing.chase(start.state, q, np.clip(v, -top, top), limits, horizon)

    def _stop_short(self, start: Handover, blocked: PathBlocked, scale: float) -> Plan | None:
        self.status, self.message, present = blocked.status, blocked.message, start.state[0]
        self._next_try += _BLOCKED_PERIOD
        self._aim, self._step_sent = present, -1
        clear = np.abs(blocked.free - blocked.free[-1]).max(axis=1) >= _CLEARANCE
        goal = blocked.free[clear][-1] if clear.any() else present
        if np.abs(goal - present).max() > _CLEARANCE / 4:
            with contextlib.suppress(Refusal):  # the running command is free too
                return self._move(start, goal, scale)
        return None

    def _end_at_last_good_pose(self, start: Handover, scale: float) -> Plan | None:
        """Replace a command that runs on with the target."""
        plan = None
        if self._provisional and self._aim is not None and start.command:
            try:
                plan = self._move(start, self._aim, scale)
            except Refusal:
                if not start.at_rest:  # it may work further on
                    self._unreached = True
                    return None
        self._provisional = False
        return plan

    def _move(self, start: Handover, q: Array, scale: float) -> Plan:
        move = in_step.move if self._carrying else timing.move
        return self._checked(start, partial(move, start.state, q), scale)

    def _checked(
        self, start: Handover, make_plan: Callable[[Limits], Trajectory], scale: float
    ) -> Plan:
        validator, revision = self._validator, self._validator.scene_revision()
        trajectory = validator.within_tool_speed(make_plan, start.arm.plan_limits(scale))
        validator.check_limits(trajectory, start.envelope(scale, start.arm.n))
        travel = float(np.abs(np.diff(trajectory.states[:, 0], axis=0)).sum(axis=0).max())
        times = np.linspace(0, trajectory.duration, 7 + int(16 * travel))
        if not self.ik.on_one_branch(trajectory.sample(times)[:, 0]):
            raise Refusal(Status.SINGULAR, "the way there leaves the arm's branch")
        validator.check_tool_speed(trajectory)
        validator.check_collisions(trajectory)
        return Plan(trajectory, scale, revision)
