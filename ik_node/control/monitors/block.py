"""Noticing that the arm is blocked, by something that the scene lacks.

A joint's distance from its command says little, since an arm lags and sags. What counts is travel
that it has *missed*: its command went on, and it did not. So the command and the arm are *marked*
as they go, and the present is compared with each mark. Under a press the weakest joint may yield,
though its own command is still. So the tools' coordinates are compared too.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ik_node.cause import Cause
from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.model.poses import Array, max_difference
from ik_node.refusal import Refusal
from ik_node.status import Status

_MARK_SPACING = 0.005  # rad or m of the command's travel
_MARKS = 60
_BEHIND = 0.01  # rad or m
_LEVER = 0.3  # m; a tool's travel counts as that of a joint at this distance
_SAG_PER_TRAVEL = 0.2  # the most that the sag changes, as a share of the command's travel
_LOAD_SHARE = 0.3  # of its own sag, by which an arm may yield as it lifts something
_MOVED = 0.002  # rad or m, in addition to the noise


class ArmBlocked(Refusal):
    """The arm has not gone where it was sent, and may be pressing on something.

    Attributes:
        direction: The motion of the controlled joints that would press harder, of any length.
        sag: The command less the measured positions before the block, if it is known.
    """

    def __init__(
        self, message: str, cause: Cause, direction: Array, sag: Array | None = None
    ) -> None:
        super().__init__(Status.NOT_FOLLOWING, message, cause)
        self.direction = direction
        self.sag = sag

    def is_relieved_by(self, travel: Array) -> bool:
        """Whether this travel of the controlled joints leads away from what blocks them."""
        return bool(travel @ self.direction < -1e-5 * np.linalg.norm(self.direction))


class Reading(NamedTuple):
    """The arm beside its command. Its lag is unknown, so there are commands of several ages."""

    commands: Array  # a row for each age, the newest first
    measured: Array  # a single row, within half a turn of those


class BlockMonitor:
    """Watches the controlled joints across motions, since small steps may add up to a hard press.

    Attributes:
        sag: The command less the measured positions, as it would be if nothing touched the arm.
    """

    def __init__(self, arm: Arm, settings: MotionSettings) -> None:
        self.sag = np.zeros(arm.n)
        self._arm = arm
        self._most_missed = settings.most_missed
        self._largest_sag = settings.largest_sag
        self._marks: deque[Reading] = deque(maxlen=_MARKS)  # the newest first
        self._rested_at = np.zeros(arm.n)

    def begin(self, commanded: Array, measured: Array, noise: float) -> None:
        """A motion begins. If the last one has not moved the arm, what it has added is no sag."""
        if not self._marks or max_difference(measured, self._rested_at) > _MOVED + noise:
            self._rested_at = measured
            offset = self._arm.difference(commanded, measured)
            self.sag = np.clip(offset, -self._largest_sag, self._largest_sag)

    def forget(self) -> None:
        """Call it when the command has jumped, or will be led back to the arm."""
        self._marks.clear()

    def check(self, now: Reading, noise: float, least_pace: float) -> None:
        """Raise ArmBlocked if a joint or a tool has missed too much travel since some mark.

        What makes `least_pace` of its command's travel is following it.
        """
        marks = self._marks
        is_behind = max_difference(now.commands[0], now.measured[0] + self.sag) > _BEHIND
        # From a mark that is made under a press, the way back would look like missed travel.
        if marks and is_behind and self._missed(now, noise, least_pace) > _BEHIND:
            return
        if not marks or max_difference(now.commands[0], marks[0].commands[0]) > _MARK_SPACING:
            marks.appendleft(now)

    def _missed(self, now: Reading, noise: float, least_pace: float) -> float:
        """The most that any coordinate has missed. Raises ArmBlocked if that is too much."""
        readings = [now, *self._marks]
        commands = np.array([reading.commands for reading in readings])
        measured = np.array([reading.measured for reading in readings])
        gaps = commands - measured
        sags = np.clip(self.sag, gaps.min(axis=1), gaps.max(axis=1))
        sags[0] = self.sag
        joints = np.concatenate([commands, measured, measured + sags[:, None]], axis=1)
        most = 0.0
        for coordinates in (self._tools, _joints):
            x = coordinates(joints)
            excess = _missed_beyond_sag(x, noise, least_pace)
            most = max(most, excess.max())
            if most > self._most_missed + noise:
                newer_marks, worst = np.unravel_index(excess.argmax(), excess.shape)
                mark = 1 + newer_marks
                # The gradient of the worst coordinate, in the sense in which it was commanded.
                nudged = coordinates(now.measured + 1e-6 * np.eye(self._arm.n))[:, worst]
                sense = x[0, 0, worst] - x[mark, 0, worst]
                direction = np.sign(sense) * (nudged - x[0, -2, worst]) / 1e-6
                moves = np.abs(measured[mark:, 0] - measured[mark, 0]).max(axis=1)
                standing = np.logical_and.accumulate(moves <= _MOVED + noise)
                self.sag = sags[mark:][standing][-1]  # from when the arm first stood there
                raise self._blocked(gaps[0, 0] - gaps[mark, 0], direction)
        return most

    def _tools(self, joints: Array) -> Array:
        """The scaled x, y and z of each tool, in place of the last axis."""
        rows = joints.reshape(-1, joints.shape[-1])
        columns = self._arm.controlled.columns
        points = [chain.fk(rows[:, columns(chain)])[:, :3, 3] for chain in self._arm.chains]
        return np.hstack(points).reshape(*joints.shape[:-1], -1) / _LEVER

    def _blocked(self, missed: Array, direction: Array) -> ArmBlocked:
        name = self._arm.joint_names[np.abs(missed).argmax()]
        message = (
            f"the arm is blocked: joint {name!r} has fallen {np.abs(missed).max():.3f} behind its "
            "command. Is something in the way? Or is a drive off, the controller inactive, or its "
            "speed scaling at 0%?"
        )
        return ArmBlocked(message, Cause(joint=name), direction, self.sag)


def _joints(joints: Array) -> Array:
    return joints


def _missed_beyond_sag(x: Array, noise: float, least_pace: float) -> Array:
    """For each mark and coordinate, the travel missed since then that sag cannot explain.

    `x` is readings × rows × coordinates. The readings are the present and then the marks. The rows
    are the commands of each age, then the arm, and then the command that would just hold the arm.
    """
    commands = x[:, :-2]
    arm = x[:, -2:-1]
    holding = x[:, -1]
    commanded = commands[0] - commands[1:]
    direction = np.sign(commanded[:, 0])
    commanded = commanded * direction[:, None]
    made = np.maximum((arm[0] - arm[1:]) * direction[:, None], 0.0)  # a push back is no miss
    missed = (commanded - made).min(axis=1)

    follows = (made > least_pace * np.abs(commanded) + _MOVED + noise).any(axis=1)
    has_followed_since = np.logical_or.accumulate(follows)
    presses = direction * (commands[0, 0] - holding[0]) > 0
    travel = np.abs(np.diff(commands[:, 0], axis=0)).max(axis=1).cumsum()
    sag = np.abs(holding[1:] - arm[1:, 0]).max(axis=1)
    explained = _LOAD_SHARE * sag + _SAG_PER_TRAVEL * travel
    return np.where(presses & ~has_followed_since, missed - explained[:, None], 0.0)
