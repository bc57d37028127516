"""From a goal to a plan. Nothing here changes any state, so it may run on a worker."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ik_node.errors import listing
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.motion import line, timing
from ik_node.motion.arm import Arm
from ik_node.motion.gate import Blocked, Gate
from ik_node.motion.limits import Limits
from ik_node.motion.spares import check_positions
from ik_node.motion.trajectory import Trajectory, at_rest
from ik_node.refusal import Refusal
from ik_node.solver import Solver
from ik_node.solver.differential import DifferentialIK
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

_OTHER_SOLUTIONS = 16


@dataclass(frozen=True, eq=False)
class Query:
    """A pose to solve for. Its chain may be a part of the arm's, or have another tool."""

    chain: Chain
    solver: Solver
    goal: PoseTolerance
    target: Array
    seed: Mapping[str, float] = field(default_factory=dict)
    position_only: bool = False
    position_priority: bool = False
    tolerance: tuple[float, ...] | None = None
    timeout: float | None = None

    def solve(self, present: Iterable[float]) -> "Route":
        started = time.monotonic()
        solution = self.solver.solve(
            self.target,
            self.seeded(present),
            position_only=self.position_only,
            position_priority=self.position_priority,
            tolerance=self.tolerance,
            timeout=self.timeout,
        )
        seconds = time.monotonic() - started
        return Route(solution.q, solution.status, solution.message, solution.iterations, seconds)

    def seeded(self, present: Iterable[float]) -> Array:
        """`present`, with the joints that the seed names replaced."""
        names = self.chain.joint_names
        return np.array([self.seed.get(n, q) for n, q in zip(names, present, strict=True)])


@dataclass(frozen=True, eq=False)
class Move:
    """A goal: a pose, or joint values by name. None means the node's setting."""

    to: Query | Mapping[str, float]
    allow_approximate: bool = False
    straight_line: bool = False
    velocity_scale: float | None = None
    max_joint_travel: float | None = None

    def key(self) -> object:
        """Equal for goals that ask for the same."""
        to = self.to
        if isinstance(to, Query):
            asked = (to.solver, to.goal, to.target.tobytes(), dict(to.seed))
            return asked, *list(vars(self).values())[1:]
        return dict(to), *list(vars(self).values())[1:]


@dataclass(eq=False)
class Route:
    """What came of a goal: a plan or a refusal, and the best posture found either way."""

    q: Array | None = None  # of the query's chain, or of the arm's for a joint goal
    status: Status = Status.OK  # an approximate move has a plan, and says what it falls short of
    message: str = "solved"
    iterations: int = 0
    solve_time: float = 0.0
    plan: Trajectory | None = None
    command: Trajectory | None = None  # once it is sent

    def refuse(self, refusal: Refusal) -> "Route":
        self.status, self.message, self.plan = refusal.status, refusal.message, None
        return self


