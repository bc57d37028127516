"""From a goal to a trajectory. Nothing here changes any state, so it may run on a worker."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice

import numpy as np

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.model.poses import Array
from ik_node.motion.goals.path_goals import PathGoals
from ik_node.motion.goals.playback import Playback
from ik_node.motion.goals.requests import IKRequest, MotionRequest, PathRequest, PlanResult
from ik_node.motion.stop import plan_brake
from ik_node.planning.direct import check_travel, nearest_turn
from ik_node.planning.goal_solutions import DESCENT_STEPS, GoalSolutions
from ik_node.planning.joint_limits import checked_positions
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK
from ik_node.trajectory import timing
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import PathBlocked, TrajectoryValidator

_MOST_TRIED = 16  # solutions, if the path to the first is blocked


class _NeedsRest(Refusal):
    """From this moving start, the way to the goal would pass a limit, or needs a detour."""


class _NoDetour(Refusal):
    """Nor does an approximate move help."""


class GoalPlanner:
    """Plans one request from one handover."""

    def __init__(
        self,
        request: MotionRequest,
        start: Handover,
        validator: TrajectoryValidator,
        settings: MotionSettings,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        """Long work calls `checkpoint` often, which may raise to end it."""
        self._request, self.handover, self._validator = request, start, validator
        self._arm, self._start = start.arm, start.state
        self.velocity_scale = request.velocity_scale or settings.velocity_scale
        self._paths = PathGoals.of(request, self._arm, settings, checkpoint)
        self._limits, self._max_travel = self._paths.limits.with_headroom(), self._paths.max_travel
        self._revision, self._goes_around = (
            validator.scene_revision(),
            settings.plan_around_obstacles,
        )

    def solve(self, pose: IKRequest) -> PlanResult:
        try:
            return pose.solve(self._start[0, self._arm.columns_of(pose.chain)])
        except Refusal as refusal:
            return PlanResult().refuse(refusal)

    def must_search(self, pose: IKRequest, solved: PlanResult) -> bool:
        """Whether `plan` will look for a better solution than this, which takes a while."""
        if solved.q is None or solved.status is not Status.OK or pose.seed or pose.own_mode:
            return False
        return not self._solutions_of(pose).is_ideal(solved.q)

    def plan(self, solved: PlanResult | None = None) -> PlanResult:
        """Take over on the fly, or else brake first, as a line or a path always does.

        `solved` is what `solve` gave for the request's pose, if it has been called.
        """
        if not (self._request.on_path and self._start[1:].any()):
            with contextlib.suppress(_NeedsRest):
                return self._plan(solved)
        plan = plan_brake(self.handover, self._validator, self._request.on_path)
        brake = (plan.trajectory if plan else self.handover.remaining).of(slice(self._arm.n))
        self._start = brake.states[-1]
        result = self._plan(solved)
        try:
            self._validator.check_collisions(brake)
        except Refusal as refusal:
            return result.refuse(refusal)
        result.trajectory = result.trajectory and brake.then(result.trajectory)
        result.waypoint_times = result.waypoint_times + brake.duration
        return result

    def command(self, result: PlanResult) -> Plan:
        """What to send first for the result of `plan`."""
        assert result.trajectory
        whole = result.trajectory, self.velocity_scale, self._revision
        if not result.on_path:
            return Plan(*whole, auxiliary=result.auxiliary)
        result.playback = Playback(*whole, self._validator)
        return replace(result.playback.first(self.handover), auxiliary=result.auxiliary)

    def direct(self, q: Array) -> Trajectory:
        self._check_travel(q)
        trajectory = self._validator.within_tool_speed(
            partial(timing.move, self._start, q), self._limits
        )
        if self._start[1:].any():
            try:
                envelope = self.handover.envelope(self.velocity_scale, self._arm.n)
                self._validator.check_limits(trajectory, envelope)
                self._validator.check_tool_speed(trajectory)
            except Refusal as refusal:
                raise _NeedsRest(refusal.status, refusal.message) from None
        self._validator.check_collisions(trajectory)
        return trajectory

    def _plan(self, solved: PlanResult | None) -> PlanResult:
        goal, result = self._request.goal, PlanResult()
        try:
            if isinstance(goal, PathRequest):
                self._paths.path(result, goal, self._start[0])
            elif not isinstance(goal, IKRequest):
                result.q, result.auxiliary = self._joint_goal(goal)
                self._to_any(result, iter([result.q]))
            elif self._request.straight_line:
                self._paths.line(result, goal, self._start[0], self._request.allow_approximate)
                assert result.trajectory
                self._validator.check_collisions(result.trajectory)
            else:
                result = replace(solved or self.solve(goal))
                self._to_pose(result, goal)
        except _NeedsRest:
            raise
        except Refusal as refusal:
            result.refuse(refusal)
        return result

    def _joint_goal(self, joints: Mapping[str, float]) -> tuple[Array, dict[str, float]]:
        """The controlled joints, and the auxiliary ones that it names."""
        arm, present = (
            self._arm,
            np.append(self._start[0], self.handover.remaining.goal[self._arm.n :]),
        )
        joints = checked_positions(joints, arm.joints, "commanded joint")
        q = np.array([joints.get(*pair) for pair in zip(arm.joint_names, present, strict=True)])
        q = nearest_turn(arm.limits.lower, q, present)
        check_travel(arm.joints[arm.n :], present[arm.n :], q[arm.n :], self._max_travel)
        others = zip(arm.joint_names[arm.n :], q[arm.n :].tolist(), strict=True)
        return q[: arm.n], {name: value for name, value in others if name in joints}

    def _to_pose(self, result: PlanResult, pose: IKRequest) -> None:
        joints = self._arm.columns_of(pose.chain)
        present = self._start[0, joints]
        try:
            if result.q is None or result.status is not Status.OK:
                raise Refusal(result.status, result.message)
            if not pose.seed:
                self._check_not_past_limit(pose, present, result.q)
            self._to_solution(result, pose, result.q)
            assert result.trajectory
        except (PathBlocked, _NeedsRest, _NoDetour):
            raise
        except Refusal as refusal:
            if not self._request.allow_approximate:
                raise
            descent = DifferentialIK(pose.chain).descend(
                pose.target, present, pose.pose_tolerance, present, DESCENT_STEPS
            )
            if descent.too_far:
                raise Refusal(refusal.status, f"{refusal}; too far to go towards") from None
            result.trajectory = self.direct(self._whole(descent.q, joints))
            result.status, result.message = Status.OK, "solved"
            if descent.status is not Status.OK:
                result.status = refusal.status
                result.message = f"{refusal}; going as near as it can"
        result.q = result.trajectory.goal[joints]

    def _check_not_past_limit(self, pose: IKRequest, present: Array, solution: Array) -> None:
        """An arm past a limit is at a pose that only another branch reaches within the limits.
        Nobody who asks for a pose near there expects a swing to that branch."""
        chain = pose.chain
        inside = np.clip(present, chain.lower, chain.upper)
        if (inside == present).all():
            return
        descent = DifferentialIK(chain).descend(
            pose.target, present, pose.pose_tolerance, steps=DESCENT_STEPS
        )
        pinned = (inside != present) & (descent.q == inside) & (solution != inside)
        if descent.status is not Status.OK and pinned.any():
            joint = int(pinned.argmax())
            raise Refusal(
                Status.JOINT_LIMITS,
                f"joint {chain.joint_names[joint]!r} is at {present[joint]:.3f}, past its limit of "
                f"{inside[joint]:g}, and the pose would keep it there; move it back inside first",
            )

    def _to_solution(self, result: PlanResult, pose: IKRequest, solved: Array) -> None:
        """To the best solution that the arm can get to. `solved` is the solver's answer."""
        joints = self._arm.columns_of(pose.chain)
        present = self._start[0, joints]
        scene = self._arm.scene
        solutions = self._solutions_of(pose)

        def to_any(candidates: Iterator[Array]) -> None:
            self._to_any(result, (self._whole(q, joints) for q in islice(candidates, _MOST_TRIED)))

        if pose.seed or pose.own_mode:
            to_any(chain([solved], pose.all_solutions(present)))
        else:
            ordered = solutions.best_first(solved, pose.all_solutions(present))
            groups = (group for _, group in groupby(ordered, key=solutions.keeps_branch))
            try:
                to_any(next(groups))
            except (PathBlocked, _NoDetour) as blocked:
                # A change of branch sweeps far, so a blocked path is a reason for one only in a
                # cell that has been described.
                described = scene and len(scene.obstacles) > len(scene.attached)
                if not described or (others := next(groups, None)) is None:
                    raise
                try:
                    to_any(others)
                except _NeedsRest:
                    raise
                except Refusal:
                    raise blocked from None
        assert result.trajectory
        if not solutions.keeps_branch(result.trajectory.goal[joints]):
            result.remark("the arm changes its branch")

    def _solutions_of(self, pose: IKRequest) -> GoalSolutions:
        present = self._start[0, self._arm.columns_of(pose.chain)]
        return GoalSolutions(
            pose.chain, present, pose.target, pose.pose_tolerance, self._arm.scene, self._max_travel
        )

    def _to_any(self, result: PlanResult, goals: Iterator[Array]) -> None:
        """Directly to the first; else by a detour if that is allowed, or directly to another."""
        try:
            result.trajectory = self.direct(first := next(goals))
        except PathBlocked as blocked:
            if self._goes_around:
                if self._start[1:].any():
                    raise _NeedsRest(blocked.status, blocked.message) from None
                self._detour(result, [first, *goals])
                return
            for q in goals:
                with contextlib.suppress(Refusal):
                    result.trajectory = self.direct(q)
                    return
            raise

    def _detour(self, result: PlanResult, goals: list[Array]) -> None:
        try:
            self._paths.detour(result, goals, self._start[0])
        except Refusal as refusal:
            raise _NoDetour(refusal.status, refusal.message) from None
        assert result.trajectory
        self._validator.check_collisions(result.trajectory)

    def _check_travel(self, q: Array) -> None:
        check_travel(self._arm.joints[: self._arm.n], self._start[0], q, self._max_travel)

    def _whole(self, q: Array, joints: list[int]) -> Array:
        whole = self._start[0].copy()
        whole[joints] = q
        return nearest_turn(self._arm.controlled.lower, whole, self._start[0])
