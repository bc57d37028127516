"""Finding the controller's progress, by finding its `reference` on the commands that it was sent.

A state does not name its command, so it is matched against each one that can still be running. All
times here are in the controller's clock.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ik_node.config.arm_joints import ArmJoints
from ik_node.control.command import OVERLAP, Command
from ik_node.control.interfaces.link import ControllerState
from ik_node.control.interfaces.speed_scaling import PAUSED, SpeedScaling
from ik_node.model.poses import Array
from ik_node.trajectory.trajectory import Trajectory

_VELOCITY_WEIGHT = 0.05  # s; it turns a difference of velocities into a distance
_EXACT = 1e-4  # s of progress by which an exact match may be off
_NEAR = 2e-3  # rad or m by which any match may be off; a controller might interpolate differently
_GRID = 0.01  # s between the points at which a search begins
_RESTING = 1e-12  # rad/s or m/s; a smaller velocity is rounding
_SMOOTHING = 0.015  # s; the time constant of the estimate, since one state's stamp may be off
_DROPPED_AFTER = 0.1  # s of states without a command that should have arrived
_LONGEST_STEP = 0.02  # s that one state adds to that, since a stalled controller has missed nothing
_KEPT = 0.25  # s after a command's arrival for which the one before it may still be running
_MOST_COMMANDS = 200  # that are kept, even if the controller confirms none


@dataclass(eq=False)
class _Sent:
    """A command that the controller may be running."""

    command: Command
    arrival: float  # when it is expected there
    epoch: float = -math.inf  # the controller starts it at the progress `time - epoch`
    overdue: float = 0.0  # s of states that should have shown it


class _Match(NamedTuple):
    """Where a reference was found."""

    position: int  # in the list of commands sent
    progress: float


class ProgressTracker:
    """Follows one motion, from a controller that rests at `state`.

    Attributes:
        dropped: A command did not arrive, and `command` is the one before it.
        awaiting: A command is so overdue that nothing should be spliced onto it.
        diverged: The reference is on none of the commands.
        overridden: The reference began to move after the last command had ended.
    """

    def __init__(self, arm: ArmJoints, scaling: SpeedScaling, state: ControllerState) -> None:
        self.dropped = False
        self.awaiting = False
        self.diverged = False
        self.overridden = False
        self._arm = arm
        self._scaling = scaling
        # The estimate is a line through this time and progress.
        self._time = state.stamp
        self._progress = 0.0
        # The latest state.
        self._seen_time = state.stamp
        self.seen_progress = 0.0
        self._seen_moving = False
        self.replace(Command(Trajectory.hold(state.reference[0]), origin=-1.0))

    @property
    def command(self) -> Command:
        """The command that the controller runs, or is about to."""
        return self._sent[-1].command

    @property
    def finished(self) -> bool:
        """Whether the reference has been seen at rest at the end of the last command."""
        return self._at_end and not self.diverged

    def progress(self, time: float) -> float:
        """Estimate the progress at this time."""
        return self._progress + self._scaling.factor * (time - self._time)

    def restart(self, time: float, progress: float) -> None:
        """Shift the timeline. That changes nothing while the command is at rest."""
        self._time = time
        self._progress = progress

    def align(self, time: float, progress: float) -> None:
        """Shift the timeline after the command's end, where no state shows any progress."""
        self.restart(time, progress)
        self.seen_progress = max(self.progress(self._seen_time), self.command.end)

    def add(self, command: Command, arrival: float) -> None:
        """Note a command that has been published."""
        self._sent.append(_Sent(command, arrival, epoch=arrival - self.progress(arrival)))
        del self._sent[:-_MOST_COMMANDS]
        self.dropped = False
        self.diverged = False
        self._at_end = False

    def replace(self, command: Command) -> None:
        """Forget the commands sent, because the controller runs this one."""
        self._sent = [_Sent(command, arrival=-math.inf)]
        self._at_end = not command.trajectory.states[:, 1].any()

    def observe(self, state: ControllerState) -> None:
        """Correct the estimate by a state, and update the attributes."""
        expected = self.progress(state.stamp)
        elapsed = state.stamp - self._seen_time
        fastest = max(self._scaling.factor, 1.0)
        furthest = self.seen_progress + max(elapsed, 0.0) * fastest + 3 * OVERLAP
        speed = max(map(abs, state.reference[1].tolist()))
        moving = speed > 0
        if moving:
            match = self._find_moving(state, expected, max(furthest, expected + OVERLAP))
        else:
            match = self._find_resting(state, expected, furthest)
        if match is None:
            if self.finished and not moving:  # the controller has let go of a command that ended
                self.replace(Command(Trajectory.hold(state.reference[0]), origin=expected - 1.0))
            else:
                self.overridden |= self.finished
                self.diverged = True
            match = _Match(len(self._sent) - 1, expected)
        # A reference that speed scaling has frozen keeps its velocity, however small that is.
        on_last = match.position == len(self._sent) - 1
        self._at_end = speed <= _RESTING and on_last and match.progress >= self.command.end
        self._correct(state, match.progress, expected, moving and not self.diverged)
        self._confirm(match.position, state.stamp, elapsed)

    def _correct(
        self, state: ControllerState, progress: float, expected: float, moving: bool
    ) -> None:
        """Move the estimates of the progress and of the speed scaling towards what was seen."""
        elapsed = state.stamp - self._seen_time
        old_factor = self._scaling.factor
        if moving and self._seen_moving and elapsed > 0:
            rate = (progress - self.seen_progress) / elapsed
            if rate >= old_factor or not self._came_early(state.stamp, progress):
                self._scaling.measure(rate, elapsed)
        self._scaling.report(state.speed_scaling)
        steady = abs(self._scaling.factor - old_factor) < 0.01
        surplus = progress - expected
        if moving and steady and elapsed > 0 and abs(surplus) < OVERLAP:
            surplus *= -math.expm1(-elapsed / _SMOOTHING)
            self._scaling.correct_latency(surplus)
        self.restart(state.stamp, expected + surplus)
        self._seen_time = state.stamp
        self.seen_progress = progress
        self._seen_moving = moving

    def _came_early(self, time: float, progress: float) -> bool:
        """Whether a command that came sooner than expected has just set the progress back."""
        most_lost = (1 - self._scaling.factor) * (time - self._seen_time)  # to scaling, since then
        return any(
            -_EXACT <= time - sent.epoch - progress < most_lost - _EXACT
            for sent in self._sent
            if sent.arrival > self._seen_time
        )

    def _confirm(self, running: int, time: float, elapsed: float) -> None:
        """See whether the command after the `running` one is overdue, and forget old ones."""
        self.awaiting = False
        if running + 1 < len(self._sent) and time > self._sent[running + 1].arrival:
            awaited = self._sent[running + 1]
            self.awaiting = time > awaited.arrival + OVERLAP
            awaited.overdue += min(elapsed, _LONGEST_STEP)
            if awaited.overdue > _DROPPED_AFTER:
                del self._sent[running + 1 :]
                self.dropped = True
        while running > 0 and time > self._sent[1].arrival + _KEPT:
            del self._sent[0]
            running -= 1

    def _find_resting(
        self, state: ControllerState, expected: float, furthest: float
    ) -> _Match | None:
        """A reference at rest shows no progress, except that a command has come to its end.

        The expected progress is tried first. Otherwise a command that rests before its end would
        seem to jump there. At 0% speed scaling, the end is tried first.
        """
        for position in reversed(range(len(self._sent))):
            command = self._sent[position].command
            candidates = [expected]
            if expected < command.end <= furthest:
                candidates.append(command.end)
            if self._scaling.factor < PAUSED:
                candidates.reverse()
            for progress in candidates:
                if self._distance(command.at(progress), state) < 1e-8:
                    return _Match(position, progress)
        return None

    def _find_moving(
        self, state: ControllerState, expected: float, furthest: float
    ) -> _Match | None:
        """The newest command with an exact match, or else the one with the nearest match."""
        best = None
        least = _NEAR
        for position in reversed(range(len(self._sent))):
            command = self._sent[position].command
            point = command.at(expected)
            if self._is_exact(point, state):
                return _Match(position, expected)
            progress = self._project(point, state, expected)
            if progress is not None and self._is_exact(command.at(progress), state):
                return _Match(position, progress)
            progress = self._nearest(command, state, expected, furthest)
            point = command.at(progress)
            if self._is_exact(point, state):
                return _Match(position, progress)
            if (distance := self._distance(point, state)) < least:
                best = _Match(position, progress)
                least = distance
        return best

    def _project(self, point: Array, state: ControllerState, progress: float) -> float | None:
        """One Newton step from the command's `point` at this progress, unless that step is long.

        A command's arrival jitters, so the expected progress is rarely exact. This saves a search.
        """
        _, v, a = point
        position_error = self._arm.difference(state.reference[0], point[0])
        velocity_error = state.reference[1] - v
        slope = float(v @ v + _VELOCITY_WEIGHT**2 * (a @ a))
        shortfall = float(v @ position_error + _VELOCITY_WEIGHT**2 * (a @ velocity_error))
        return progress + shortfall / slope if abs(shortfall) < _GRID / 2 * slope else None

    def _nearest(
        self, command: Command, state: ControllerState, expected: float, furthest: float
    ) -> float:
        """Search for the progress at which the command is nearest to the reference."""
        earliest = self.seen_progress - OVERLAP
        if earliest >= command.end:  # the command has ended, and shows no progress
            return expected
        low, high = np.clip([earliest, furthest], command.origin, command.end).tolist()
        count = min(17 + int((high - low) / _GRID), 1000)
        distance, progress = self._search(command, state, np.linspace(low, high, count))
        # Where a crawl turns into a fast motion, the whole crawl may be nearer than any grid point.
        if self._distance(command.at(expected), state) < distance:
            _, progress = self._search(command, state, expected + np.linspace(-_GRID, _GRID, 33))
        return progress

    def _search(self, command: Command, state: ControllerState, grid: Array) -> tuple[float, float]:
        """The least distance and its progress, from ever finer grids around the best points.

        A reference near a rest is nearer to that rest, or to the motion beyond it, than to the
        next grid point. So each stretch of motion is searched separately.
        """
        points = command.trajectory.sample(grid - command.origin)
        position_errors = self._arm.difference(points[:, 0], state.reference[0])
        velocity_errors = _VELOCITY_WEIGHT * (points[:, 1] - state.reference[1])
        distances = np.sqrt((position_errors**2 + velocity_errors**2).sum(axis=1))
        moving = np.flatnonzero(np.abs(points[:, 1]).max(axis=1) > _RESTING)
        if not len(moving):
            return float(distances[0]), float(grid[0])
        found = []
        for stretch in np.split(moving, np.flatnonzero(np.diff(moving) > 1) + 1):
            best = stretch[distances[stretch].argmin()]
            low = grid[max(best - 1, 0)]
            high = grid[min(best + 1, len(grid) - 1)]
            if high - low > _EXACT / 10:
                found.append(self._search(command, state, np.linspace(low, high, 33)))
            else:
                found.append((float(distances[best]), float(grid[best])))
        return min(found)

    def _is_exact(self, point: Array, state: ControllerState) -> bool:
        _, v, a = point.tolist()
        return self._distance(point, state) <= _EXACT * _weighted_norm(v, a) + 1e-10

    def _distance(self, point: Array, state: ControllerState) -> float:
        """From a 3×n state of a command to the reference."""
        position_error = self._arm.difference(point[0], state.reference[0])
        velocity_error = point[1] - state.reference[1]
        return _weighted_norm(position_error.tolist(), velocity_error.tolist())


def _weighted_norm(values: list[float], rates: list[float]) -> float:
    return math.hypot(*values, _VELOCITY_WEIGHT * math.hypot(*rates))