@dataclass(frozen=True, eq=False)
class Planner:
    """Plans one move from the state `start`, which for a straight line is at rest."""

    arm: Arm
    gate: Gate
    limits: Limits
    max_travel: float
    start: Array

    def solve(self, query: Query) -> Route:
        try:
            return query.solve(self.start[0, self._joints_of(query.chain)])
        except Refusal as refusal:
            return Route().refuse(refusal)

    def plan(self, move: Move, solved: Route | None = None) -> Route:
        """`solved` is what `solve` gave for the move's query, if it has been called."""
        route = Route()
        try:
            if not isinstance(move.to, Query):
                route.q = self._joint_goal(move.to)
                route.plan = self.direct(route.q)
            elif move.straight_line:
                self._along_line(route, move.to, move.allow_approximate)
            else:
                route = replace(solved or self.solve(move.to))
                self._to_pose(route, move.to, move.allow_approximate)
        except Refusal as refusal:
            route.refuse(refusal)
        return route

    def direct(self, q: Array) -> Trajectory:
        check_travel(self.arm, self.start[0], q, self.max_travel)
        plan = within_tool_speed(partial(timing.move, self.start, q), self.limits, self.gate)
        self.gate.check_contact(plan)
        return plan

    def _joint_goal(self, joints: Mapping[str, float]) -> Array:
        check_positions(joints, self.arm.joints[: self.arm.n], "chain joint")
        present = zip(self.arm.chain.joint_names, self.start[0], strict=True)
        return self._nearest_turn(np.array([joints.get(name, q) for name, q in present]))

    def _to_pose(self, route: Route, query: Query, approximate: bool) -> None:
        joints = self._joints_of(query.chain)
        try:
            if route.q is None or route.status is not Status.OK:
                raise Refusal(route.status, route.message)
            seed = query.seeded(self.start[0, joints])
            route.plan = self._first_free(self._solutions(query, route.q, seed), joints)
        except Refusal as refusal:
            if not approximate or isinstance(refusal, Blocked):
                raise
            present = self.start[0, joints]
            descent = DifferentialIK(query.chain).descend(
                query.target, present, query.goal, present, 100
            )
            if descent.hopeless:
                raise Refusal(refusal.status, f"{refusal}; too far to go towards") from None
            route.plan = self.direct(self._whole(descent.q, joints))
            route.status, route.message = Status.OK, "solved"
            if descent.status is not Status.OK:
                route.status, route.message = refusal.status, f"{refusal}; going as near as it can"
        route.q = route.plan.goal[joints]

    def _solutions(self, query: Query, first: Array, seed: Array) -> Iterator[Array]:
        yield first
        only, tolerance = query.position_only, query.tolerance
        with contextlib.suppress(ValueError):  # Newton's method knows no others
            others = query.solver.solve_all(
                query.target, seed, position_only=only, tolerance=tolerance
            )
            yield from (other.q for other in others[:_OTHER_SOLUTIONS])

    def _first_free(self, solutions: Iterator[Array], joints: list[int]) -> Trajectory:
        try:
            return self.direct(self._whole(next(solutions), joints))
        except Blocked:
            for q in solutions:
                with contextlib.suppress(Refusal):
                    return self.direct(self._whole(q, joints))
            raise

    def _along_line(self, route: Route, query: Query, approximate: bool) -> None:
        joints, started = self._joints_of(query.chain), time.monotonic()
        branch, present = DifferentialIK(query.chain), self.start[0, joints]
        traced, failure = line.trace(branch, present, query.target, query.goal)
        route.q, route.solve_time = traced[-1], time.monotonic() - started
        if failure:
            hopeless = branch.descend(query.target, traced[-1], query.goal, steps=100).hopeless
            if not approximate or len(traced) < 3 or hopeless:
                raise failure
            route.status, route.message = failure.status, f"{failure}; going that far"
        postures = np.tile(self.start[0], (len(traced), 1))
        postures[:, joints] = traced
        for extreme in (postures.min(axis=0), postures.max(axis=0)):
            check_travel(self.arm, self.start[0], extreme, self.max_travel)
        if np.ptp(postures, axis=0).max() < 1e-6:
            route.plan = Trajectory.between(self.start, at_rest(postures[-1]), 0.02)
        else:
            route.plan = within_tool_speed(partial(line.timed, postures), self.limits, self.gate)
        self.gate.check_contact(route.plan)

    def _joints_of(self, chain: Chain) -> list[int]:
        names = self.arm.chain.joint_names
        if others := [name for name in chain.joint_names if name not in names]:
            message = f"moving {chain.tip!r} needs {listing(others)}, which the node does not drive"
            raise Refusal(Status.INVALID_REQUEST, message)
        return [names.index(name) for name in chain.joint_names]

    def _whole(self, q: Array, joints: list[int]) -> Array:
        whole = self.start[0].copy()
        whole[joints] = q
        return self._nearest_turn(whole)

    def _nearest_turn(self, q: Array) -> Array:
        """A continuous joint goes the short way, however many turns it has behind it."""
        endless = np.isinf(self.arm.chain.lower)
        return np.asarray(q - endless * math.tau * np.round((q - self.start[0]) / math.tau))


def check_travel(arm: Arm, start: Array, end: Array, max_travel: float) -> None:
    turning = [joint.kind != "prismatic" for joint in arm.joints[: arm.n]]
    travel = np.abs(end - start) * turning
    if travel.max() > max_travel + 1e-9:
        raise Refusal(
            Status.TOO_FAR,
            f"joint {arm.joint_names[travel.argmax()]!r} would turn {travel.max():.3f} rad, "
            f"and max_joint_travel is {max_travel:.3f}",
        )


def within_tool_speed(
    make_plan: Callable[[Limits], Trajectory], limits: Limits, gate: Gate
) -> Trajectory:
    """Slow the joints until the tool keeps to its cap."""
    plan = make_plan(limits)
    if (excess := gate.tool_overspeed(plan)) <= 1:
        return plan
    used = np.abs(plan.states[:, 1]).max(axis=0)
    speed = np.maximum(used, 0.05 * used.max())
    for _ in range(5):
        speed *= 0.97 / excess
        slower = make_plan(replace(limits, velocity=np.minimum(limits.velocity, speed)))
        if (excess := gate.tool_overspeed(slower)) <= 1:
            plan = slower
        if 0.9 < excess <= 1:
            break
    return plan
