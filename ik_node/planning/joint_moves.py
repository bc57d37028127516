"""The joint moves of a path: where they may end, and the curve through those configurations."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ik_node.caching import cached_property
from ik_node.collision.scene.scene import Scene
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import checkpoint, in_batches
from ik_node.planning.curve import Curve
from ik_node.planning.direct import nearest_turn
from ik_node.planning.goal_solutions import GoalSolutions
from ik_node.planning.joint_limits import checked_positions
from ik_node.planning.section import Section, marks_along
from ik_node.planning.waypoint import Leg
from ik_node.refusal import Refusal
from ik_node.solver import Solver
from ik_node.status import Status

_TIMEOUT = 0.25  # s; long, so that a busy machine does not change the answer
_MIN_LEVER = 0.1  # m
# These are not tighter, since an arm with few joints cannot make up for the rounding of a pose.
_POSITION_TOLERANCE = 1e-6  # m
_ORIENTATION_TOLERANCE = 1e-5  # rad


@dataclass(frozen=True, eq=False)
class JointMoves:
    """Configurations are of `group`, whose `joints` may be more than the chain's."""

    chain: Chain
    group: JointGroup
    joints: Sequence[Joint]
    scene: Scene | None

    @cached_property
    def _solver(self) -> Solver:
        return Solver(
            self.chain,
            mode="closest",
            timeout=_TIMEOUT,
            scene=self.scene,
            position_tolerance=_POSITION_TOLERANCE,
            orientation_tolerance=_ORIENTATION_TOLERANCE,
        )

    @cached_property
    def _columns(self) -> list[int]:
        return self.group.columns(self.chain)

    def ends(self, leg: Leg, start: Array) -> Iterator[Array]:
        """Yield the configurations in which the leg may end, the best first.

        Raises a Refusal if there is none.
        """
        checkpoint()
        if isinstance(leg.target, dict):
            target = checked_positions(leg.target, self.joints, "joint of the path")
            named = zip(self.group.joint_names, start, strict=True)
            q = np.array([target.get(name, value) for name, value in named])
            yield nearest_turn(self.group.lower, q, start)
            return
        seed = start[self._columns]
        nearest = self._solver.solve(
            leg.target,
            seed,
            tolerance=_solver_tolerance(leg),
            position_priority=leg.tolerance.position_priority,
            checkpoint=checkpoint,
        )
        if not nearest.success:
            raise Refusal(nearest.status, nearest.message, nearest.cause)
        solutions = GoalSolutions(self.chain, seed, leg.target, leg.tolerance, self.scene)
        ends = []
        for q in solutions.best_first(nearest.q, self._all_solutions(leg, seed)):
            ends.append(self._with_other_joints(q, start))
            yield ends[-1]
        turned = [other for q in ends for other in self._a_turn_away(q)]
        yield from sorted(turned, key=lambda q: math.dist(q, start))

    def reaches(self, pose: Array, leg: Leg) -> bool:
        """Whether the tool can be at the pose, on any branch, within the leg's tolerance."""
        checkpoint()
        reachable = self._solver.reachable(
            pose[None],
            position_only=leg.tolerance.position_priority,
            tolerance=_solver_tolerance(leg),
        )
        return bool(reachable[0])

    def out_of_reach(self, leg: Leg) -> Refusal | None:
        """Return the solver's refusal if the leg's target is out of reach."""
        if isinstance(leg.target, dict) or self.reaches(leg.target, leg):
            return None
        solution = self._solver.solve(leg.target, position_only=True, timeout=0.02)
        if solution.status is not Status.OUT_OF_REACH:
            return None
        return Refusal(solution.status, solution.message, solution.cause)

    def lever(self, corners: Array) -> float:
        """Return the most metres that the tool moves per radian, between these configurations."""

        def levers(q: Array) -> Array:
            return np.asarray(np.linalg.norm(self.chain.jacobian(q)[:, :3], 2, (1, 2)))

        own = corners[:, self._columns]
        samples = np.linspace(own[:-1], own[1:], 5).reshape(-1, own.shape[1])
        return max(float(in_batches(levers, samples).max()), _MIN_LEVER)

    def sections(
        self, corners: Array, progress: Array, radii: Array, dwells: Array, tolerance: float
    ) -> list[Section]:
        """Join the corners by straight lines in joint space, and blend them.

        `radii` and `dwells` are for all corners but the first. The joints are scaled by their
        lever, so that the radii and the tolerance hold for the tool.
        """
        lever = self.lever(corners)
        points = lever * (corners - corners[0])
        curve = Curve(points, np.arange(1, len(points)), radii, dwells > 0, tolerance)
        lower = corners.min(axis=0)
        upper = corners.max(axis=0)
        sections = []
        for s in curve.nodes():
            checkpoint()
            q = np.clip(corners[0] + curve.points_at(s) / lever, lower, upper)
            lengths = s - s[0]
            marks = marks_along(curve, progress, s, lengths)
            sections.append(Section(self.group, lengths, q, marks))
        return sections

    def _all_solutions(self, leg: Leg, seed: Array) -> Iterator[Array]:
        solutions = self._solver.solve_all(
            np.asarray(leg.target), seed, tolerance=_solver_tolerance(leg), checkpoint=checkpoint
        )
        for solution in solutions:
            yield solution.q

    def _a_turn_away(self, q: Array) -> Iterator[Array]:
        """Yield `q` with one joint a whole turn away, where its limits are at other distances."""
        checkpoint()
        pose = self.chain.fk(q[self._columns])
        for j in self._columns:
            joint = self.joints[j]
            for turn in (-math.tau, math.tau):
                other = q.copy()
                other[j] += turn
                allowed = joint.kind == "revolute" and joint.lower <= other[j] <= joint.upper
                if allowed and np.allclose(self.chain.fk(other[self._columns]), pose, 0, 1e-9):
                    yield other

    def _with_other_joints(self, q: Array, start: Array) -> Array:
        whole = start.copy()
        whole[self._columns] = q
        return nearest_turn(self.group.lower, whole, start)


def _solver_tolerance(leg: Leg) -> list[float]:
    """Return the leg's tolerance as `Solver.solve` takes it: 0 where the default is no tighter."""
    pairs = zip(leg.tolerance.slack, leg.tolerance.precision, strict=True)
    return [slack + precision if slack or precision > 1e-5 else 0.0 for slack, precision in pairs]
