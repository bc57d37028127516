"""From a goal to a trajectory. Nothing here changes any state, so it may run on a worker."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import replace

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, Plan
from ik_node.model.poses import Array
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.paths import Paths
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.goals.playback import Playback
from ik_node.motion.stop import plan_brake
from ik_node.planning.checkpoints import interruptible
from ik_node.planning.direct import check_travel
from ik_node.refusal import Refusal
from ik_node.trajectory.binding import binding_limit
from ik_node.trajectory.direct_move import direct_move
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import PathBlocked, TrajectoryValidator


class NeedsRest(Refusal):
    """The goal cannot be planned from a moving start. The planner then brakes first."""


class NoDetour(Refusal):
    """The direct path is blocked, and no detour was found."""


class GoalPlanner:
    """Plans one request from one handover, and offers the goal the moves that it can build on.

    Attributes:
        checkpoints: What `checkpoint` calls.
        max_travel: How far a joint may move, in rad or m.
        paths: The path planner and the timing, for a goal that is planned from rest.
    """

    def __init__(
        self,
        request: MotionRequest,
        arm: Arm,
        handover: Handover,
        validator: TrajectoryValidator,
        settings: MotionSettings,
    ) -> None:
        self.handover = handover
        self.arm = arm
        self.validator = validator
        self.checkpoints: list[Callable[[], None]] = []
        self.allow_approximate = request.allow_approximate
        self.velocity_scale = request.velocity_scale or settings.velocity_scale
        self.max_travel = request.max_joint_travel or settings.max_joint_travel
        self.paths = Paths.of(request, self.arm, settings, self.checkpoint)
        self._goal = request.goal
        self._state = handover.state
        self._may_detour = settings.plan_around_obstacles
        self._scene_revision = validator.scene_revision()

    # For the dispatcher

    def plan(self, found: PlanResult) -> PlanResult:
        """Plan to take over in motion, or else to brake first. `found` is the search's result."""
        if not (self._goal.on_path and self._moving):
            with contextlib.suppress(NeedsRest):
                return self._plan_goal(found)
        plan = plan_brake(self.handover, self.validator, self._goal.on_path)
        brake = (plan.trajectory if plan else self.handover.remaining).of(slice(self.arm.n))
        self._state = brake.states[-1]
        result = self._plan_goal(found)
        try:
            self.validator.check_collisions(brake)
        except Refusal as refusal:
            return result.refuse(refusal)
        if result.trajectory:
            result.trajectory = brake.then(result.trajectory)
        result.waypoint_times = result.waypoint_times + brake.duration
        return result

    def first_command(self, result: PlanResult) -> Plan:
        """Return what to send for a result of `plan`. A long path is sent in parts."""
        assert result.trajectory
        if result.on_path:
            result.playback = Playback(
                result.trajectory, self.velocity_scale, self._scene_revision, self.validator
            )
            plan = result.playback.first(self.handover)
        else:
            plan = Plan(result.trajectory, self.velocity_scale, self._scene_revision)
        return replace(plan, auxiliary=result.auxiliary)

    # For the goals

    @property
    def start(self) -> Array:
        """The positions of the controlled joints at which the goal's trajectory must begin."""
        start: Array = self._state[0]
        return start

    def checkpoint(self) -> None:
        """Let other workers run, and raise if the plan is no longer wanted. Call it often."""
        for checkpoint in self.checkpoints:
            checkpoint()

    def direct(self, q: Array) -> Trajectory:
        """Return the checked, direct move of the controlled joints to `q`, or raise a Refusal."""
        self.checkpoint()
        arm = self.arm
        check_travel(arm.joints[: arm.n], self.start, q, self.max_travel)
        limits = arm.plan_limits(self.velocity_scale)
        trajectory = direct_move(self._state, q, limits, self.validator)
        if self._moving:
            try:
                envelope = self.handover.envelope(self.velocity_scale)
                self.validator.check_limits(trajectory, envelope)
                self.validator.check_tool_speed(trajectory)
            except Refusal as refusal:
                raise NeedsRest(refusal.status, refusal.message, refusal.cause) from None
        self.validator.check_collisions(trajectory)
        return trajectory

    def move_to_any(self, result: PlanResult, candidates: Iterable[Array]) -> None:
        """Plan the direct move to the first of these joint configurations, or raise a Refusal.

        If that is blocked, plan a detour to any of them. If detours are off, try the others.
        """
        others = iter(candidates)
        first = next(others)
        try:
            result.trajectory = self.direct(first)
        except PathBlocked as blocked:
            if self._may_detour:
                if self._moving:
                    raise NeedsRest(blocked.status, blocked.message, blocked.cause) from None
                self._detour(result, [first, *others])
                return
            for q in others:
                with contextlib.suppress(Refusal):
                    result.trajectory = self.direct(q)
                    return
            raise

    @property
    def _moving(self) -> bool:
        return bool(self._state[1:].any())

    def _plan_goal(self, found: PlanResult) -> PlanResult:
        result = replace(found)
        try:
            with interruptible(self.checkpoint):
                self._goal.plan(self, result)
        except NeedsRest:
            raise
        except Refusal as refusal:
            return result.refuse(refusal)
        if result.trajectory and not result.on_path:  # the timing of a path has found its own
            result.binding_limit = binding_limit(
                result.trajectory,
                self.arm.controlled,
                self.paths.limits,
                self.validator.chains,
                self.validator.max_tool_speed,
            )
        result.report_binding_limit()
        return result

    def _detour(self, result: PlanResult, goals: list[Array]) -> None:
        try:
            self.paths.detour(result, goals, self.start)
        except Refusal as refusal:
            raise NoDetour(refusal.status, refusal.message, refusal.cause) from None
        assert result.trajectory
        self.validator.check_collisions(result.trajectory)
