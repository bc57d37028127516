"""Trajectories as the controller interpolates them: quintics between points.

A state is a 3×n array of positions, velocities and accelerations.
"""

import math
from bisect import bisect
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ik_node.model.poses import Array
from ik_node.trajectory import kernels, spacing
from ik_node.trajectory.spacing import SHORTEST_SEGMENT, spaced, with_points

_INVERSION_SAMPLES = 100  # of a time scaling, between which it is inverted linearly


def at_rest(q: Array) -> Array:
    state = np.zeros((3, len(q)))
    state[0] = q
    return state


def scalar_state(position: float, velocity: float, acceleration: float) -> Array:
    """Return the state of a single coordinate."""
    return np.array([[position], [velocity], [acceleration]])


def extremes(starts: Array, ends: Array, durations: Array) -> tuple[Array, Array]:
    """Bound the state along m quintics from below and from above, as two m×3×n arrays."""
    low = np.empty(starts.shape)
    high = np.empty(starts.shape)
    kernels.load_extremes()(starts, ends, durations, 0, low, high)
    return low, high


def peak_jerks(trajectory: "Trajectory") -> Array:
    """Bound each joint's |jerk| in each of the trajectory's m segments, as m×n."""
    return jerk_bounds(trajectory.states[:-1], trajectory.states[1:], trajectory.durations)


def jerk_bounds(starts: Array, ends: Array, durations: Array) -> Array:
    """Bound each joint's |jerk| along m quintics, as m×n."""
    low, high = np.empty((2, len(starts), 1, starts.shape[2]))
    kernels.load_extremes()(starts, ends, durations, 3, low, high)
    return np.maximum(-low[:, 0], high[:, 0])


@dataclass(frozen=True, eq=False)
class Trajectory:
    """At least two points: `times` rising from 0, and their k×3×n `states`.

    A whole trajectory ends at rest. A part of one need not.
    """

    times: Array
    states: Array

    @classmethod
    def between(cls, start: Array, end: Array, duration: float) -> "Trajectory":
        return cls(np.array([0.0, duration]), np.array([start, end]))

    @classmethod
    def hold(cls, q: Array, duration: float = SHORTEST_SEGMENT) -> "Trajectory":
        states = np.zeros((2, 3, len(q)))
        states[:, 0] = q
        return cls(np.array([0.0, duration]), states)

    @classmethod
    def joined(cls, parts: Iterable["Trajectory"]) -> "Trajectory":
        return reduce(cls.then, parts)

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def durations(self) -> Array:
        """Of the segments between the points."""
        return self.times[1:] - self.times[:-1]

    @property
    def goal(self) -> Array:
        return np.asarray(self.states[-1, 0])

    def at(self, time: float) -> Array:
        state = np.empty(self.states.shape[1:])
        kernels.load_sample_at()(self.times, self.states, time, state)
        return state

    def sample(self, times: ArrayLike) -> Array:
        """Return the states at these times. Outside the trajectory, they are those at its ends."""
        wanted = np.asarray(times, dtype=float)
        samples = np.empty((len(wanted), *self.states.shape[1:]))
        kernels.load_sample()(self.times, self.states, wanted, samples)
        return samples

    def positions(self, step: float, start: float = 0.0, end: float = math.inf) -> Array:
        """Sample the joint positions from `start` to `end`, at most `step` seconds apart."""
        end = min(end, self.duration)
        count = 2 + int(max(end - start, 0.0) / step)
        return self._evenly_spaced(self.times, start, end, count)

    def polyline(self, step: float, bend: float) -> Array:
        """Sample positions about `step` apart, and closer where a chord would be `bend` off."""
        chords = np.empty(len(self.times))
        total = kernels.load_count_chords()(self.times, self.states, step, bend, chords)
        return self._evenly_spaced(chords, 0.0, total, 2 + int(total))

    def _evenly_spaced(self, measure: Array, start: float, end: float, count: int) -> Array:
        """Sample positions at equal steps of a rising quantity, which has a value at each point."""
        positions = np.empty((count, self.states.shape[2]))
        kernels.load_positions()(self.times, self.states, measure, start, end, positions)
        return positions

    def part(self, start: float, end: float | None = None) -> "Trajectory":
        """Cut out the stretch between two times, and let it begin at 0. Past the end, it rests.

        It is exactly the same curve if both times come from `next_cut`.
        """
        end = max(self.duration if end is None else end, start + SHORTEST_SEGMENT)
        most = bisect(self.times, end) - bisect(self.times, start) + 4
        times = np.empty(most)
        states = np.empty((most, *self.states.shape[1:]))
        count = spacing.load_part()(self.times, self.states, start, end, times, states)
        return Trajectory(times[:count], states[:count])

    def next_cut(self, time: float) -> float:
        """Find the first time from `time` on that is at a point, or a shortest segment from all.

        A cut at any other time loses the point beside it. If the jerk changes at that point, the
        quintic that replaces it overshoots the jerk, by up to three quarters of the change.
        """
        return spacing.load_next_cut()(self.times, time)

    def then(self, other: "Trajectory") -> "Trajectory":
        """Append a trajectory that starts in the state where this one ends."""
        times = np.concatenate([self.times, self.duration + other.times[1:]])
        return Trajectory(times, np.concatenate([self.states, other.states[1:]]))

    def beside(self, other: "Trajectory") -> "Trajectory":
        """Combine this trajectory with one of other joints that runs at the same time."""
        times = spaced(np.concatenate([self.times, other.times]))
        return Trajectory(times, np.concatenate([self.sample(times), other.sample(times)], axis=2))

    def of(self, joints: slice | list[int]) -> "Trajectory":
        return Trajectory(self.times, self.states[:, :, joints])

    def trimmed(self) -> "Trajectory":
        """Drop the time for which it rests at its end."""
        moving = np.flatnonzero((self.states != self.states[-1]).any(axis=(1, 2)))
        count = moving[-1] + 2 if len(moving) else 2
        return Trajectory(self.times[:count], self.states[:count])

    def on_nanoseconds(self) -> "Trajectory":
        """Return the same curve, with times that a message holds exactly.

        Rounding the times alone would bend a segment of 1 ms by a jerk of 60 times its velocity.
        """
        times = self.times.round(9)
        states = self.states.copy()
        states[:, :2] += (times - self.times)[:, None, None] * self.states[:, 1:]
        return Trajectory(times, states)

    def at_rate(self, rate: float) -> "Trajectory":
        """Return the same path at `rate` times the speed."""
        return Trajectory(self.times / rate, self.states * scalar_state(1.0, rate, rate**2))

    def retimed(self, scaling: "Trajectory", step: float) -> "Trajectory":
        """Return the same path under a time scaling, whose one coordinate is this one's time."""
        fine = np.linspace(0, scaling.duration, _INVERSION_SAMPLES)
        passed = np.maximum.accumulate(scaling.sample(fine)[:, 0, 0])
        own = self.times[(passed[0] < self.times) & (self.times < passed[-1])]
        times = with_points(scaling.times, np.interp(own, passed, fine))  # the jerk changes there
        times = with_points(times, np.arange(0, scaling.duration, step))
        s, ds, dds = scaling.sample(times).swapaxes(0, 1)
        q, dq, ddq = self.sample(s[:, 0]).swapaxes(0, 1)
        return Trajectory(times, np.stack([q, dq * ds, ddq * ds**2 + dq * dds], axis=1))
