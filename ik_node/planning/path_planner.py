"""The entry for planning: legs go in, and a path in joint space comes out.

The path is solved and checked as a whole. A straight line and a detour are paths of
one leg. `plan_path` is the library's form of this entry.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby, takewhile
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ik_node.caching import cached_property
from ik_node.collision.scene.scene import Scene
from ik_node.errors import RequestError
from ik_node.model.chain import Chain, joints_of
from ik_node.model.group import JointGroup
from ik_node.model.joint import Joint
from ik_node.model.poses import Array, checked_array
from ik_node.planning.checkpoints import checkpoint, interruptible, never_interrupt
from ik_node.planning.direct import check_travel
from ik_node.planning.joint_limits import all_snapped, check_start
from ik_node.planning.joint_moves import JointMoves
from ik_node.planning.joint_paths import JointPaths
from ik_node.planning.partial_path import PartialPath, PathFailure
from ik_node.planning.passage import Choice
from ik_node.planning.path_check import PathCheck
from ik_node.planning.section import Section
from ik_node.planning.spline import with_midpoints
from ik_node.planning.tool_path import half_turns
from ik_node.planning.tracing import Tracer
from ik_node.planning.unblended import with_unblended
from ik_node.planning.waypoint import (
    ARC,
    JOINT,
    MAX_MAGNITUDE,
    Leg,
    Waypoint,
    WaypointError,
    checked_legs,
)
from ik_node.planning.waypoint_path import PathDetails, WaypointPath
from ik_node.refusal import Checkpoint, Refusal
from ik_node.solver.problem import mid_range
from ik_node.solver.tolerance import parse_tolerance
from ik_node.tasks.differential import DifferentialIK

PATH_TOLERANCE = 1e-4  # m, by default
_MIN_TOLERANCE = 2e-5  # m
_MAX_TOLERANCE = 1.0  # m
_LOOK_AHEAD_STARTS = 4  # the ends of a joint move from which lines are tried again with look-ahead
_PAST_LIMIT = 0.03  # rad or m by which a line may start, and stay, past a limit
_HALF_TURNS_BACK = 2  # before the last one, that are tried the other way after a failure
_MIN_BLEND = 2e-5  # m, between a joint move and a line or an arc


class _Attempt(NamedTuple):
    """A joint move, and the lines and arcs that were traced from its end."""

    corners: Array
    parts: list[PartialPath]

    @property
    def failure(self) -> PathFailure | None:
        return self.parts[-1].failure if self.parts else None

    @property
    def meets_a_limit(self) -> bool:
        return any(part.meets_a_limit for part in self.parts)

    @property
    def swings(self) -> bool:
        return any(part.swings for part in self.parts)

    def rank(self) -> tuple[float, bool, bool]:
        """A sort key: attempts that get further come first, then those that go smoothly."""
        return -_reached(self.failure), self.swings, self.meets_a_limit


@dataclass(frozen=True, eq=False)
class PathPlanner:
    """Plans paths for the tool of one chain.

    Attributes:
        chain: The chain whose tool the poses are for.
        joints: The joints of a configuration. There may be more than the chain's.
        scene: Without one, collisions are not checked.
        tolerance: How far the tool may be from a line or an arc, in m.
        max_travel: How far a joint move, or a singularity on a line, may turn a joint, in rad.
        timeout: For each search of a detour, in s.
        greedy: Take the least motion along lines and arcs, and report where that fails. Do not
            look ahead, and do not ask whether another branch reaches the target.
        checkpoint: It is called often, and may raise anything but a Refusal to end the work.
    """

    chain: Chain
    joints: Sequence[Joint]
    scene: Scene | None = None
    tolerance: float = PATH_TOLERANCE
    max_travel: float = math.inf
    timeout: float = 1.0
    greedy: bool = False
    checkpoint: Checkpoint = never_interrupt

    def plan(self, start: Array | None, legs: Sequence[Leg]) -> WaypointPath:
        """Plan the legs from the joint configuration `start`, as far as that is possible.

        Without a start, the path begins at the first leg's target, on the branch that suits the
        lines and arcs after it. Raises RequestError for a start or legs that cannot be used.
        """
        with interruptible(self.checkpoint):
            if start is None:
                return self._plan_from_first_target(legs)
            check_start(self.joints, start)
            return self._result(start, legs, self._plan(start, legs))

    @cached_property
    def columns(self) -> list[int]:
        """The indices of the chain's joints in a joint configuration."""
        return self._group.columns(self.chain)

    @cached_property
    def _group(self) -> JointGroup:
        return JointGroup(
            joint_names=tuple(joint.name for joint in self.joints),
            lower=np.array([joint.lower for joint in self.joints]),
            upper=np.array([joint.upper for joint in self.joints]),
        )

    @cached_property
    def _ik(self) -> DifferentialIK:
        return DifferentialIK(self.chain, joints=self._group)

    @cached_property
    def _moves(self) -> JointMoves:
        return JointMoves(self.chain, self._group, self.joints, self.scene)

    @cached_property
    def check(self) -> PathCheck:
        return PathCheck(self.scene, self.chain, self._group)

    @cached_property
    def _joint_paths(self) -> JointPaths:
        return JointPaths(self._moves, self.check, self.tolerance, self.max_travel, self.timeout)

    def _result(self, start: Array, legs: Sequence[Leg], path: PartialPath) -> WaypointPath:
        details = PathDetails(
            chain=self.chain,
            columns=self.columns,
            tolerance=self.tolerance,
            start=start,
            legs=legs,
            sections=path.sections,
            failure=path.failure,
            is_diverted=path.is_diverted,
        )
        return WaypointPath(details)

    def _plan_from_first_target(self, legs: Sequence[Leg]) -> WaypointPath:
        first, *others = legs
        if first.kind == ARC:
            raise WaypointError(0, "an arc needs a pose before it, or a start")
        seed = np.array([joint.rest for joint in self.joints])
        seed[self.columns] = mid_range(self.chain)
        lines = list(takewhile(lambda leg: not leg.in_joint_space, others))
        try:
            best = self._best_attempt((q[None] for q in self._moves.ends(first, seed)), lines)
        except Refusal as refusal:
            return self._result(seed, legs, PartialPath(seed, failure=PathFailure(refusal, 0)))
        start = best.corners[0]
        named = dict(zip(self._group.joint_names, start.tolist(), strict=True))
        legs = [replace(first, kind=JOINT, target=named, kept=None), *others]
        return self._result(start, legs, self._plan(start, legs))

    def _plan(self, start: Array, legs: Sequence[Leg]) -> PartialPath:
        path = PartialPath(start)
        for moves, lines in _blocks(legs):
            for part in self._plan_block(path.end, moves, lines):
                self._append(path, part, legs)
                if path.failure:
                    path.failure = self._most_useful(path.failure, legs)
                    return path
        return path

    def _most_useful(self, failure: PathFailure, legs: Sequence[Leg]) -> PathFailure:
        """If the leg's target is out of reach, say that, and not what went wrong first."""
        leg = legs[min(int(failure.progress), len(legs) - 1)]
        if not self.greedy and (refusal := self._moves.out_of_reach(leg)):
            return PathFailure(refusal, failure.progress)
        return failure

    def _plan_block(self, start: Array, moves: list[Leg], lines: list[Leg]) -> list[PartialPath]:
        """Plan joint moves, then lines and arcs. The last move ends on a branch that suits them."""
        if not moves:
            return self._best_attempt([start[None]], lines).parts
        polylines: list[Array] = []
        q = start
        try:
            for leg in moves[:-1]:
                polylines.append(next(self._joint_paths.to(leg, q)))
                q = polylines[-1][-1]
            best = self._best_attempt(self._joint_paths.to(moves[-1], q), lines)
        except PathFailure as failure:
            if failure.blocked_end is not None:  # `blended` follows the move up to the obstacle
                polylines.append(failure.blocked_end[None])
            reached = self._joint_paths.blended(start, polylines, moves[: len(polylines)])
            reached.failure = reached.failure or failure
            return [reached]
        return [self._joint_paths.blended(start, [*polylines, best.corners], moves), *best.parts]

    def _best_attempt(self, polylines: Iterable[Array], lines: list[Leg]) -> _Attempt:
        """Trace the lines from the end of each joint move, and choose one.

        That is the first for which the least motion gets through. Otherwise it is the one that
        gets furthest, perhaps with look-ahead.
        """
        attempts: list[_Attempt] = []
        for corners in polylines:
            attempt = _Attempt(corners, self._trace(corners[-1], lines, look_ahead=False))
            if attempts:
                attempt.parts[0].is_diverted = True
            if self.greedy or not (attempt.failure or attempt.swings or attempt.meets_a_limit):
                return attempt
            if attempt.failure and self._fails_on_every_branch(attempt.failure, lines):
                return attempt
            attempts.append(attempt)
        attempts.sort(key=_Attempt.rank)
        exact_axes = min(leg.tolerance.firm().slack.count(0.0) for leg in lines)
        if exact_axes < len(self.columns):
            for corners, _ in attempts[:_LOOK_AHEAD_STARTS]:
                attempts.append(_Attempt(corners, self._trace(corners[-1], lines, look_ahead=True)))
                if not attempts[-1].failure:
                    break
        best = min(attempts, key=_Attempt.rank)
        best.parts[0].is_diverted = True
        return best

    def _fails_on_every_branch(self, failure: PathFailure, lines: list[Leg]) -> bool:
        leg = lines[min(int(failure.progress), lines[-1].index) - lines[0].index]
        return failure.pose is not None and not self._moves.reaches(failure.pose, leg)

    def _trace(self, start: Array, lines: list[Leg], look_ahead: bool) -> list[PartialPath]:
        """Trace and check lines and arcs, up to the first failure.

        Each run of legs with one tolerance is a part, which starts where the tool really is.
        """
        parts = []
        for _, run in groupby(lines, key=lambda leg: leg.tolerance):
            part = self._trace_either_way(start, list(run), look_ahead)
            parts.append(part)
            if part.failure:
                break
            start = part.end
        return parts

    def _trace_either_way(self, start: Array, legs: list[Leg], look_ahead: bool) -> PartialPath:
        """Trace a run of legs. If that fails after half a turn of the tool, turn the other way."""
        best = self._trace_run(start, legs, look_ahead)
        untried = half_turns(self.chain.fk(start[self.columns]), legs) if best.failure else []
        while best.failure and (passed := [t for t in untried if t.index <= best.failure.progress]):
            untried.remove(passed[-1])
            turned = [replace(leg, long_way=True) if leg is passed[-1] else leg for leg in legs]
            other = self._trace_run(start, turned, look_ahead)
            if _reached(other.failure) > _reached(best.failure):
                best = other
                legs = turned
            elif len(passed) > _HALF_TURNS_BACK:
                untried = [leg for leg in untried if leg not in passed[:-_HALF_TURNS_BACK]]
        return best

    def _trace_run(self, start: Array, legs: list[Leg], look_ahead: bool) -> PartialPath:
        """Go straight through singularities. If that fails or swings, try the other choices."""

        def trace(choice: Choice) -> tuple[Tracer, PartialPath]:
            tracer = Tracer(self._ik_from(start), start, legs, self.tolerance, choice)
            if look_ahead:
                traced = tracer.trace_with_look_ahead(self.check.is_collision_free)
            else:
                traced = tracer.trace()
            within_travel = self._within_travel(start, traced)
            return tracer, self.check.up_to_first_collision(start, within_travel)

        tracer, best = trace(Choice.CROSS)
        for choice in tracer.other_choices():
            if not (best.failure or best.swings):
                break
            _, other = trace(choice)
            if not other.failure and (best.failure or not other.swings):
                best = other
        return best

    def _within_travel(self, start: Array, path: PartialPath) -> PartialPath:
        """Cut the path where a singularity swings a joint further than `max_travel`."""
        for i, section in enumerate(path.sections):
            for swing in sorted(section.swings, key=lambda swing: swing.progress):
                # A joint that swings back towards its start is no further from it for that.
                travel = min(swing.angle, abs(swing.end - start[swing.joint]))
                try:
                    joints = [self.joints[swing.joint]]
                    check_travel(joints, np.zeros(1), np.array([travel]), self.max_travel)
                except Refusal as refusal:
                    count = int(section.progress.searchsorted(swing.progress))
                    sections = path.sections[:i] + section.first(count)
                    too_far = Refusal(
                        refusal.status, f"near a singularity, {refusal}", refusal.cause
                    )
                    end = sections[-1].q[-1] if sections else start
                    return PartialPath(end, sections, PathFailure(too_far, swing.progress))
        return path

    def _ik_from(self, start: Array) -> DifferentialIK:
        """Widen the limits for a joint that rests just past one, since it cannot jump back."""
        lower = self._group.lower
        upper = self._group.upper
        if ((lower <= start) & (start <= upper)).all():
            return self._ik
        widened = replace(
            self._group,
            lower=np.clip(start, lower - _PAST_LIMIT, lower),
            upper=np.clip(start, upper, upper + _PAST_LIMIT),
        )
        return DifferentialIK(self.chain, joints=widened)

    def _append(self, path: PartialPath, part: PartialPath, legs: Sequence[Leg]) -> None:
        """Append the part to the path, with a blend in joint space if their waypoint has one."""
        checkpoint()
        if path.sections and part.sections:
            before = path.sections[-1]
            after = part.sections[0]
            width = _blend_width(before, after, legs)
            if width >= _MIN_BLEND:
                both = before.blended(after, width)
                near = np.abs(both.s - before.s[-1]) <= 1.5 * width
                around = legs[math.floor(before.progress[-2]) : math.ceil(after.progress[1])]
                if contact := self.check.first_on(both, with_midpoints(both.s[near]), around):
                    path.failure = PathFailure(contact.refusal, before.progress[-1] - 1e-9)
                    return
                path.sections[-1] = both
                part.sections = part.sections[1:]
        path.extend(part)


