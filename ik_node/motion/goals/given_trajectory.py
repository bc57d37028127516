"""A trajectory that someone else has planned: its form, and the curve through its points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ik_node.cause import Cause
from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import with_checkpoints
from ik_node.planning.waypoint import MAX_DURATION, MAX_MAGNITUDE
from ik_node.trajectory.spacing import SHORTEST_SEGMENT
from ik_node.trajectory.trajectory import Trajectory

# Without velocities, the arm stops at a point where the direction changes by more than 8°.
_STRAIGHT = 0.99  # the cosine of that
_END_RAMP = 0.05  # s for a first or last acceleration to come from zero


@dataclass(frozen=True, eq=False)
class GivenTrajectory:
    """The points of a JointTrajectory message. The arrays other than `times` are k×n.

    Raises:
        RequestError: If a number is not finite, or the times do not rise.
    """

    joint_names: Sequence[str]
    times: Array
    positions: Array
    velocities: Array | None = None
    accelerations: Array | None = None

    def __post_init__(self) -> None:
        if not (len(self.times) and self.joint_names):
            raise RequestError("the trajectory has no points, or no joint names")
        if len(set(self.joint_names)) < len(self.joint_names):
            raise RequestError("the trajectory names a joint twice")
        for values in (self.positions, self.velocities, self.accelerations):
            if values is not None and not (usable := np.abs(values) < MAX_MAGNITUDE).all():
                point, column = np.argwhere(~usable)[0].tolist()
                name = self.joint_names[column]
                message = f"point {point}: joint {name!r} has the value {values[point, column]:g}"
                raise RequestError(message, Cause(waypoint=point, joint=name))
        if not (rising := np.diff(self.times) > 0).all():
            point = int(rising.argmin()) + 1
            message = f"point {point}: its time_from_start must be later than the one before it"
            raise RequestError(message, Cause(waypoint=point))
        if self.times[-1] - self.times[0] > MAX_DURATION:
            raise RequestError(f"the trajectory is longer than the limit of {MAX_DURATION:g} s")

    @classmethod
    def of(cls, joint_names: Sequence[str], trajectory: Trajectory) -> "GivenTrajectory":
        return cls(joint_names, trajectory.times, *trajectory.states.swapaxes(0, 1))

    def column(self, name: str) -> Array:
        """The positions of one joint."""
        return self.positions[:, self.joint_names.index(name)]

    def curve(self, names: Sequence[str]) -> Trajectory:
        """The quintics through the points of these joints, from rest to rest."""
        columns = [self.joint_names.index(name) for name in names]
        rows = self._spaced_rows(columns)
        if len(rows) == 1:
            return Trajectory.hold(self.positions[0, columns])
        times = self.times[rows] - self.times[0]
        times[-1] = max(times[-1], SHORTEST_SEGMENT)
        entries = np.ix_(rows, columns)
        q = self.positions[entries]
        v = _velocities(times, q) if self.velocities is None else self.velocities[entries]
        v[[0, -1]] = 0.0
        if self.velocities is None or self.accelerations is None:
            a = _accelerations(times, q, v)
        else:
            a = self.accelerations[entries]
        a[[0, -1]] = 0.0
        return Trajectory(times, np.stack([q, v, a], axis=1))

    def _spaced_rows(self, columns: list[int]) -> list[int]:
        """Leave out the points that are too near the one before, or too near an abrupt end.

        MoveIt's trajectories begin and end at their full acceleration, and their last point may
        come a moment after the one before it.
        """
        times = self.times.tolist()
        is_abrupt = self.accelerations is not None and self.accelerations[[0, -1]][:, columns].any()
        ramp = _END_RAMP if is_abrupt else 0.99 * SHORTEST_SEGMENT
        rows = [0]
        for row in with_checkpoints(range(1, len(times) - 1)):
            is_inner = times[0] + ramp <= times[row] <= times[-1] - ramp
            if is_inner and times[row] - times[rows[-1]] >= 0.99 * SHORTEST_SEGMENT:
                rows.append(row)
        return [*rows, len(times) - 1] if len(times) > 1 else rows


def _velocities(times: Array, q: Array) -> Array:
    """Velocities with which the curve keeps near the straight lines between the points."""
    chords = np.diff(q, axis=0) / np.diff(times)[:, None]
    before = chords[:-1]
    after = chords[1:]
    lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    goes_on = (before * after).sum(axis=1) > _STRAIGHT * lengths
    # The harmonic mean is at most twice the smaller one, so no joint overshoots a point.
    same_sign = before * after > 0
    mean = 2 * before * after / np.where(same_sign, before + after, 1.0)
    v = np.zeros_like(q)
    v[1:-1] = mean * same_sign * goes_on[:, None]
    return v


def _accelerations(times: Array, q: Array, v: Array) -> Array:
    """At each point, the mean of the two cubics that meet there. It is 0 where the arm stops."""
    h = np.diff(times)[:, None]
    chords = np.diff(q, axis=0) / h
    leaving = (6 * chords - 4 * v[:-1] - 2 * v[1:]) / h
    arriving = (2 * v[:-1] + 4 * v[1:] - 6 * chords) / h
    a = np.zeros_like(q)
    a[1:-1] = (arriving[:-1] + leaving[1:]) / 2
    return np.asarray(a * v.any(axis=1, keepdims=True))
