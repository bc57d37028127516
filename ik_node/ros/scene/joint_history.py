"""Where the joints were in the last seconds, so that a stamp counts without TF."""

import math
import threading
from bisect import bisect_left
from collections.abc import Mapping

from ik_node.model.tree import Tree

SECONDS_KEPT = 10.0  # as in tf2

_MOST_SAMPLES = 20_000  # of one joint, in case its stamps stand almost still
_CLOCK_RESET = 1.0  # s; after a longer step back in time, the earlier samples mean nothing


class JointHistory:
    """One thread may record while another reads. Times are seconds of ROS time."""

    def __init__(self, tree: Tree) -> None:
        self._continuous = {joint.name for joint in tree.variables if joint.kind == "continuous"}
        self._samples: dict[str, list[tuple[float, float]]] = {}  # time and position
        self._lock = threading.Lock()

    def record(self, time: float, positions: Mapping[str, float]) -> None:
        with self._lock:
            for name, position in positions.items():
                samples = self._samples.setdefault(name, [])
                if samples and time < samples[-1][0] - _CLOCK_RESET:
                    samples.clear()
                if not samples or time > samples[-1][0]:
                    samples.append((time, position))
                if samples[0][0] < time - 2 * SECONDS_KEPT:  # in bulk, which is cheaper
                    del samples[: max(1, bisect_left(samples, (time - SECONDS_KEPT,)) - 1)]
                if len(samples) > _MOST_SAMPLES:
                    del samples[: _MOST_SAMPLES // 2]

    def position(self, name: str, time: float) -> float | None:
        """Interpolate the joint's position. None if the time is outside its samples."""
        with self._lock:
            samples = self._samples.get(name)
            if not samples or not samples[0][0] <= time <= samples[-1][0]:
                return None
            index = bisect_left(samples, (time,))
            t1, q1 = samples[index]
            if t1 == time:
                return q1
            t0, q0 = samples[index - 1]
        step = math.remainder(q1 - q0, math.tau) if name in self._continuous else q1 - q0
        return q0 + step * (time - t0) / (t1 - t0)