def _reached(failure: PathFailure | None) -> float:
    return failure.progress if failure else math.inf


def _blocks(legs: Sequence[Leg]) -> Iterator[tuple[list[Leg], list[Leg]]]:
    """Yield each run of joint moves with the lines and arcs after it. Either may be empty."""
    moves: list[Leg] = []
    for in_joint_space, run in groupby(legs, key=lambda leg: leg.in_joint_space):
        if in_joint_space:
            moves = list(run)
        else:
            yield moves, list(run)
            moves = []
    if moves:
        yield moves, []


def _blend_width(before: Section, after: Section, legs: Sequence[Leg]) -> float:
    """Return the corner's blend radius, but at most half of the leg on either side."""
    first = math.floor(before.progress[-2])
    last = math.ceil(after.progress[1])
    at_corner = legs[first : last - 1]
    if not at_corner or any(leg.dwell for leg in at_corner):
        return 0.0
    behind = before.s[-1] - before.length_at(first)
    ahead = after.length_at(last)
    return float(min(max(leg.blend_radius for leg in at_corner), behind / 2, ahead / 2))


def checked_path_tolerance(value: float) -> float:
    if not (isinstance(value, Real) and _MIN_TOLERANCE <= value <= _MAX_TOLERANCE):
        raise RequestError(
            f"path_tolerance must be {_MIN_TOLERANCE:g} to {_MAX_TOLERANCE:g} m, not {value!r:.80}"
        )
    return float(value)


