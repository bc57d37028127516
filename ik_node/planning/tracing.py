"""Tracing lines and arcs of the tool: solving them as joint configurations, node by node."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ik_node.cause import Cause, advice
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches, checkpoint, in_batches, with_checkpoints
from ik_node.planning.lookahead import look_ahead
from ik_node.planning.partial_path import PartialPath, PathFailure
from ik_node.planning.passage import FINE_STEP, Choice, DeadEnd, Node, Passage
from ik_node.planning.section import Section, marks_along, progress_along
from ik_node.planning.spline import cubic_through, spline_at, with_midpoints
from ik_node.planning.swings import added_lengths, swings_along
from ik_node.planning.tool_path import METRES_PER_RADIAN, poses_at, tool_curve
from ik_node.planning.waypoint import Leg
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.branch import pose_error
from ik_node.tasks.differential import Descent, DifferentialIK

_MAX_STEP = 0.25  # rad between neighbouring nodes; more means that a singularity is near
_MIDPOINT_SHARE = 0.1  # of the path tolerance: the error that is allowed halfway between nodes
_MIN_MIDPOINT_ERROR = 5e-6  # m; a smaller error is rounding
_REFINEMENTS = 8
_POSES_PER_BATCH = 300


@dataclass(eq=False)
class _Nodes:
    """Rows of s and q. `singular` says for each whether a `Passage` has led to it."""

    s: Array
    q: Array
    singular: NDArray[np.bool_]

    def first(self, count: int) -> "_Nodes":
        return _Nodes(self.s[:count], self.q[:count], self.singular[:count])

    def inserted(self, nodes: Sequence[Node]) -> "_Nodes":
        """Return a copy with more nodes, which rise and lie between these."""
        s = [node.s for node in nodes]
        rows = self.s.searchsorted(s)
        return _Nodes(
            s=np.insert(self.s, rows, s),
            q=np.insert(self.q, rows, np.reshape([n.q for n in nodes], (-1, self.q.shape[1])), 0),
            singular=np.insert(self.singular, rows, self.singular[rows]),
        )


class Tracer:
    """Traces legs that share one pose tolerance, from the joint configuration `start`."""

    def __init__(
        self,
        ik: DifferentialIK,
        start: Array,
        legs: Sequence[Leg],
        path_tolerance: float,
        choice: Choice,
    ) -> None:
        self._ik = ik
        self._start = start
        self._curve = tool_curve(ik.fk(start)[0], legs, path_tolerance)
        self._nodes = self._curve.nodes()
        self._waypoint_progress = legs[0].index + np.arange(len(legs) + 1.0)

        # Slack would let the tool wander off the path. So each axis is aimed at exactly or is
        # free, and the slack only decides whether the result is accepted.
        asked = legs[0].tolerance
        slack = asked.firm().slack
        position_first = asked.position_priority or slack != asked.slack
        self._aimed = PoseTolerance(slack, (1e-8,) * 6, position_first)
        self._accepted = replace(asked, precision=tuple(max(p, 1e-5) for p in asked.precision))

        weights = np.repeat([1.0, 0.0 if position_first else METRES_PER_RADIAN], 3)
        weights[np.isinf(slack)] = 0.0
        self._error_weights = weights / max(_MIDPOINT_SHARE * path_tolerance, _MIN_MIDPOINT_ERROR)
        self._passage = Passage(
            ik, self._pose_at, self._aimed, self._accepted, path_tolerance, choice
        )

    def other_choices(self) -> Iterator[Choice]:
        """After a trace, yield the choices that would take the arm another way."""
        starts_singular = self._passage.crossing.is_singular(self._start)
        if self._passage.has_crossed or starts_singular:
            yield Choice.KEEP_BRANCH
        if starts_singular:
            yield Choice.OTHER_BRANCH

    def trace(self, guide: Callable[[Array], Array] | None = None) -> PartialPath:
        """Solve each node by the least motion from the last, until one fails.

        A `guide` maps s to joint offsets, whose changes are added to the seeds.
        """
        path = PartialPath(self._start)
        for s in self._nodes:
            drift = np.diff(guide(s), axis=0) if guide else np.zeros((len(s) - 1, 1))
            path.extend(self._trace_section(s, path.end, drift))
            if path.failure:
                break
        return path

    def trace_with_look_ahead(self, is_collision_free: Callable[[Array], bool]) -> PartialPath:
        """Trace the legs, and move a redundant joint or a free axis early where that helps."""
        if not self._nodes:
            return self.trace()
        s = np.concatenate([self._nodes[0], *(nodes[1:] for nodes in self._nodes[1:])])
        poses = in_batches(self._poses_at, s)
        guide = look_ahead(self._ik, self._start, s, poses, self._aimed, is_collision_free)
        return self.trace(guide)

    def _trace_section(self, s: Array, start: Array, drift: Array) -> PartialPath:
        nodes, failure = self._solved(s, start, drift)
        sections: list[Section] = []
        if len(nodes.s) > 2:
            sections, refinement_failure = self._refined(nodes)
            failure = refinement_failure or failure
        if failure:
            reached = sections[0].progress[-1] if sections else self._progress_at(s[0])
            failure.progress = max(reached, np.ceil(failure.progress) - 1)
        return PartialPath(sections[0].q[-1] if sections else start, sections, failure)

    def _solved(self, s: Array, start: Array, drift: Array) -> tuple[_Nodes, PathFailure | None]:
        """Solve the rows of s in turn, with further nodes near singularities, until one fails."""
        nodes = _Nodes(s, np.tile(start, (len(s), 1)), np.zeros(len(s), bool))
        q = nodes.q
        between: list[Node] = []
        solved = 1
        for row, pose in enumerate(self._each_pose(s)):
            if row < solved:
                continue
            try:
                regular = self._regular(s[row], pose, q[row - 1], q[row - 1] + drift[row - 1])
                if regular is not None:
                    q[row] = regular
                    solved += 1
                    continue
                solved, passage = self._through_singularity(nodes, row, pose)
            except PathFailure as failure:
                return nodes.first(solved).inserted(between), failure
            for node in passage:
                if node.s == s[solved]:
                    q[solved] = node.q
                    nodes.singular[solved] = True
                    solved += 1
                else:
                    between.append(node)
        return nodes.inserted(between), None

    def _regular(self, s: float, pose: Array, before: Array, seed: Array) -> Array | None:
        """Solve one pose on the branch of the configuration `before` it.

        Returns None if a singularity is in the way, and raises PathFailure for anything else.
        """
        checkpoint()
        crossing = self._passage.crossing
        if crossing.is_singular(before):
            return None
        descent = self._ik.descend(pose, seed, self._aimed)
        if not self._accepted.reached(descent.error):
            if crossing.is_near(before) or crossing.is_near(descent.q):
                return None
            raise self._failure(s, pose, descent)
        # A descent keeps the branch of its seed.
        on_branch = np.array_equal(seed, before) or self._ik.on_one_branch(
            np.array([before, descent.q])
        )
        is_short = np.abs(descent.q - before).max() <= _MAX_STEP
        return descent.q if on_branch and is_short and not crossing.is_singular(descent.q) else None

    def _through_singularity(self, nodes: _Nodes, row: int, pose: Array) -> tuple[int, list[Node]]:
        """Get to this row or beyond. Returns the first row that the new nodes replace, and them."""
        first = row - 1
        while (
            first and not nodes.singular[first] and self._passage.crossing.is_near(nodes.q[first])
        ):
            checkpoint()
            first -= 1
        if bridge := self._passage.bridge(nodes.s[first:], nodes.q[first:row]):
            return first + 1, bridge
        try:
            before = Node(nodes.s[row - 1], nodes.q[row - 1])
            return row, self._passage.small_steps(before, nodes.s[row])
        except DeadEnd as dead_end:
            raise self._failure(nodes.s[row], pose, dead_end.descent) from None

    def _failure(self, s: float, pose: Array, descent: Descent) -> PathFailure:
        status = descent.status
        if self._accepted.reached(descent.error):
            status = Status.SINGULAR
        elif status is Status.OK:
            status = Status.ORIENTATION_UNREACHABLE
        return PathFailure(self._refusal(status, descent.q), self._progress_at(s - 1e-9), pose)

    def _refusal(self, status: Status, q: Array) -> Refusal:
        """Explain why a descent ended at `q` with this status."""
        if status is Status.OUT_OF_REACH:
            return Refusal(status, "the arm reaches no further on its branch")
        if status is Status.SINGULAR:
            return Refusal(status, "the joints would have to jump at a singularity")
        if status is Status.ORIENTATION_UNREACHABLE:
            cause = Cause(options=("position_priority",))
            return Refusal(status, f"the orientation cannot be held{advice(cause.options)}", cause)
        joints = self._ik.joints
        columns = self._ik.columns[0]
        margins = np.minimum(q - joints.lower, joints.upper - q)
        margins[joints.lower == joints.upper] = 1.0  # a locked joint is always at its limits
        name = joints.joint_names[columns[margins[columns].argmin()]]
        return Refusal(status, f"joint {name!r} reaches its limit", Cause(joint=name))

    def _refined(self, nodes: _Nodes) -> tuple[list[Section], PathFailure | None]:
        """Make the section. Add nodes where the joints curve so sharply that the spline strays."""
        added = np.zeros(len(nodes.s))  # to the lengths along the curve
        if nodes.singular.any():
            added = added_lengths(nodes.s - nodes.s[0], nodes.q)
        for attempt in range(_REFINEMENTS + 1):
            section, middles, added_at_middles = self._section(nodes, added)
            poses = in_batches(self._poses_at, middles.s)
            strays = self._strays(middles, poses)
            steps = in_batches(lambda a, b: np.abs(b - a).max(axis=1), nodes.q[:-1], nodes.q[1:])
            is_coarse = strays | (steps > FINE_STEP)
            if nodes.singular.any():  # the tool may have used most of its tolerance already
                at_limits = section.errors_at_limits(self._ik.chains[0])
                is_coarse |= (at_limits * self._error_weights[::3] > 1).any(axis=1)
            coarse = np.flatnonzero(is_coarse)
            if not len(coarse) or (attempt == _REFINEMENTS and not strays.any()):
                return [section], None
            if attempt == _REFINEMENTS:
                break
            try:
                more = [self._middle(nodes, middles, i, poses[i]) for i in coarse.tolist()]
            except PathFailure as failure:
                return section.first(int(section.progress.searchsorted(failure.progress))), failure
            checkpoint()
            nodes = nodes.inserted(more)
            added = np.insert(added, coarse + 1, added_at_middles[coarse])
        last = int(strays.argmax())
        refusal = Refusal(Status.SINGULAR, "it bends too sharply")
        return section.first(last + 1), PathFailure(refusal, section.progress[last], poses[last])

    def _section(self, nodes: _Nodes, added: Array) -> tuple[Section, _Nodes, Array]:
        """Return the section, its middles between the nodes, and what is `added` at those."""
        both = with_midpoints(nodes.s)
        lengths = both - both[0]
        stretched = lengths + with_midpoints(added)
        knots = stretched[::2].copy()
        marks = marks_along(self._curve, self._waypoint_progress, both, stretched)
        section = Section(self._ik.joints, knots, nodes.q, marks)
        shifts = np.zeros(len(knots) - 1)  # of s at the middles, where s is not linear in the knots
        if nodes.singular.any():
            progress = progress_along(self._curve, self._waypoint_progress, nodes.s)
            marks = np.hstack([marks, [knots, progress]])
            swings = swings_along(lengths[::2], nodes.q, progress)
            section = replace(section, marks=marks[:, np.lexsort(marks[::-1])], swings=swings)
            unlimited = np.full(1, np.inf)
            spline = cubic_through(added[:, None], -unlimited, unlimited, knots)
            shifts = with_midpoints(added)[1::2] - spline_at(spline, knots, stretched[1::2])[:, 0]
            room = 0.45 * np.diff(nodes.s)
            shifts = np.clip(shifts, -room, room)
        middles = _Nodes(both[1::2] + shifts, section.at(stretched[1::2]), nodes.singular[1:])
        return section, middles, with_midpoints(added)[1::2] - shifts

    def _strays(self, middles: _Nodes, poses: Array) -> NDArray[np.bool_]:
        errors = in_batches(self._errors, middles.q, poses, size=_POSES_PER_BATCH)
        for i in with_checkpoints(np.flatnonzero(middles.singular & (errors > 1))):
            errors[i] = self._passage.crossing.error(middles.q[i], poses[i])
        return np.greater(errors, 1)

    def _middle(self, nodes: _Nodes, middles: _Nodes, i: int, pose: Array) -> Node:
        """Solve the middle after node i, or raise PathFailure."""
        guess = Node(middles.s[i], middles.q[i])
        if not middles.singular[i]:
            q = self._regular(guess.s, pose, nodes.q[i], guess.q)
            if q is not None:
                return Node(guess.s, q)
            nodes.singular[i + 1] = True  # the singularity lies between two regular nodes
        checkpoint()
        if node := self._passage.on_path(guess):
            return node
        raise self._failure(guess.s, pose, self._ik.descend(pose, guess.q, self._aimed))

    def _errors(self, q: Array, poses: Array) -> Array:
        """Return how far the tool is from each pose, as a share of what is allowed."""
        tools = self._ik.chains[0].fk(q[:, self._ik.columns[0]])
        errors = self._accepted.excess(np.array(list(map(pose_error, tools, poses))))
        return np.asarray(np.linalg.norm(errors * self._error_weights, axis=1))

    def _each_pose(self, s: Array) -> Iterator[Array]:
        for rows in batches(len(s)):
            yield from self._poses_at(s[rows])

    def _poses_at(self, s: Array) -> Array:
        return poses_at(self._curve, s)

    def _pose_at(self, s: float) -> Array:
        return np.asarray(poses_at(self._curve, np.array([s]))[0])

    def _progress_at(self, s: float) -> float:
        return float(progress_along(self._curve, self._waypoint_progress, np.array(s)))
