"""Tracing lines and arcs of the tool: solving them as joint configurations on one branch."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ik_node.cause import Cause, advice
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches, checkpoint, in_batches
from ik_node.planning.lookahead import look_ahead
from ik_node.planning.partial_path import PartialPath, PathFailure
from ik_node.planning.section import Section, lengths_along, marks_along, progress_along
from ik_node.planning.spline import with_midpoints
from ik_node.planning.tool_path import METRES_PER_RADIAN, poses_at, tool_curve
from ik_node.planning.waypoint import Leg
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.branch import pose_error
from ik_node.tasks.differential import DifferentialIK

_MAX_STEP = 0.25  # rad between neighbouring nodes; more means a spin through a singularity
_FINE_STEP = 0.05  # rad; the collision check joins configurations by straight lines
_MIDPOINT_SHARE = 0.1  # of the path tolerance: the error that is allowed halfway between nodes
_MIN_MIDPOINT_ERROR = 5e-6  # m; a smaller error is rounding
_REFINEMENTS = 5
_POSES_PER_BATCH = 300


class Tracer:
    """Traces legs that share one pose tolerance, from the joint configuration `start`."""

    def __init__(
        self, ik: DifferentialIK, start: Array, legs: Sequence[Leg], path_tolerance: float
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
        q = np.empty((len(s), len(start)))
        q[0] = start
        solved = 1
        failure = None
        try:
            for rows in batches(len(s) - 1):
                for pose, dq in zip(self._poses_at(s[1:][rows]), drift[rows], strict=True):
                    q[solved] = self._solve(s[solved], pose, q[solved - 1], q[solved - 1] + dq)
                    solved += 1
        except PathFailure as error:
            failure = error
        sections: list[Section] = []
        if solved > 2:
            sections, refinement_failure = self._refined(s[:solved], q[:solved].copy())
            failure = refinement_failure or failure
        if failure:
            reached = sections[0].progress[-1] if sections else self._progress_at(s[0])
            failure.progress = max(reached, np.ceil(failure.progress) - 1)
        return PartialPath(sections[0].q[-1] if sections else start, sections, failure)

    def _solve(self, s: float, pose: Array, before: Array, seed: Array) -> Array:
        """Solve one pose on the branch of the configuration `before` it, or raise PathFailure."""
        checkpoint()
        descent = self._ik.descend(pose, seed, self._aimed)
        status = descent.status
        if self._accepted.reached(descent.error):
            # A descent keeps the branch of its seed.
            on_branch = np.array_equal(seed, before) or self._ik.on_one_branch(
                np.array([before, descent.q])
            )
            if on_branch and np.abs(descent.q - before).max() <= _MAX_STEP:
                return descent.q
            status = Status.SINGULAR
        elif status is Status.OK:
            status = Status.ORIENTATION_UNREACHABLE
        raise PathFailure(self._refusal(status, descent.q), self._progress_at(s - 1e-9), pose)

    def _refusal(self, status: Status, q: Array) -> Refusal:
        """Explain why a descent ended at `q` with this status."""
        if status is Status.OUT_OF_REACH:
            return Refusal(status, "the arm reaches no further on its branch")
        if status is Status.SINGULAR:
            return Refusal(status, "it passes a singularity")
        if status is Status.ORIENTATION_UNREACHABLE:
            cause = Cause(options=("position_priority",))
            return Refusal(status, f"the orientation cannot be held{advice(cause.options)}", cause)
        joints = self._ik.joints
        columns = self._ik.columns[0]
        margins = np.minimum(q - joints.lower, joints.upper - q)
        margins[joints.lower == joints.upper] = 1.0  # a locked joint is always at its limits
        name = joints.joint_names[columns[margins[columns].argmin()]]
        return Refusal(status, f"joint {name!r} reaches its limit", Cause(joint=name))

    def _refined(self, s: Array, q: Array) -> tuple[list[Section], PathFailure | None]:
        """Make the section. Add nodes where the joints curve so sharply that the spline strays."""
        for attempt in range(_REFINEMENTS + 1):
            both = with_midpoints(s)
            middles = both[1::2]
            lengths = lengths_along(self._curve, both)
            marks = marks_along(self._curve, self._waypoint_progress, both, lengths)
            section = Section(self._ik.joints, lengths[::2].copy(), q, marks)
            q_middles = section.at(lengths[1::2])
            poses = in_batches(self._poses_at, middles)
            strays = in_batches(self._errors, q_middles, poses, size=_POSES_PER_BATCH) > 1
            steps = in_batches(lambda a, b: np.abs(b - a).max(axis=1), q[:-1], q[1:])
            coarse = np.flatnonzero(strays | (steps > _FINE_STEP))
            if not len(coarse) or (attempt == _REFINEMENTS and not strays.any()):
                return [section], None
            try:
                more = [self._solve(middles[i], poses[i], q[i], q_middles[i]) for i in coarse]
            except PathFailure as failure:
                return section.first(int(section.progress.searchsorted(failure.progress))), failure
            checkpoint()
            s = np.insert(s, coarse + 1, middles[coarse])
            q = np.insert(q, coarse + 1, more, axis=0)
        last = int(strays.argmax())
        refusal = Refusal(Status.SINGULAR, "it bends too sharply")
        return section.first(last + 1), PathFailure(refusal, section.progress[last], poses[last])

    def _errors(self, q: Array, poses: Array) -> Array:
        """Return how far the tool is from each pose, as a share of what is allowed."""
        tools = self._ik.chains[0].fk(q[:, self._ik.columns[0]])
        errors = self._accepted.excess(np.array(list(map(pose_error, tools, poses))))
        return np.asarray(np.linalg.norm(errors * self._error_weights, axis=1))

    def _poses_at(self, s: Array) -> Array:
        return poses_at(self._curve, s)

    def _progress_at(self, s: float) -> float:
        return float(progress_along(self._curve, self._waypoint_progress, np.array(s)))
