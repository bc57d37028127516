"""A goal to follow a trajectory that someone else has planned."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ik_node.binding_limit import JOINT_LIMITS
from ik_node.cause import Cause
from ik_node.config.arm import Arm
from ik_node.errors import unknown
from ik_node.model.poses import Array
from ik_node.motion.goals.given_trajectory import GivenTrajectory
from ik_node.motion.goals.goal import Goal
from ik_node.motion.goals.joint_goal import JointGoal
from ik_node.motion.goals.measurement import Measurement, Snapshot
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.goals.planner import GoalPlanner
from ik_node.planning.checkpoints import batches
from ik_node.planning.direct import nearest_turn
from ik_node.planning.joint_limits import ROUNDING
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.direct_move import direct_move
from ik_node.trajectory.duration_limit import check_duration
from ik_node.trajectory.path_timing import path_limits
from ik_node.trajectory.thinning import usage
from ik_node.trajectory.trajectory import Trajectory, at_rest
from ik_node.trajectory.validator import COLLISION_STEP, PathBlocked

START_TOLERANCE = 0.01  # rad or m, as in MoveIt

_STILL = 1e-3  # rad or m; a joint that moves by less stands still
_AT_REST = 0.02  # rad/s or m/s; MoveIt's first point has the velocity of a millisecond later
_OVER_LIMIT = 1.02  # MoveIt's timing passes a limit by a little
_SLOWEST_RATE = 0.1  # a curve that needs more slowing is not what its points meant
_NOTICEABLE_RATE = 0.99


@dataclass(frozen=True, eq=False)
class TrajectoryGoal(Goal):
    """Follow the trajectory's path, and never faster than its times say.

    A trajectory whose points pass a limit is refused. One that passes a limit only between its
    points, or that leaves no margin for a brake, is slowed down as a whole. Controlled joints
    that it does not name stay. An auxiliary joint moves to its last position at its own speed.

    Attributes:
        given: The trajectory.
        measured: The measured joint positions. It may begin near these, or near the command.
    """

    given: GivenTrajectory
    measured: Mapping[str, float] = field(default_factory=dict)

    def plan(self, planner: GoalPlanner, result: PlanResult) -> None:
        arm = planner.arm
        self._check_other_joints(arm)
        commanded = np.append(planner.start, planner.handover.remaining.goal[arm.n :])
        for column, name in enumerate(arm.joint_names):
            if name in self.given.joint_names:
                self._check_start(arm, column, commanded[column])
        targets = self._auxiliary_targets(arm)
        names = [name for name in arm.controlled.joint_names if name in self.given.joint_names]
        JointGoal(targets).plan(planner, result)  # which also serves if the arm itself stays
        if not names:
            return
        self._check_points(arm, names)
        curve = self._curve(planner, names)
        self._check_positions(planner, curve)
        rate = self._rate(planner, curve, result)
        check_duration(curve.duration / rate)
        trajectory = curve.at_rate(rate)
        first = curve.states[0, 0]
        if (first != planner.start).any():
            limits = arm.plan_limits(planner.velocity_scale)
            approach = direct_move(at_rest(planner.start), first, limits, planner.validator)
            trajectory = approach.then(trajectory)
        try:
            planner.validator.check_collisions(trajectory)
        except PathBlocked as blocked:
            left = trajectory.duration - COLLISION_STEP * (len(blocked.free) - 1)
            raise self._at_time(curve.duration - rate * left, blocked) from None
        result.trajectory = trajectory
        result.q = trajectory.goal
        result.on_path = True

    def measure(self, snapshot: Snapshot) -> Measurement:
        return measure_to_end(snapshot)

    @property
    def on_path(self) -> bool:
        return True

    def _check_other_joints(self, arm: Arm) -> None:
        """A joint that is not commanded must stand still, or follow its leader."""
        given = self.given
        for name in given.joint_names:
            if name in arm.joint_names:
                continue
            joint = arm.tree.joints.get(name)
            if joint is None or not joint.movable:
                problem = unknown("joint", name, arm.joint_names)
                raise Refusal(Status.INVALID_REQUEST, f"the trajectory: {problem}")
            positions = given.column(name)
            if joint.mimic and joint.mimic.leader in given.joint_names:
                leader = given.column(joint.mimic.leader)
                misses = np.abs(positions - joint.mimic.multiplier * leader - joint.mimic.offset)
                problem = f"mimic joint {name!r} does not follow {joint.mimic.leader!r}"
            else:
                misses = np.abs(positions - arm.tree.position(joint, self.measured))
                problem = f"joint {name!r} moves, and none of the node's controllers has it"
            if misses.max() > _STILL:
                point = int(np.argmax(misses > _STILL))
                raise _at_point(point, Refusal(Status.INVALID_REQUEST, problem, Cause(joint=name)))

    def _check_start(self, arm: Arm, column: int, commanded: float) -> None:
        name = arm.joint_names[column]
        first = float(self.given.column(name)[0])
        present = self.measured.get(name, commanded)
        gaps = [first - commanded, first - present]
        if column in arm.continuous:
            gaps = [math.remainder(gap, math.tau) for gap in gaps]
        if min(map(abs, gaps)) > START_TOLERANCE:
            message = (
                f"joint {name!r} begins at {first:.4f}, but the arm has it at {commanded:.4f}; "
                f"they may differ by {START_TOLERANCE:g}. Plan again, from where the arm rests"
            )
            raise _at_point(0, Refusal(Status.TOO_FAR, message, Cause(joint=name)))

    def _auxiliary_targets(self, arm: Arm) -> dict[str, float]:
        names = [name for name in arm.joint_names[arm.n :] if name in self.given.joint_names]
        return {name: last_position(self.given, name) for name in names}

    def _check_points(self, arm: Arm, names: Sequence[str]) -> None:
        """Refuse points that ask for more than the limits allow, or that do not end at rest."""
        given = self.given
        limits = arm.limits[[arm.joint_names.index(name) for name in names]]
        columns = [given.joint_names.index(name) for name in names]
        q = given.positions[:, columns]

        def check(values: Array, allowed: Array, problem: str) -> None:
            if (is_past := np.abs(values) > allowed).any():
                point, j = np.argwhere(is_past)[0].tolist()
                message = f"joint {names[j]!r} {problem.format(values[point, j])}"
                refusal = Refusal(Status.JOINT_LIMITS, message, Cause(joint=names[j]))
                raise _at_point(point, refusal)

        # A joint may rest past a limit, and come back from there.
        inside = np.clip(q, np.minimum(limits.lower, q[0]), np.maximum(limits.upper, q[0]))
        check(q - inside, np.array(ROUNDING), "is {:+.4f} past its position limit")
        chords = np.diff(q, axis=0, prepend=q[:1]) / np.diff(given.times, prepend=-np.inf)[:, None]
        too_fast = "moves at {:.3f}, past its velocity limit"
        check(chords, _OVER_LIMIT * limits.velocity, too_fast)
        if given.velocities is not None:
            velocities = given.velocities[:, columns]
            check(velocities, _OVER_LIMIT * limits.velocity, too_fast)
            at_ends = np.full((len(q), 1), np.inf)
            at_ends[[0, -1]] = _AT_REST
            check(velocities, at_ends, "moves at {:.3f}; a trajectory must begin and end at rest")
        if given.accelerations is not None:
            too_hard = "accelerates at {:.3f}, past its acceleration limit"
            check(given.accelerations[:, columns], _OVER_LIMIT * limits.acceleration, too_hard)

    def _curve(self, planner: GoalPlanner, names: Sequence[str]) -> Trajectory:
        """The curve of all controlled joints. A continuous one is on the arm's own turn."""
        controlled = planner.arm.controlled
        named = self.given.curve(names)
        states = np.tile(at_rest(planner.start), (len(named.times), 1, 1))
        states[:, :, [controlled.joint_names.index(name) for name in names]] = named.states
        first = states[0, 0].copy()
        states[:, 0] += nearest_turn(controlled.lower, first, planner.start) - first
        lowest = np.minimum(controlled.lower, planner.start)
        highest = np.maximum(controlled.upper, planner.start)
        states[:, 0] = np.clip(states[:, 0], lowest, highest)
        return Trajectory(named.times, states)

    def _check_positions(self, planner: GoalPlanner, curve: Trajectory) -> None:
        """Refuse a curve that passes a position limit between two points."""
        envelope = planner.handover.envelope(1.0)
        low = np.full_like(envelope.low, -np.inf)
        high = np.full_like(envelope.high, np.inf)
        low[0] = np.minimum(envelope.low[0], planner.start)
        high[0] = np.maximum(envelope.high[0], planner.start)
        positions_only = replace(envelope, low=low, high=high)

        def refusal_up_to(point: int) -> Refusal | None:
            planner.checkpoint()
            part = Trajectory(curve.times[: point + 1], curve.states[: point + 1])
            try:
                planner.validator.check_within(part, positions_only)
            except Refusal as refusal:
                return refusal
            return None

        count = len(curve.times)
        if refusal := refusal_up_to(count - 1):
            point = bisect_left(range(count), True, lo=1, key=lambda i: bool(refusal_up_to(i)))
            raise self._at_time(curve.times[point - 1], refusal_up_to(point) or refusal)

    def _rate(self, planner: GoalPlanner, curve: Trajectory, result: PlanResult) -> float:
        """The share of its speed at which the curve uses no more of the limits than our paths."""
        arm = planner.arm
        limits = path_limits(arm.controlled_limits.for_brakes().scaled(planner.velocity_scale))
        excess = usage(curve, limits) ** (1 / np.c_[[1.0, 2.0, 3.0]])
        order, segment = np.unravel_index(excess.argmax(), excess.shape)
        rate = 1 / max(float(excess.max()), 1.0)
        reason = f"the joints' {JOINT_LIMITS[order]} limits"
        if rate < _SLOWEST_RATE:
            message = (
                f"the curve to the next point is far past {reason}; do the velocities and "
                "accelerations agree with the positions and times?"
            )
            raise self._at_time(curve.times.item(segment), Refusal(Status.JOINT_LIMITS, message))
        if cap := planner.validator.max_tool_speed:
            times = np.union1d(curve.times, np.linspace(0, curve.duration, 1000))
            parts = (curve.sample(times[rows]) for rows in batches(len(times)))
            if (top := max(map(planner.validator.top_tool_speed, parts))) * rate > cap:
                rate = cap / top
                reason = "max_tool_speed"
        if rate < _NOTICEABLE_RATE:
            result.remark(f"it runs at {rate:.0%} of its speed, for {reason}")
        return rate

    def _at_time(self, time: float, refusal: Refusal) -> Refusal:
        """Name the last point up to this time from the first."""
        times = self.given.times - self.given.times[0]
        return _at_point(max(int(times.searchsorted(time, "right")) - 1, 0), refusal, "after point")


