"""From lines and arcs of the tool to postures on one branch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ik_node.model.poses import Array
from ik_node.planning.lookahead import look_ahead
from ik_node.planning.section import Section, lengths_along, marks_along, places_along
from ik_node.planning.spline import INSET, with_midpoints
from ik_node.planning.tool_path import METRES_PER_RADIAN, poses_at, tool_curve
from ik_node.planning.waypoint import Leg
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.branch import pose_error
from ik_node.tasks.differential import DifferentialIK

_LARGEST_STEP = 0.25  # rad between neighbouring nodes; more is a spin through a singularity
_FINE_STEP = 0.05  # rad; the check for collisions joins postures by straight lines
_OFF_CURVE, _ROUNDING = 0.1, 5e-6  # of the path's tolerance halfway between nodes; m at least
_REFINEMENTS = 5
_REASONS = {
    Status.OUT_OF_REACH: "the arm reaches no further on its branch",
    Status.SINGULAR: "it passes a singularity",
    Status.ORIENTATION_UNREACHABLE: "the orientation cannot be held; try position_priority",
}


class PathFailure(Refusal):
    """`pose` is where the tool could not go, if it was to go anywhere."""

    def __init__(self, status: Status, message: str, place: float, pose: Array | None = None):
        super().__init__(status, message)
        self.place, self.pose = place, pose


@dataclass(eq=False)
class Traced:
    """Sections as far as they go, and why they go no further."""

    end: Array
    sections: list[Section] = field(default_factory=list)
    failure: PathFailure | None = None

    def add(self, more: "Traced") -> None:
        self.end, self.failure = more.end, more.failure
        self.sections += more.sections

    @property
    def pinned(self) -> bool:
        """Whether a joint runs into a limit, which makes a corner where the tool must slow."""
        for section in self.sections:
            room = np.minimum(section.q - section.joints.lower, section.joints.upper - section.q)
            if ((room < INSET) & (room[0] >= INSET)).any():
                return True
        return False


class Tracer:
    """For legs that have one pose tolerance. `checkpoint` may raise, to end the work."""

    def __init__(
        self,
        ik: DifferentialIK,
        start: Array,
        legs: Sequence[Leg],
        path_tolerance: float,
        checkpoint: Callable[[], None],
    ) -> None:
        self._ik, self._start, self._checkpoint = ik, start, checkpoint
        self._curve = tool_curve(ik.fk(start)[0], legs, path_tolerance)
        self._places = legs[0].index + np.arange(len(legs) + 1.0)
        # Slack would let the tool wander off the path, so on the way an axis is either met or free.
        asked = legs[0].tolerance
        free = asked.firm().slack
        priority = asked.position_priority or free != asked.slack
        self._exact = PoseTolerance(free, (1e-8,) * 6, priority)
        self._loose = replace(asked, precision=tuple(max(p, 1e-5) for p in asked.precision))
        judged = (np.array(free) == 0) & ((np.arange(6) < 3) | (not priority))
        allowed = max(_OFF_CURVE * path_tolerance, _ROUNDING)
        self._weights = judged * np.repeat([1, METRES_PER_RADIAN], 3) / allowed
        self._nodes = self._curve.nodes()

    def trace(self, guided: bool = False, free: Callable[[Array], bool] | None = None) -> Traced:
        """Solve each node of the curve, until one fails.

        Each takes the least motion from the last. If `guided`, it looks ahead instead, among
        postures that are `free`.
        """
        traced, guide = Traced(self._start), None
        if guided and self._nodes:
            s = np.concatenate([self._nodes[0], *(nodes[1:] for nodes in self._nodes[1:])])
            poses = poses_at(self._curve, s)
            guide = look_ahead(self._ik, self._start, s, poses, self._exact, free, self._checkpoint)
        for s in self._nodes:
            drift = np.diff(guide(s), axis=0) if guide else np.zeros((len(s) - 1, 1))
            traced.add(self._section(s, traced.end, drift))
            if traced.failure:
                break
        return traced

    def _section(self, s: Array, start: Array, drift: Array) -> Traced:
        postures, failure = [start], None
        try:
            for at, pose, dq in zip(s[1:], poses_at(self._curve, s[1:]), drift, strict=True):
                postures.append(self._descend(at, pose, postures[-1], postures[-1] + dq))
        except PathFailure as short:
            failure = short
        sections: list[Section] = []
        if len(postures) > 2:
            sections, bent = self._refined(s[: len(postures)], np.array(postures))
            failure = bent or failure
        end = sections[0].q[-1] if sections else start
        if failure:
            reached = sections[0].places[-1] if sections else self._place(s[0])
            failure.place = max(reached, np.ceil(failure.place) - 1)
        return Traced(end, sections, failure)

    def _descend(self, s: float, pose: Array, before: Array, seed: Array) -> Array:
        self._checkpoint()
        descent = self._ik.descend(pose, seed, self._exact)
        status = descent.status
        if self._loose.reached(descent.error):
            on_branch = np.array_equal(seed, before) or self._ik.on_one_branch(
                np.array([before, descent.q])
            )
            if on_branch and np.abs(descent.q - before).max() <= _LARGEST_STEP:
                return descent.q
            status = Status.SINGULAR
        elif status is Status.OK:
            status = Status.ORIENTATION_UNREACHABLE
        raise PathFailure(
            status, _REASONS.get(status) or self._pinned(descent.q), self._place(s - 1e-9), pose
        )

    def _refined(self, s: Array, q: Array) -> tuple[list[Section], PathFailure | None]:
        """Make the section, adding nodes where joints bend so sharply that the spline strays."""
        for attempt in range(_REFINEMENTS + 1):
            both = with_midpoints(s)
            lengths = lengths_along(self._curve, both)
            marks = marks_along(self._curve, self._places, both, lengths)
            section = Section(self._ik.joints, lengths[::2], q, marks)
            halfway, poses = section.at(lengths[1::2]), poses_at(self._curve, both[1::2])
            tools = self._ik.chains[0].fk(halfway[:, self._ik.columns[0]])
            errors = self._loose.excess(np.array(list(map(pose_error, tools, poses))))
            strays = np.linalg.norm(errors * self._weights, axis=1) > 1
            coarse = np.flatnonzero(strays | (np.abs(np.diff(q, axis=0)).max(axis=1) > _FINE_STEP))
            if not len(coarse) or (attempt == _REFINEMENTS and not strays.any()):
                return [section], None
            try:
                more = [self._descend(both[2 * i + 1], poses[i], q[i], halfway[i]) for i in coarse]
            except PathFailure as failure:
                return section.first(int(section.places.searchsorted(failure.place))), failure
            last = int(strays.argmax())
            s, q = np.insert(s, coarse + 1, both[2 * coarse + 1]), np.insert(q, coarse + 1, more, 0)
        bent = PathFailure(
            Status.SINGULAR, "it bends too sharply", section.places[last], poses[last]
        )
        return section.first(last + 1), bent

    def _pinned(self, q: Array) -> str:
        joints, own = self._ik.joints, self._ik.columns[0]
        room = np.where(
            joints.upper > joints.lower, np.minimum(q - joints.lower, joints.upper - q), 1
        )
        return f"joint {joints.joint_names[own[room[own].argmin()]]!r} reaches its limit"

    def _place(self, s: float) -> float:
        return float(places_along(self._curve, self._places, np.array(s)))
