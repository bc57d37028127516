"""A goal for a pose, which the arm reaches by a move in joint space."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby, islice

import numpy as np

from ik_node.cause import Cause
from ik_node.config.motion_settings import MotionSettings
from ik_node.model.poses import Array
from ik_node.motion.goals.goal import Goal
from ik_node.motion.goals.ik_request import IKRequest
from ik_node.motion.goals.measurement import Measurement, Snapshot
from ik_node.motion.goals.plan_result import SOLVED, PlanResult
from ik_node.motion.goals.planner import GoalPlanner, NeedsRest, NoDetour
from ik_node.motion.outcome import Outcome
from ik_node.planning.direct import nearest_turn
from ik_node.planning.goal_solutions import DESCENT_STEPS, GoalSolutions
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK
from ik_node.trajectory.validator import PathBlocked

_MOST_TRIED = 16  # solutions, if the path to the first is blocked


@dataclass(frozen=True, eq=False)
class PoseGoal(Goal):
    """Move the tool to the pose, by the solution that docs/motion.md prefers."""

    pose: IKRequest

    def search(self, planner: GoalPlanner) -> Callable[[], PlanResult]:
        return partial(self.pose.solve, self._present(planner), planner.checkpoint)

    def needs_worker(self, planner: GoalPlanner, found: PlanResult) -> bool:
        """Whether `plan` will look for a better solution than the one that was found."""
        if found.q is None or not found.outcome.ok or self._takes_solver_answer:
            return False
        return not self._solutions(planner).is_ideal(found.q)

    def plan(self, planner: GoalPlanner, result: PlanResult) -> None:
        try:
            if result.q is None or not result.outcome.ok:
                raise result.outcome.as_refusal()
            if not self.pose.seed:
                self._check_not_past_limit(planner, result.q)
            self._plan_to_solution(planner, result, result.q)
        except (PathBlocked, NeedsRest, NoDetour):
            raise  # an approximate move would not help
        except Refusal as refusal:
            if not planner.allow_approximate:
                raise
            self._plan_approximate(planner, result, Outcome.of(refusal))
        assert result.trajectory
        result.q = result.trajectory.goal[planner.arm.columns_of(self.pose.chain)]

    def measure(self, snapshot: Snapshot) -> Measurement:
        return Measurement(
            errors=snapshot.errors_to_pose(self.pose.chain, self.pose.target),
            to_end=snapshot.errors_to_end([self.pose.chain]),
            joint_names=self.pose.chain.joint_names,
            share_done=snapshot.share_of_distance(),
            oriented=self.pose.pose_tolerance.orients,
        )

    def remaining(self, snapshot: Snapshot, settings: MotionSettings) -> Goal | None:
        return self if settings.plan_around_obstacles else None

    def key(self) -> object:
        return self.pose.key()

    @property
    def target(self) -> Array:
        return self.pose.target

    @property
    def timeout(self) -> float | None:
        return self.pose.timeout

    @property
    def _takes_solver_answer(self) -> bool:
        return bool(self.pose.seed) or self.pose.own_mode

    def _plan_to_solution(self, planner: GoalPlanner, result: PlanResult, solved: Array) -> None:
        """Plan to the best solution that the arm can reach. `solved` is the solver's answer."""
        solutions = self._solutions(planner)
        others = self.pose.all_solutions(self._present(planner), planner.checkpoint)
        if self._takes_solver_answer:
            self._plan_to_any(planner, result, chain([solved], others))
        else:
            ordered = solutions.best_first(solved, others)
            groups = (group for _, group in groupby(ordered, key=solutions.keeps_branch))
            try:
                self._plan_to_any(planner, result, next(groups))
            except (PathBlocked, NoDetour) as blocked:
                # A change of branch sweeps far, so try one only if the cell has been described.
                scene = planner.arm.scene
                described = scene and len(scene.obstacles) > len(scene.attached)
                if not described or (other_branches := next(groups, None)) is None:
                    raise
                try:
                    self._plan_to_any(planner, result, other_branches)
                except NeedsRest:
                    raise
                except Refusal:
                    raise blocked from None
        assert result.trajectory
        end = result.trajectory.goal[planner.arm.columns_of(self.pose.chain)]
        if not solutions.keeps_branch(end):
            result.remark("the arm changes its branch")

    def _plan_to_any(
        self, planner: GoalPlanner, result: PlanResult, solutions: Iterable[Array]
    ) -> None:
        tried = islice(solutions, _MOST_TRIED)
        planner.move_to_any(result, (self._all_joints(planner, q) for q in tried))

    def _plan_approximate(self, planner: GoalPlanner, result: PlanResult, failure: Outcome) -> None:
        """Plan to the configuration on the arm's branch that comes nearest to the pose."""
        pose = self.pose
        present = self._present(planner)
        descent = DifferentialIK(pose.chain).descend(
            pose.target, present, pose.pose_tolerance, present, DESCENT_STEPS
        )
        if descent.too_far:
            raise failure.extended("; too far to go towards").as_refusal()
        result.trajectory = planner.direct(self._all_joints(planner, descent.q))
        if descent.status is Status.OK:
            result.outcome = SOLVED
        else:
            result.outcome = failure.extended("; going as near as it can")

    def _check_not_past_limit(self, planner: GoalPlanner, solution: Array) -> None:
        """Refuse a pose that would keep a joint past its limit, where it is now.

        Only another branch reaches such a pose within the limits. Nobody who asks for a pose near
        the tool expects a swing to that branch.
        """
        pose = self.pose
        present = self._present(planner)
        inside = np.clip(present, pose.chain.lower, pose.chain.upper)
        if (inside == present).all():
            return
        descent = DifferentialIK(pose.chain).descend(
            pose.target, present, pose.pose_tolerance, steps=DESCENT_STEPS
        )
        pinned = (inside != present) & (descent.q == inside) & (solution != inside)
        if descent.status is not Status.OK and pinned.any():
            index = int(pinned.argmax())
            name = pose.chain.joint_names[index]
            raise Refusal(
                Status.JOINT_LIMITS,
                f"joint {name!r} is at {present[index]:.3f}, past its limit of "
                f"{inside[index]:g}, and the pose would keep it there; move it back inside first",
                Cause(joint=name),
            )

    def _solutions(self, planner: GoalPlanner) -> GoalSolutions:
        return GoalSolutions(
            self.pose.chain,
            self._present(planner),
            self.pose.target,
            self.pose.pose_tolerance,
            planner.arm.scene,
            planner.max_travel,
        )

    def _present(self, planner: GoalPlanner) -> Array:
        """The positions of the chain's joints at the start."""
        return planner.start[planner.arm.columns_of(self.pose.chain)]

    def _all_joints(self, planner: GoalPlanner, q: Array) -> Array:
        """The controlled joints with the chain's at `q`, and the others where they start."""
        joints = planner.start.copy()
        joints[planner.arm.columns_of(self.pose.chain)] = q
        return nearest_turn(planner.arm.controlled.lower, joints, planner.start)
