"""What the joint states say about the arm."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ik_node.model.poses import Array
from ik_node.motion.arm import Arm

SILENCE = 0.5  # seconds after which a joint's state is too old to move by

_SAMPLE_INTERVAL = 0.008
_FINEST_RESOLUTION = 2e-4
_REST_SPEED = 0.02


class Feedback:
    """Merges partial messages by name, and judges age by arrival.

    Reported velocities are often missing or NaN, so motion is read from the positions.
    """

    def __init__(self, arm: Arm) -> None:
        self.positions: dict[str, float] = {}
        self._known = frozenset(joint.name for joint in arm.tree.variables)
        self._arrivals: dict[str, float] = {}
        self._chain, self._names = arm.chain.joint_names, arm.joint_names
        self._endless: NDArray[np.bool_] = np.array([j.kind == "continuous" for j in arm.joints])
        self._history: deque[tuple[float, Array]] = deque(maxlen=48)
        self._resolution, self._resolution_time = _FINEST_RESOLUTION, -math.inf

    def update(self, now: float, names: Iterable[str], positions: Iterable[float]) -> None:
        for name, position in zip(names, positions, strict=False):
            if name in self._known and math.isfinite(position):
                self.positions[name], self._arrivals[name] = position, now

    def lacking(self, now: float, names: Iterable[str]) -> list[str]:
        return [name for name in names if now - self._arrivals.get(name, -math.inf) > SILENCE]

    def of(self, names: Iterable[str]) -> Array:
        return np.array([self.positions[name] for name in names])

    def sample(self) -> tuple[float, Array] | None:
        """The controller's joints and their time, if there is news. Call it on every tick."""
        times = [self._arrivals.get(name, -math.inf) for name in self._chain]
        time, last = max(times), self._history[-1][0] if self._history else -math.inf
        if time - min(times) <= SILENCE and time >= last + _SAMPLE_INTERVAL:
            if time - last > SILENCE:
                self._history.clear()
            self._history.append(
                (time, np.array([self.positions.get(n, 0.0) for n in self._names]))
            )
            return self._history[-1]
        return None

    def gap(self, a: Array, b: Array) -> Array:
        """a − b. Some drivers wrap a continuous joint, so whole turns do not count."""
        gap = a - b
        if self._endless.any():
            gap -= self._endless[: gap.shape[-1]] * math.tau * np.round(gap / math.tau)
        return gap

    def resolution(self) -> float:
        """The least change that is motion and not noise."""
        if len(self._history) > 5 and self._history[-1][0] > self._resolution_time + 0.2:
            postures = np.array([q for _, q in self._history])
            # Smooth motion hardly shows in third differences, and noise does.
            jitter = np.abs(np.diff(self.gap(postures[1:], postures[:-1]), 2, axis=0))
            sigma = float(np.median(jitter)) / (0.6745 * math.sqrt(20))
            self._resolution = max(_FINEST_RESOLUTION, 7 * sigma)
            self._resolution_time = self._history[-1][0]
        return self._resolution

    def velocity(self) -> Array:
        """Steady motion over the last 0.16 s. A single jump, or noise, gives zero."""
        now, middle, early = (self._before(age) for age in (0.0, 0.08, 0.16))
        if not early[0] < middle[0] < now[0]:
            return np.zeros(len(self._names))
        recent, earlier = self.gap(now[1], middle[1]), self.gap(middle[1], early[1])
        steady = (recent * earlier > 0) & (
            np.minimum(abs(recent), abs(earlier)) > self.resolution()
        )
        return np.asarray(steady * recent / (now[0] - middle[0]))

    def resting(self) -> bool:
        (now, q), (then, q_then) = self._before(0.0), self._before(0.1)
        allowed = _REST_SPEED * (now - then) + self.resolution()
        return now > then and bool(np.abs(self.gap(q, q_then)).max() <= allowed)

    def _before(self, age: float) -> tuple[float, Array]:
        """The latest sample that is at least this much older than the last."""
        if not self._history:
            return 0.0, np.zeros(len(self._names))
        time = self._history[-1][0] - age
        return next((s for s in reversed(self._history) if s[0] <= time), self._history[0])