def measure_to_end(snapshot: Snapshot) -> Measurement:
    """Measure a goal that has arrived when the arm is at the end of its trajectory."""
    errors = snapshot.errors_to_end(snapshot.arm.chains)
    trajectory = snapshot.result.trajectory
    return Measurement(
        errors=errors,
        to_end=errors,
        joint_names=snapshot.arm.controlled.joint_names,
        share_done=(snapshot.path_time or 0.0) / trajectory.duration if trajectory else 0.0,
    )


def last_position(given: GivenTrajectory, name: str) -> float:
    """The target of a joint that moves by itself, such as a gripper's. It must not turn back."""
    positions = given.column(name)
    forward = positions if positions[-1] >= positions[0] else -positions
    if (turns_back := np.maximum.accumulate(forward) - forward > _STILL).any():
        message = f"joint {name!r} turns back, but can only be sent to its last position"
        refusal = Refusal(Status.INVALID_REQUEST, message, Cause(joint=name))
        raise _at_point(int(turns_back.argmax()), refusal)
    return float(positions[-1])


def _at_point(point: int, refusal: Refusal, where: str = "point") -> Refusal:
    cause = replace(refusal.cause, waypoint=point)
    return Refusal(refusal.status, f"{where} {point}: {refusal.message}", cause)
