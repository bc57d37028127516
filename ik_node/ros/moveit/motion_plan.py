"""What a MotionPlanRequest asks of the path planner, and the goal that executes such a plan."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ik_node.collision.scene.scene import Scene, checker_of
from ik_node.config.motion_settings import MotionSettings
from ik_node.config.node_settings import NodeSettings
from ik_node.model.chain import Chain
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.model.semantics import Group
from ik_node.motion.goals.given_trajectory import GivenTrajectory
from ik_node.motion.goals.goal import Goal
from ik_node.motion.goals.measurement import Measurement, Snapshot
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.goals.planner import GoalPlanner
from ik_node.motion.goals.trajectory_goal import START_TOLERANCE, TrajectoryGoal, measure_to_end
from ik_node.planning.checkpoints import interruptible
from ik_node.planning.detour import collision
from ik_node.planning.path_planner import PathPlanner
from ik_node.planning.waypoint import FREE, JOINT, Leg
from ik_node.planning.waypoint_path import WaypointPath, details_of
from ik_node.refusal import Checkpoint, Refusal
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal, refused_as
from ik_node.ros.moveit.constraints import Conditions, empty_scene
from ik_node.ros.moveit.goal_states import GoalStates
from ik_node.ros.moveit.model import RobotModel, RobotState, joint_group
from ik_node.solver.tolerance import parse_tolerance
from ik_node.status import Status
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.path_timing import PathTiming, trajectory_of

MAX_ALTERNATIVES = 32  # of a goal, counting each region of a position

_MOST_GOAL_STATES = 16  # of each alternative
_STILL = 1e-3  # rad or m
_NO_POSE = parse_tolerance(1.0, 1.0)  # the tolerance of a leg whose target is joint values


class GroupPlan(NamedTuple):
    start: RobotState
    trajectory: GivenTrajectory  # of the group's joints
    planning_time: float  # s


@dataclass(frozen=True, eq=False)
class MotionProblem:
    """A MotionPlanRequest without its start.

    Attributes:
        model: The robot.
        settings: The node's parameters.
        group: The joints to move.
        goals: The alternatives, of which one must hold at the end.
        path: What must hold all the way.
        timeout: For the search, in s.
        velocity_scale: The share of the velocity limits. None means the node's.
        acceleration_scale: The same for the accelerations.
        tool_speed: A link and its top speed in m/s, beside `max_tool_speed`.
        may_detour: False allows only the direct path.
    """

    model: RobotModel
    settings: NodeSettings
    group: Group
    goals: Sequence[Conditions]
    path: Conditions = field(default_factory=Conditions)
    timeout: float = 1.0
    velocity_scale: float | None = None
    acceleration_scale: float | None = None
    tool_speed: tuple[str, float] | None = None
    may_detour: bool = True

    def plan(self, state: RobotState, scene: Scene | None, checkpoint: Checkpoint) -> GroupPlan:
        """Plan from a state, in a scene that has the robot in that state. Raises MoveItRefusal."""
        began = time.monotonic()
        tree = self.model.tree
        joints = [tree.joints[name] for name in self.group.joint_names]
        start = self._start(joints, state)
        state = {**state, **dict(zip(self.group.joint_names, start.tolist(), strict=True))}
        scene, joints = self.path.imposed(tree, scene, joints, state)
        scene = scene or empty_scene(tree, state)
        # A program that was written for MoveIt expects no such limit, unless someone has set one.
        is_set = self.settings.max_joint_travel != MotionSettings.max_joint_travel
        planner = PathPlanner(
            chain=self._main_chain(state),
            joints=joints,
            scene=scene,
            max_travel=self.settings.max_joint_travel if is_set else np.inf,
            timeout=self.timeout,
            checkpoint=checkpoint,
        )
        with interruptible(checkpoint):
            ends = self._ends(joints, state, scene, deadline=began + self.timeout)
            path = self._path(planner, start, ends)
        with refused_as(ErrorCode.PLANNING_FAILED):
            timed = self._timing(joints, state, checkpoint).timed(path)
        trajectory = trajectory_of(timed).on_nanoseconds()
        given = GivenTrajectory.of(self.group.joint_names, trajectory)
        return GroupPlan(state, given, planning_time=time.monotonic() - began)

    def _start(self, joints: Sequence[Joint], state: RobotState) -> Array:
        """A real joint may rest a little past its limit."""
        start = []
        for joint in joints:
            position = state[joint.name]
            start.append(min(max(position, joint.lower), joint.upper))
            if abs(start[-1] - position) > START_TOLERANCE:
                raise MoveItRefusal(
                    ErrorCode.START_STATE_INVALID,
                    f"the start has joint {joint.name!r} at {position:g}, but it goes from "
                    f"{joint.lower:g} to {joint.upper:g}",
                )
        return np.array(start)

    def _ends(
        self, joints: Sequence[Joint], state: RobotState, scene: Scene, deadline: float
    ) -> Iterator[Array]:
        """Yield the configurations of all alternatives, or raise why the first has none."""
        start = np.array([state[joint.name] for joint in joints])
        # Noise in a gripper's position must not make it a part of the motion.
        controlled = self.model.arm.controlled.joint_names
        is_other = np.array([joint.name not in controlled for joint in joints])
        noise = _STILL * is_other * (not is_other.all())
        refusals = []
        found = False
        for goal in (one for each in self.goals for one in each.alternatives()):
            states = GoalStates(self.model, self.group, joints, state, scene, goal, deadline)
            try:
                for q in islice(states, _MOST_GOAL_STATES):
                    found = True
                    yield np.where(np.abs(q - start) < noise, start, q)
            except Refusal as refusal:
                refusals.append(refusal)
        if not found:
            raise refusals[0]

    def _path(self, planner: PathPlanner, start: Array, ends: Iterator[Array]) -> WaypointPath:
        """The direct path to the best end, or else a detour to any."""
        best = next(ends)
        target = dict(zip(self.group.joint_names, best.tolist(), strict=True))
        leg = Leg(0, target, _NO_POSE, JOINT)
        with suppress(Refusal):
            planner.check.check_direct(start, best)
            if (path := planner.plan(start, [leg])).success:
                return path
        if self.may_detour:
            leg = replace(leg, kind=FREE, detour_goals=[best, *ends])
        path = planner.plan(start, [leg])
        if (failure := details_of(path).failure) is None:
            return path
        assert planner.scene
        checker = checker_of(planner.scene, joint_group(planner.joints))
        if failure.status is Status.IN_COLLISION and collision(checker, start, "the start"):
            raise MoveItRefusal(ErrorCode.START_STATE_IN_COLLISION, str(failure))
        raise MoveItRefusal(ErrorCode.PLANNING_FAILED, str(failure))

    def _main_chain(self, state: RobotState) -> Chain:
        """The chain that a detour moves first, and whose tool measures the blends."""
        names = self.group.joint_names
        chains = [each for each in self.model.arm.chains if set(each.joint_names) <= set(names)]
        if not chains:
            for link in (*self.group.tips, self.model.tree.joints[names[-1]].child):
                with suppress(MoveItRefusal):  # the group does not move that link
                    chains.append(self.model.chain(self.group, link, state))
        return max(chains, key=lambda chain: len(chain.joint_names))

    def _timing(
        self, joints: Sequence[Joint], state: RobotState, checkpoint: Checkpoint
    ) -> PathTiming:
        arm = self.model.arm
        settings = self.settings
        limits = Limits.of(
            joints,
            settings.max_acceleration,
            settings.max_jerk,
            arm.file.joints,
            self.acceleration_scale or float(arm.limits.acceleration_scale[0]),
        )
        cap = settings.max_tool_speed
        names = set(self.group.joint_names)
        capped = [chain for chain in arm.chains if cap and names.issuperset(chain.joint_names)]
        if self.tool_speed:
            link, speed = self.tool_speed
            capped.append(self.model.chain(self.group, link, state))
            cap = min(cap or speed, speed)
        return PathTiming(
            limits=limits.scaled(self.velocity_scale or settings.velocity_scale),
            capped=capped,
            max_tool_speed=cap,
            checkpoint=checkpoint,
        )


@dataclass(frozen=True, eq=False)
class PlanAndFollow(Goal):
    """Plan from where the arm is, or where it comes to rest, and follow that plan.

    Attributes:
        make_plan: Plans from the commanded positions of the arm's joints.
        replan_delay: How long to wait before planning again, in s. With None a new obstacle ends
            the goal.
        not_before: The monotonic time until which this plan waits.
    """

    make_plan: Callable[[RobotState, Checkpoint], GroupPlan]
    replan_delay: float | None = None
    not_before: float = 0.0

    def plan(self, planner: GoalPlanner, result: PlanResult) -> None:
        while time.monotonic() < self.not_before:
            planner.checkpoint()
            time.sleep(0.003)
        arm = planner.arm
        commanded = np.append(planner.start, planner.handover.remaining.goal[arm.n :])
        positions = dict(zip(arm.joint_names, commanded.tolist(), strict=True))
        plan = self.make_plan(positions, planner.checkpoint)
        TrajectoryGoal(plan.trajectory, plan.start).plan(planner, result)

    def measure(self, snapshot: Snapshot) -> Measurement:
        return measure_to_end(snapshot)

    def remaining(self, snapshot: Snapshot, settings: MotionSettings) -> Goal | None:
        if self.replan_delay is None:
            return None
        return replace(self, not_before=time.monotonic() + self.replan_delay)

    @property
    def on_path(self) -> bool:
        return True
