"""A goal that leads the tool through waypoints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.errors import RequestError
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.motion.goals.goal import Goal, MotionRequest
from ik_node.motion.goals.measurement import Measurement, Snapshot
from ik_node.motion.goals.paths import Paths, time_path
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.goals.planner import GoalPlanner
from ik_node.motion.outcome import Outcome
from ik_node.planning.path_planner import PATH_TOLERANCE
from ik_node.planning.waypoint import FREE, JOINT, Leg
from ik_node.refusal import Interrupted, Refusal, checkpoint_of
from ik_node.status import Status


@dataclass(frozen=True, eq=False)
class PathGoal(Goal):
    """Move a chain's tool through waypoints. A path that is sent again begins again.

    A waypoint of joint values may name any controlled joint.
    """

    chain: Chain
    legs: Sequence[Leg]
    tolerance: float = PATH_TOLERANCE

    def plan(self, planner: GoalPlanner, result: PlanResult) -> None:
        self.plan_from(planner.start, planner.paths, result)

    def plan_from(
        self, start: Array, paths: Paths, result: PlanResult, partial: bool = False
    ) -> None:
        """Plan from any start. With `partial`, time a path that fails as far as it goes."""
        path_planner = replace(paths.planner(self.chain), tolerance=self.tolerance)
        paths.timing.check_before_planning(path_planner, self.legs)
        try:
            path = paths.plan_legs(result, path_planner, start, self.legs)
        except RequestError as error:
            raise Refusal(Status.INVALID_REQUEST, str(error), error.cause) from None
        result.fraction = path.fraction
        if not (path.success or partial):
            raise Refusal(path.status, path.message, path.cause)
        timed = time_path(result, paths.timing, path)
        result.q = timed.q[-1]
        result.waypoint_times = timed.waypoint_times
        result.outcome = Outcome(Status.OK, timed.message) if path.success else Outcome.of(path)

    def measure(self, snapshot: Snapshot) -> Measurement:
        to_end = snapshot.errors_to_end([self.chain])
        errors = to_end
        if self.target is not None:
            errors = snapshot.errors_to_pose(self.chain, self.target)
        share_done = 0.0
        waypoint = 0
        trajectory = snapshot.result.trajectory
        if trajectory and snapshot.path_time is not None:
            share_done = snapshot.path_time / trajectory.duration
            waypoint = self._waypoint_at(snapshot.path_time, snapshot.result.waypoint_times)
        return Measurement(
            errors=errors,
            to_end=to_end,
            joint_names=self.chain.joint_names,
            share_done=share_done,
            oriented=self.legs[-1].tolerance.orients,
            waypoint=waypoint,
        )

    def remaining(self, snapshot: Snapshot, settings: MotionSettings) -> Goal | None:
        """Return the path from the present leg on, if that leg may go around obstacles."""
        index = snapshot.waypoint
        leg = self.legs[index]
        if leg.kind != FREE:
            return None
        if isinstance(leg.target, dict):
            # Joints that the waypoint does not name must not stay where the brake leaves them.
            planned = snapshot.planned_joints(snapshot.result.waypoint_times[index])
            leg = replace(leg, target=planned | leg.target)
        # The passed waypoints become empty moves, so that the others keep their indices.
        passed = [Leg(each.index, {}, each.tolerance, JOINT) for each in self.legs[:index]]
        return replace(self, legs=[*passed, leg, *self.legs[index + 1 :]])

    @property
    def on_path(self) -> bool:
        return True

    @property
    def target(self) -> Array | None:
        target = self.legs[-1].target
        return None if isinstance(target, dict) else target

    def _waypoint_at(self, time: float, waypoint_times: Array) -> int:
        """The waypoint that the tool is heading for, or dwells at, at this time of the path."""
        reached = int(waypoint_times.searchsorted(time, side="right"))
        if reached and time < waypoint_times[reached - 1] + self.legs[reached - 1].dwell:
            reached -= 1
        return min(reached, len(waypoint_times) - 1)


def plan_only(
    request: MotionRequest,
    arm: Arm,
    start: Array,
    settings: MotionSettings,
    wanted: Callable[[], None],
    partial: bool = False,
) -> PlanResult:
    """Plan a path from any start, with no effect on the arm. `wanted` may raise a Refusal."""
    assert isinstance(request.goal, PathGoal)
    result = PlanResult()
    paths = Paths.of(request, arm, settings, checkpoint_of(wanted))
    try:
        request.goal.plan_from(start, paths, result, partial)
        result.report_binding_limit()
    except Interrupted as interrupted:
        result.refuse(interrupted.refusal)
    except Refusal as refusal:
        result.refuse(refusal)
    return result
