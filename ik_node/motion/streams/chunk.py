"""Targets with a time each, and the curve through them."""

from dataclasses import dataclass

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion.streams.target_filter import as_target

_SAME_TIME = 1e-3  # s; stamps reach the motion clock with some jitter


@dataclass(frozen=True, eq=False)
class Chunk:
    times: Array  # rising
    targets: Array

    def replaced_by(self, newer: "Chunk", now: float) -> "Chunk":
        """The newer one from its first time on. Of the past, only what shapes the curve is kept."""
        kept = self.times < newer.times[0] - _SAME_TIME
        times = np.concatenate([self.times[kept], newer.times])
        first = max(int(times.searchsorted(now)) - 2, 0)
        return Chunk(times[first:], np.concatenate([self.targets[kept], newer.targets])[first:])

    def at(self, time: float) -> Array:
        """On a cubic that passes each target and overshoots none. It rests beyond the ends."""
        i = int(self.times.searchsorted(time, side="right")) - 1
        if not 0 <= i < len(self.times) - 1:
            return np.asarray(self.targets[max(i, 0)])
        h, a, b = self.times[i + 1] - self.times[i], self.targets[i], self.targets[i + 1]
        u = (time - self.times[i]) / h
        bulge = (1 - u) * (h * self._slope(i) - (b - a)) - u * (h * self._slope(i + 1) - (b - a))
        return as_target(a + u * (b - a) + u * (1 - u) * bulge)

    def _slope(self, i: int) -> Array:
        """A parabola's through the neighbours, limited as in Fritsch and Carlson's method."""
        spans = [k for k in (i - 1, i) if 0 <= k < len(self.times) - 1]
        widths = [self.times[k + 1] - self.times[k] for k in spans]
        rates = [
            (self.targets[k + 1] - self.targets[k]) / h for k, h in zip(spans, widths, strict=True)
        ]
        slope = (rates[0] * widths[-1] + rates[-1] * widths[0]) / (widths[0] + widths[-1])
        bound = 3 * np.minimum(np.abs(rates[0]), np.abs(rates[-1])) * (rates[0] * rates[-1] > 0)
        return np.asarray(np.clip(slope, -bound, bound))
