"""A stretch of a path in joint space, from one stop to the next.

A *place* on a path is a waypoint's index, plus the share of the way to it that has been covered.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.planning.curve import Curve, bump
from ik_node.planning.spline import cubic_through, postures_at, with_midpoints

_CUSP = 0.01  # of |dP/ds|², which keeps a blend that turns straight back from having no length
_BLEND_NODES = 8  # to each side of a corner, at least


@dataclass(frozen=True, eq=False)
class Section:
    """At least three postures `q`, at lengths `s` that rise from 0."""

    joints: JointGroup
    s: Array
    q: Array
    marks: Array  # a row of lengths and one of their places: at its ends, and at the waypoints

    @cached_property
    def places(self) -> Array:
        return self.place_at(self.s)

    def place_at(self, s: Array) -> Array:
        """The places at these lengths. Of repeated waypoints, the last counts."""
        return np.asarray(np.interp(s, self.marks[0], self.marks[1]))

    def length_at(self, places: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(places), self.marks[1], self.marks[0]))

    @cached_property
    def spline(self) -> Array:
        """A joint that begins past a limit may stay that far."""
        lower, upper = self.joints.lower, self.joints.upper
        ends = self.q[[0, -1]]
        return cubic_through(
            self.q, np.minimum(lower, ends.min(axis=0)), np.maximum(upper, ends.max(axis=0)), self.s
        )

    def at(self, s: Array) -> Array:
        return postures_at(self.spline, self.s, s)

    def first(self, count: int) -> list["Section"]:
        """A list with the section of its first `count` postures; empty if those are too few."""
        cut = replace(self, s=self.s[:count], q=self.q[:count])
        return [cut] if count > 2 else []

    def blended(self, after: "Section", width: float) -> "Section":
        """This and the next as one, with their corner rounded as in `Curve`."""
        corner, kink = self.s[-1], after.spline[0, 1] - self.spline[-1, 1]
        s = np.append(self.s, corner + after.s[1:])
        near = np.abs(s - corner) <= width
        count = max(_BLEND_NODES, int(near.sum()))
        step = width / count
        inner = corner + step * np.arange(-count - 2, count + 3)
        inner = inner[(inner > step / 2) & (inner < s[-1] - step / 2)]
        outer = (np.abs(s - corner) > width + 3 * step) | (s == 0) | (s == s[-1])
        nodes = np.sort(np.append(s[outer], inner))
        before = nodes <= corner
        q = np.vstack([self.at(nodes[before]), after.at(nodes[~before] - corner)])
        q += kink * width * bump(np.clip((nodes - corner) / width, -1, 1))[:, None]
        q[0], q[-1] = self.q[0], after.q[-1]
        marks = np.hstack([self.marks, after.marks + np.c_[[corner, 0.0]]])
        return Section(self.joints, nodes, q, marks)


def lengths_along(curve: Curve, s: Array) -> Array:
    """The curve's own length from the first s on, which in a blend is less than the polyline's."""
    inside = with_midpoints(s)
    inside[-1] -= 1e-6 * (s[-1] - s[-2])  # at a stop, the tangent would be the next edge's
    rate = np.sqrt((1 - _CUSP) * (curve.at(inside)[1] ** 2).sum(axis=1) + _CUSP)
    return np.append(0.0, (np.diff(s) * (rate[:-1:2] + 4 * rate[1::2] + rate[2::2]) / 6).cumsum())


def places_along(curve: Curve, places: Array, s: Array) -> Array:
    """`places` are those of the curve's start and of its `ends`. The last of a repeat counts."""
    return np.asarray(np.interp(s, np.append(0.0, curve.ends), places))


def marks_along(curve: Curve, places: Array, s: Array, lengths: Array) -> Array:
    """The `marks` of the section through the curve's points at s, which lie at these lengths."""
    inside = slice(*curve.ends.searchsorted(s[[0, -1]], side="right"))
    first, last = places_along(curve, places, s[[0, -1]])
    at = np.interp(curve.ends[inside], s, lengths)
    return np.array([[0.0, *at, lengths[-1]], [first, *places[1:][inside], last]])
