"""Noticing that an arm stands still while its command moves on.

A controller that takes setpoints reports nothing, so the joint states are the only sign that it is
active. An arm may lag, sag and be measured in coarse steps, so its distance from the command says
little. What counts is how far the command has gone since the arm was last seen to move.
"""

from collections import deque

import numpy as np

from ik_node.config.arm_joints import ArmJoints
from ik_node.config.motion_settings import SAG
from ik_node.control.monitors.joint_states import TIMEOUT, JointStatesPart
from ik_node.model.poses import Array

_MOVED = 0.002  # rad or m, in addition to the noise
_OVERDUE = 0.01  # rad or m of the command's travel, after which only a new movement counts
_SLACK = 0.005  # rad or m, in addition to the sag, before a joint must have begun to move
_LARGEST_STEP = 0.1  # rad or m between two readings that coarse joint states can explain


class LeadMonitor:
    """Watches one motion. It ignores auxiliary joints, since a gripper may stop short."""

    def __init__(
        self,
        arm: ArmJoints,
        joint_states: JointStatesPart,
        start: Array,
        sag: Array,
        period: float,
        longest_lag: float,
    ) -> None:
        """A setpoint is published every `period` seconds, beginning at `start`.

        `sag` is the command less the measured positions at rest.
        """
        self._arm = arm
        self._joint_states = joint_states
        self._sag = sag[: arm.n]
        self._longest_lag = round(longest_lag / period)  # in setpoints, as `_lag` is
        self._published = deque(
            [(-np.inf, start[: arm.n])], maxlen=round((longest_lag + TIMEOUT) / period)
        )
        self._sample_time, measured = joint_states.latest
        # Each joint's last two distinct readings, since an encoder may flicker between two.
        self._reading = measured[: arm.n] + self._sag
        self._earlier_reading = self._reading
        # When the arm was last seen to move: the position that it had reached, how many setpoints
        # it was behind, and how far it had moved.
        self._reached = start[: arm.n]
        self._lag = 0
        self._step = 0.0
        self._overdue = False
        self.arm_left_behind = False
        self.missed = np.zeros(arm.n)  # the command's travel since the arm was last seen to move

    def on_published(self, now: float, q: Array) -> None:
        """Note the commanded positions of a setpoint."""
        self._published.append((now, q[: self._arm.n]))

    def update(self) -> None:
        """Judge the latest joint states, if they are new."""
        time, measured = self._joint_states.latest
        if time <= self._sample_time:
            return
        self._sample_time = time
        q = measured[: self._arm.n] + self._sag
        noise = self._joint_states.noise()
        newest_first = [position for at, position in reversed(self._published) if at < time]
        candidates = np.array(newest_first[: self._longest_lag + 1] or [self._published[0][1]])

        steps = np.abs(self._arm.difference(q, self._reading))
        from_earlier = np.abs(self._arm.difference(q, self._earlier_reading))
        moved = np.minimum(steps, from_earlier) > _MOVED + noise
        if moved.any():
            self._earlier_reading = np.where(moved, self._reading, self._earlier_reading)
            self._reading = np.where(moved, q, self._reading)
            self._lag = int(np.linalg.norm(self._arm.difference(candidates, q), axis=1).argmin())
            self._reached = candidates[self._lag]
            self._step = min(float(steps.max()), _LARGEST_STEP)

        due = candidates[min(self._lag, len(candidates) - 1)]  # where the arm should be by now
        travel = self._distance(due, self._reached)
        if travel > _OVERDUE and not self._overdue:
            # A joint may have stopped just short of a distinct reading. Noise, or a lower estimate
            # of the noise, would later make that look like a movement.
            self._reading = np.where(steps > _MOVED + noise, self._reading, q)
        self._overdue = travel > _OVERDUE
        # A servo that is soft enough to sag also takes longer to overcome its friction.
        gone_on = travel > SAG + np.abs(self._sag).max(initial=0.0) / 2 + self._step + noise
        self.arm_left_behind = gone_on and self._distance(due, q) > SAG + _SLACK + noise
        self.missed = due - self._reached

    def _distance(self, a: Array, b: Array) -> float:
        return float(np.abs(self._arm.difference(a, b)).max(initial=0.0))
