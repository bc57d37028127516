"""A chunk: targets with a time for each, and the curve through them."""

from dataclasses import dataclass

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion.streams.target_filter import as_target
from ik_node.refusal import Refusal
from ik_node.status import Status

MAX_WAITING_POINTS = 10_000  # of all the chunks that have not been played yet
_SAME_TIME = 1e-3  # s; stamps reach the motion clock with some jitter


@dataclass(frozen=True, eq=False)
class Chunk:
    """Poses or joint values, with a row of `targets` for each of the ascending `times`."""

    times: Array
    targets: Array

    def replaced_by(self, newer: "Chunk", now: float) -> "Chunk":
        """Return this chunk up to the newer one's first time, followed by the newer one.

        Of the past, only the points that shape the curve are kept. Raises a Refusal if too many
        points would be waiting.
        """
        kept = self.times < newer.times[0] - _SAME_TIME
        times = np.concatenate([self.times[kept], newer.times])
        targets = np.concatenate([self.targets[kept], newer.targets])
        first = max(int(times.searchsorted(now)) - 2, 0)
        if len(times) - first > MAX_WAITING_POINTS:
            raise Refusal(
                Status.INVALID_REQUEST,
                f"{len(times) - first:,} points of chunks would be waiting, and the limit is "
                f"{MAX_WAITING_POINTS:,}; send each chunk shortly before its time",
            )
        return Chunk(times[first:], targets[first:])

    def at(self, time: float) -> Array:
        """Interpolate with a cubic that overshoots no target. Beyond the ends, return the ends."""
        i = int(self.times.searchsorted(time, side="right")) - 1
        if not 0 <= i < len(self.times) - 1:
            return np.asarray(self.targets[max(i, 0)])
        h = self.times[i + 1] - self.times[i]
        u = (time - self.times[i]) / h
        chord = self.targets[i + 1] - self.targets[i]
        bulge = (1 - u) * (h * self._slope(i) - chord) - u * (h * self._slope(i + 1) - chord)
        return as_target(self.targets[i] + u * chord + u * (1 - u) * bulge)

    def _slope(self, i: int) -> Array:
        """A parabola's slope through point i's neighbours, limited as by Fritsch and Carlson."""
        segments = [k for k in (i - 1, i) if 0 <= k < len(self.times) - 1]
        widths = [self.times[k + 1] - self.times[k] for k in segments]
        rates = [
            (self.targets[k + 1] - self.targets[k]) / width
            for k, width in zip(segments, widths, strict=True)
        ]
        before = rates[0]
        after = rates[-1]
        slope = (before * widths[-1] + after * widths[0]) / (widths[0] + widths[-1])
        bound = np.where(before * after > 0, 3 * np.minimum(np.abs(before), np.abs(after)), 0.0)
        return np.asarray(np.clip(slope, -bound, bound))
