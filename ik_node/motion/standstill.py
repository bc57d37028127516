"""What is known of the arm and its controller between motions."""

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion.arm import Arm
from ik_node.motion.feedback import Feedback
from ik_node.motion.progress import SAG, Progress
from ik_node.motion.trajectory import at_rest

_MOVED = 0.005


class Standstill:
    def __init__(self, arm: Arm, feedback: Feedback, max_offset: float) -> None:
        self._arm, self._feedback, self._max_offset = arm, feedback, max_offset
        self._left: Array | None = None  # the last command's end, and the state that was reached
        self._certain = False
        self._spare_offsets = np.empty(0)

    def begin(self, progress: Progress, obeyed: bool) -> None:
        self._left = progress.path.sample([progress.path.duration, progress.reached])
        self._spare_offsets = self._offsets_of_spares(self._left)
        self._certain = obeyed and progress.remaining <= self._feedback.resolution()

    def start(self) -> Array:
        """The state to set out from: the chain as measured, and spare joints as last commanded."""
        n, limits = self._arm.n, self._arm.limits
        q = self._feedback.of(self._arm.joint_names)
        if self._left is not None:
            q[n:] = self._with_spares_kept(self._left)[0, 0, n:]
        inside = np.clip(q, limits.lower, limits.upper)  # a joint may rest just past its limit
        return at_rest(np.where(np.abs(inside - q) < SAG, inside, q))

    def held(self) -> Array | None:
        """Where the last motion left the chain, if it is there still, give or take sag."""
        left = self._left_near(SAG)
        return left[0][0, : self._arm.n] if left else None

    def commanded(self) -> Array:
        """The state of a controller that does exactly as it was told."""
        left = self._left_near(SAG)
        return left[0] if left else self.start()

    def disturbed(self) -> bool:
        return self._left is not None and not self._left_near(self._max_offset)

    def possible(self) -> Array:
        """Every state that the controller may blend from."""
        q, limits = self._feedback.of(self._arm.joint_names), self._arm.limits
        doubt = np.array([6e-4 if j.kind == "prismatic" else SAG / 2 for j in self._arm.joints])
        if self._certain and self.held() is not None:  # no sag, so only the encoders' noise
            doubt = np.minimum(doubt, self._feedback.resolution() / 2)
        inside = np.minimum(limits.lower, q), np.maximum(limits.upper, q)
        around = [at_rest(np.clip(q + offset, *inside)) for offset in (-doubt, doubt)]
        return np.array([at_rest(q), *self._left_near(self._max_offset), *around])

    def _left_near(self, distance: float) -> list[Array]:
        """The states in which the last motion was left, unless something else has moved the arm."""
        if self._left is None:
            return []
        n, left = self._arm.n, self._with_spares_kept(self._left)
        q = self._feedback.of(self._arm.chain.joint_names)
        gaps = self._feedback.gap(left[:, 0, :n], q)
        left[:, 0, :n] = q + gaps
        near = np.abs(gaps).max(axis=1) <= distance
        return list(left[near]) if near[0] else []

    def _with_spares_kept(self, left: Array) -> Array:
        """A copy, in which a spare joint that has since been moved off its command stays there."""
        moved = self._offsets_of_spares(left) > self._spare_offsets + _MOVED
        left, spare = left.copy(), self._arm.n + np.flatnonzero(moved)
        left[:, :, spare] = at_rest(self._feedback.of(self._arm.joint_names))[:, spare]
        return left

    def _offsets_of_spares(self, left: Array) -> Array:
        q = self._feedback.of(self._arm.joint_names)
        return np.abs(self._feedback.gap(q, left[0, 0]))[self._arm.n :]
