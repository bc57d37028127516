"""Where joints turn far while the tool hardly moves, as they do beside a singularity."""

from typing import NamedTuple

import numpy as np

from ik_node.model.poses import Array

# In rad or m per metre of the path. Far from singularities, joints move by 2 to 15.
_STEEP = 40.0
_GENTLE = 4.0
_NOTICEABLE = 0.7  # rad or m


class Swing(NamedTuple):
    """A joint's quick turn."""

    joint: int
    begin: float  # its position before
    end: float  # and after
    progress: float  # along the path, where it turns fastest

    @property
    def angle(self) -> float:
        return abs(self.end - self.begin)


def added_lengths(lengths: Array, q: Array) -> Array:
    """Return what to add to the rising `lengths` of the rows of q, so that dq/ds stays moderate.

    Where it is steep, the path parameter then measures the joints' motion and not the tool's. The
    spline and the timing work as well there as anywhere.
    """
    steps = np.diff(lengths)
    travel = np.linalg.norm(np.diff(q, axis=0), axis=1) / _STEEP
    return np.append(0.0, ((steps**4 + travel**4) ** 0.25 - steps).cumsum())


def swings_along(lengths: Array, q: Array, progress: Array) -> tuple[Swing, ...]:
    """Find each stretch in which a joint turns quickly in one direction, and steeply somewhere."""
    slopes = np.diff(q, axis=0) / np.maximum(np.diff(lengths), 1e-15)[:, None]
    swings = []
    for joint, slope in enumerate(slopes.T):
        direction = np.sign(slope) * (np.abs(slope) > _GENTLE)
        bounds = np.flatnonzero(np.diff(direction, prepend=2, append=2))
        for run in np.unique(bounds.searchsorted(np.flatnonzero(np.abs(slope) > _STEEP), "right")):
            first, last = bounds[run - 1 : run + 1]
            steepest = first + np.abs(slope[first:last]).argmax()
            swings.append(Swing(joint, q[first, joint], q[last, joint], progress[steepest]))
    return tuple(swing for swing in swings if swing.angle > _NOTICEABLE)