def plan_path(
    chain: Chain,
    start: ArrayLike,
    waypoints: Sequence[Waypoint],
    *,
    scene: Scene | None = None,
    path_tolerance: float = PATH_TOLERANCE,
    position_priority: bool = False,
    max_joint_travel: float = math.inf,
) -> WaypointPath:
    """Solve a path through waypoints, and check all of it for limits and collisions.

    Args:
        chain: The chain whose tool follows the path.
        start: The joint values where the path begins, in the chain's order.
        waypoints: The waypoints, in order.
        scene: The obstacles and the robot's own shapes. Without it, collisions are not checked.
        path_tolerance: How far the tool point may be from the lines and arcs outside blends, in m.
        position_priority: Meet each position, and each orientation as nearly as possible.
        max_joint_travel: How far each joint move, and each singularity on a line or an arc, may
            turn a joint, in rad.

    Returns:
        The path, as far as it could be planned. Check its `success`.

    Raises:
        RequestError: If an argument cannot be used. Its `cause` names a waypoint that is at fault.
    """
    if not isinstance(chain, Chain):
        raise RequestError(f"chain must come from Robot.chain(), not be {chain!r:.80}")
    if scene is not None and not hasattr(scene, "contact"):
        raise RequestError(f"scene must be an ik_node.collision.Scene, not {scene!r:.80}")
    if not (isinstance(max_joint_travel, Real) and max_joint_travel > 0):
        raise RequestError(f"max_joint_travel must be above 0, not {max_joint_travel!r:.80}")
    q = all_snapped(joints_of(chain), checked_array(start, chain.lower.shape, "start"))
    tolerance_for = cache(lambda own: parse_tolerance(1e-5, 1e-5, False, position_priority, own))
    legs = checked_legs(waypoints, chain.joint_names, tolerance_for)
    planner = PathPlanner(
        chain=chain,
        joints=joints_of(chain),
        scene=scene,
        tolerance=checked_path_tolerance(path_tolerance),
        max_travel=max_joint_travel if max_joint_travel < MAX_MAGNITUDE else math.inf,
    )
    return with_unblended(planner.plan(q, legs), planner.plan)
