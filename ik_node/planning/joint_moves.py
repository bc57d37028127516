"""Joint moves of a path: where they end, and the curve through those postures."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain as chained
from typing import TYPE_CHECKING

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.planning.curve import Curve
from ik_node.planning.direct import nearest_turn
from ik_node.planning.goal_solutions import GoalSolutions
from ik_node.planning.joint_limits import checked_positions
from ik_node.planning.section import Section, lengths_along, marks_along
from ik_node.planning.waypoint import Leg
from ik_node.refusal import Refusal
from ik_node.solver import Solver
from ik_node.status import Status

if TYPE_CHECKING:
    from ik_node.collision import Scene

_TIMEOUT = 0.25  # s; long, so that a busy machine does not change the answer
_LEAST_LEVER = 0.1  # m
_METRES, _RADIANS = 1e-6, 1e-5  # an arm with few joints cannot make up for a pose's rounding


@dataclass(frozen=True, eq=False)
class JointMoves:
    """Postures are of `group`, whose `joints` may be more than the chain's."""

    chain: Chain
    group: JointGroup
    joints: Sequence[Joint]
    scene: "Scene | None"

    @cached_property
    def _solver(self) -> Solver:
        return Solver(
            self.chain,
            mode="closest",
            timeout=_TIMEOUT,
            scene=self.scene,
            position_tolerance=_METRES,
            orientation_tolerance=_RADIANS,
        )

    @cached_property
    def _own(self) -> list[int]:
        return self.group.columns(self.chain)

    def ends(self, leg: Leg, start: Array) -> Iterator[Array]:
        """The postures in which the leg may end, the best first. Raises a Refusal if none."""
        if isinstance(leg.target, dict):
            target = checked_positions(leg.target, self.joints, "joint of the path")
            named = zip(self.group.joint_names, start, strict=True)
            q = np.array([target.get(name, value) for name, value in named])
            yield nearest_turn(self.group.lower, q, start)
            return
        seed, six, priority = start[self._own], _six(leg), leg.tolerance.position_priority
        first = self._solver.solve(leg.target, seed, tolerance=six, position_priority=priority)
        if first.status is not Status.OK:
            raise Refusal(first.status, first.message)
        solutions = GoalSolutions(self.chain, seed, leg.target, leg.tolerance, self.scene)
        ends = []
        for q in solutions.best_first(first.q, self._all_solutions(leg, seed)):
            ends.append(self._whole(q, start))
            yield ends[-1]
        turned = chained.from_iterable(map(self._turned, ends))
        yield from sorted(turned, key=lambda q: math.dist(q, start))

    def _all_solutions(self, leg: Leg, seed: Array) -> Iterator[Array]:
        for solution in self._solver.solve_all(np.asarray(leg.target), seed, tolerance=_six(leg)):
            yield solution.q

    def reaches(self, pose: Array, leg: Leg) -> bool:
        """Whether the tool can be at the pose, on any branch, within the leg's tolerance."""
        six, priority = _six(leg), leg.tolerance.position_priority
        return bool(self._solver.reachable(pose[None], position_only=priority, tolerance=six)[0])

    def out_of_reach(self, leg: Leg) -> str | None:
        """The solver's message if the leg's target is out of reach, and otherwise None."""
        if isinstance(leg.target, dict) or self.reaches(leg.target, leg):
            return None
        solution = self._solver.solve(leg.target, position_only=True, timeout=0.02)
        return solution.message if solution.status is Status.OUT_OF_REACH else None

    def lever(self, postures: Array) -> float:
        """The most metres that the tool moves for a radian of the joints, between these rows."""
        every = np.linspace(postures[:-1], postures[1:], 5).reshape(-1, postures.shape[1])
        J = self.chain.jacobian(every[:, self._own])
        return max(float(np.linalg.norm(J[:, :3], 2, (1, 2)).max()), _LEAST_LEVER)

    def sections(
        self, postures: Array, places: Array, radii: Array, rests: Array, tolerance: float
    ) -> list[Section]:
        """Straight in joint space between the rows. All but the first have a radius and a rest.

        The joints are scaled by their lever, so that blends and the tolerance hold for the tool.
        """
        lever = self.lever(postures)
        points = lever * (postures - postures[0])
        curve = Curve(points, np.arange(1, len(points)), radii, rests > 0, tolerance)
        lower, upper = postures.min(axis=0), postures.max(axis=0)
        sections = []
        for s in curve.nodes():
            q, lengths = postures[0] + curve.at(s)[0] / lever, lengths_along(curve, s)
            marks = marks_along(curve, places, s, lengths)
            sections.append(Section(self.group, lengths, np.clip(q, lower, upper), marks))
        return sections

    def _turned(self, q: Array) -> Iterator[Array]:
        """The same pose with one joint a whole turn away, which leaves it more room on one side."""
        for j in self._own:
            joint, pose = self.joints[j], self.chain.fk(q[self._own])
            for turn in (-math.tau, math.tau):
                other = q + turn * (np.arange(len(q)) == j)
                inside = joint.kind == "revolute" and joint.lower <= other[j] <= joint.upper
                if inside and np.allclose(self.chain.fk(other[self._own]), pose, 0, 1e-9):
                    yield other

    def _whole(self, q: Array, start: Array) -> Array:
        whole = start.copy()
        whole[self._own] = q
        return nearest_turn(self.group.lower, whole, start)


def _six(leg: Leg) -> list[float]:
    """The leg's tolerance, where that is wider than a solver's default."""
    pairs = zip(leg.tolerance.slack, leg.tolerance.precision, strict=True)
    return [slack + fine if slack or fine > 1e-5 else 0.0 for slack, fine in pairs]
