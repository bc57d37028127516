"""A section of a path in joint space, from one stop to the next.

The *progress* along a path is the index of the waypoint that the tool is heading for, plus the
share of that leg which it has covered. So 2.5 is halfway from waypoint 1 to waypoint 2.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ik_node.caching import cached_property
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import in_batches
from ik_node.planning.curve import Curve, overlap_bump
from ik_node.planning.spline import cubic_through, spline_at
from ik_node.planning.swings import Swing

# The peaks of the quintics from 0 to 1 that begin with a unit slope, and with a unit curvature.
_SLOPE_PEAK = 0.2
_CURVATURE_PEAK = 0.0173
_BLEND_NODES = 8  # on each side of a corner, at least


@dataclass(frozen=True, eq=False)
class Section:
    """At least three joint configurations `q`, at path parameters `s` that rise from 0.

    `marks` is 2×k: values of s, and the progress at each. They are at the section's two ends and
    at the waypoints between. Near a singularity, s grows with the joints' motion too, and there is
    a mark at each row.
    """

    joints: JointGroup
    s: Array
    q: Array
    marks: Array
    swings: tuple[Swing, ...] = ()

    @cached_property
    def progress(self) -> Array:
        return self.progress_at(self.s)

    def progress_at(self, s: Array) -> Array:
        """Of repeated waypoints, the last one counts."""
        return np.asarray(np.interp(s, self.marks[0], self.marks[1]))

    def length_at(self, progress: ArrayLike) -> Array:
        """Return the path parameter at this progress."""
        return np.asarray(np.interp(np.asarray(progress), self.marks[1], self.marks[0]))

    @cached_property
    def spline(self) -> Array:
        """The spline through `q`. A joint that begins or ends past a limit may go that far."""
        ends = self.q[[0, -1]]
        lower = np.minimum(self.joints.lower, ends.min(axis=0))
        upper = np.maximum(self.joints.upper, ends.max(axis=0))
        return cubic_through(self.q, lower, upper, self.s)

    def at(self, s: Array) -> Array:
        return in_batches(partial(spline_at, self.spline, self.s), s)

    def limit_margins(self, rows: slice) -> Array:
        """Return each joint's distance to its nearer limit, in these rows."""
        return np.minimum(self.q[rows] - self.joints.lower, self.joints.upper - self.q[rows])

    def errors_at_limits(self, chain: Chain) -> Array:
        """Bound how far the spline's corners at joint limits move the tool in each interval.

        Returns rows of metres and radians. The timing joins the knots by quintics, and these errors
        may vanish halfway between two knots.
        """
        unlimited = np.full(1, np.inf)
        smooth = cubic_through(self.spline[:, 0], -unlimited, unlimited, self.s)
        columns = self.joints.columns(chain)

        def sizes(q: Array, changes: Array) -> Array:
            twists = changes[:, 1:, columns] @ chain.jacobian(q[:, columns]).swapaxes(1, 2)
            return np.asarray(np.linalg.norm(twists.reshape(-1, 2, 2, 3), axis=3))

        at_knots = in_batches(sizes, self.q, self.spline - smooth)
        slopes, curvatures = (at_knots[:-1] + at_knots[1:]).swapaxes(0, 1)
        h = np.diff(self.s)[:, None]
        return np.asarray(_SLOPE_PEAK * h * slopes + _CURVATURE_PEAK * h**2 * curvatures)

    def first(self, count: int) -> list["Section"]:
        """Return a list with the section of the first `count` rows, or none if they are too few."""
        if count < 3:
            return []
        swings = tuple(each for each in self.swings if each.progress < self.progress[count - 1])
        return [replace(self, s=self.s[:count], q=self.q[:count], swings=swings)]

    def blended(self, after: "Section", width: float) -> "Section":
        """Join this section and the next, so that one begins `width` before the other has ended.

        In the blend the two motions add up. For straight sections, that is the corner of `Curve`.
        """
        corner = self.s[-1]
        s = np.append(self.s, corner + after.s[1:])
        count = max(_BLEND_NODES, int((np.abs(s - corner) <= width).sum()))
        step = width / count
        inner = corner + step * np.arange(-count - 2, count + 3)
        inner = inner[(inner > step / 2) & (inner < s[-1] - step / 2)]
        is_outer = (np.abs(s - corner) > width + 3 * step) | (s == 0) | (s == s[-1])
        nodes = np.sort(np.append(s[is_outer], inner))
        overlap = width * overlap_bump(np.clip((nodes - corner) / width, -1, 1))
        ahead = np.maximum(nodes - corner, 0.0) + overlap
        q = self.at(nodes - ahead) + after.at(ahead) - after.q[0]
        q[0] = self.q[0]
        q[-1] = after.q[-1]
        marks = np.hstack([self.marks, after.marks + np.array([[corner], [0.0]])])
        return Section(self.joints, nodes, q, marks, self.swings + after.swings)


def progress_along(curve: Curve, progress: Array, s: Array) -> Array:
    """Return the progress at s, given the `progress` at each of the curve's `waypoints`."""
    return np.asarray(np.interp(s, curve.waypoints, progress))


def marks_along(curve: Curve, progress: Array, s: Array, lengths: Array) -> Array:
    """Return the `marks` of the section through the curve's points at s, at these `lengths`."""
    inside = slice(*curve.waypoints.searchsorted(s[[0, -1]], side="right"))
    first, last = progress_along(curve, progress, s[[0, -1]])
    inner_lengths = np.interp(curve.waypoints[inside], s, lengths)
    return np.array(
        [np.hstack([0.0, inner_lengths, lengths[-1]]), np.hstack([first, progress[inside], last])]
    )
