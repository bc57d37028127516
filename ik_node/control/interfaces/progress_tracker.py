"""Finding the controller's `reference` on the commands that it was sent.

A state does not name its command, so it is matched against each that can still be running. All
times here are in the controller's clock.
"""

import math
from dataclasses import dataclass

import numpy as np

from ik_node.control.command import OVERLAP, Command
from ik_node.control.controller_joints import ControllerJoints
from ik_node.control.interfaces.link import ControllerState
from ik_node.control.interfaces.speed_scaling import PAUSED, SpeedScaling
from ik_node.model.poses import Array
from ik_node.trajectory.trajectory import Trajectory

_WEIGHTS = np.c_[[1.0, 0.05]]  # of position and velocity in a match
_EXACT = 1e-4  # s of progress by which an exact match may be off
_NEAR = 2e-3  # rad or m by which any match may be; a controller might interpolate another way
_GRID = 0.01  # s between the places at which a search begins
_RESTING = 1e-12  # rad/s or m/s; rounding
_SMOOTHING = 0.015  # s; one state's stamp may be off, or its command about to be replaced
_DROPPED_AFTER = 0.1  # s of states that lack a command which should have arrived
_LONGEST_STEP = 0.02  # s that one state counts for; a controller that stalled has missed nothing
_KEPT = 0.25  # s after a command's arrival for which the one before may still be running


@dataclass(eq=False)
class _Sent:
    command: Command
    arrival: float  # as expected
    epoch: float = -math.inf  # the controller takes it up at a progress of its time less this
    overdue: float = 0.0


class ProgressTracker:
    """Follows one motion, from a controller that rests at `state`."""

    def __init__(
        self, arm: ControllerJoints, scaling: SpeedScaling, state: ControllerState
    ) -> None:
        self._arm, self._scaling = arm, scaling
        self._time, self._progress = state.stamp, 0.0  # a point that the estimate goes through
        self._seen: tuple[float, float] = (state.stamp, 0.0)  # the last match: time and progress
        self._seen_moving = False
        self.dropped = False  # a command did not arrive, and `command` is the one before
        self.awaiting = False  # one is so overdue that nothing should be spliced onto it
        self.diverged = False  # the reference is on none of the commands
        self.overridden = False  # it began to move after the last one had ended
        self.replace(Command(Trajectory.hold(state.reference[0]), -1.0))

    @property
    def command(self) -> Command:
        return self._sent[-1].command

    @property
    def seen_progress(self) -> float:
        return self._seen[1]

    @property
    def finished(self) -> bool:
        """Whether the reference has been seen at rest at the end of the last command."""
        return self._at_end and not self.diverged

    def progress(self, time: float) -> float:
        return self._progress + self._scaling.factor * (time - self._time)

    def restart(self, time: float, progress: float) -> None:
        """Move the timeline, which is free to do while nothing moves."""
        self._time, self._progress = time, progress

    def align(self, time: float, progress: float) -> None:
        """The same after the command's end, where no state shows any progress."""
        self.restart(time, progress)
        self._seen = self._seen[0], max(self.progress(self._seen[0]), self.command.end)

    def add(self, command: Command, arrival: float) -> None:
        self._sent.append(_Sent(command, arrival, arrival - self.progress(arrival)))
        self.dropped = self.diverged = self._at_end = False

    def replace(self, command: Command) -> None:
        """Forget the commands sent: the controller runs this one."""
        self._sent = [_Sent(command, -math.inf)]
        self._at_end = not command.trajectory.states[:, 1].any()

    def observe(self, state: ControllerState) -> None:
        expected, elapsed = self.progress(state.stamp), state.stamp - self._seen[0]
        reach = self._seen[1] + max(elapsed, 0.0) * max(self._scaling.factor, 1.0) + 3 * OVERLAP
        if moving := bool(state.reference[1].any()):
            found = self._find_moving(state, expected, max(reach, expected + OVERLAP))
        else:
            found = self._find_resting(state, expected, reach)
        if found is None:
            if self.finished and not moving:  # it has let go of a command that was over
                self.replace(Command(Trajectory.hold(state.reference[0]), expected - 1.0))
            else:
                self.overridden |= self.finished
                self.diverged = True
            found = len(self._sent) - 1, expected
        index, progress = found
        # A reference that speed scaling has frozen keeps its velocity, even one of mere rounding.
        rests = np.abs(state.reference[1]).max() <= _RESTING
        self._at_end = rests and index == len(self._sent) - 1 and progress >= self.command.end
        self._correct(state, progress, expected, moving and not self.diverged)
        self._confirm(index, state.stamp, elapsed)

    def _correct(
        self, state: ControllerState, progress: float, expected: float, moving: bool
    ) -> None:
        elapsed, before = state.stamp - self._seen[0], self._scaling.factor
        if moving and self._seen_moving and elapsed > 0:
            rate = (progress - self._seen[1]) / elapsed
            if rate >= before or not self._came_early(state.stamp, progress):
                self._scaling.measure(rate, elapsed)
        self._scaling.report(state.speed_scaling)
        steady = abs(self._scaling.factor - before) < 0.01
        surplus = progress - expected
        if moving and steady and elapsed > 0 and abs(surplus) < OVERLAP:
            surplus *= -math.expm1(-elapsed / _SMOOTHING)
            self._scaling.correct_latency(surplus)
        self._time, self._progress = state.stamp, expected + surplus
        self._seen, self._seen_moving = (state.stamp, progress), moving

    def _came_early(self, time: float, progress: float) -> bool:
        """Whether a command that came sooner than expected has just set the progress back."""
        lost = (1 - self._scaling.factor) * (time - self._seen[0])  # at most, since it came
        return any(
            sent.arrival > self._seen[0] and -_EXACT <= time - sent.epoch - progress < lost - _EXACT
            for sent in self._sent
        )

    def _confirm(self, index: int, time: float, elapsed: float) -> None:
        """The controller runs the command at that index. See whether the next is overdue."""
        self.awaiting = False
        if index + 1 < len(self._sent) and time > (awaited := self._sent[index + 1]).arrival:
            self.awaiting = time > awaited.arrival + OVERLAP
            awaited.overdue += min(elapsed, _LONGEST_STEP)
            if awaited.overdue > _DROPPED_AFTER:
                del self._sent[index + 1 :]
                self.dropped = True
        while index > 0 and time > self._sent[1].arrival + _KEPT:
            del self._sent[0]
            index -= 1

    def _find_resting(
        self, state: ControllerState, expected: float, reach: float
    ) -> tuple[int, float] | None:
        """A reference at rest shows no progress, except that a command has come to its end.

        One that rests before its end would seem to leap there, so that comes second.
        """
        for index, sent in reversed(list(enumerate(self._sent))):
            end = sent.command.end
            places = [expected, end] if expected < end <= reach else [expected]
            for progress in places[::-1] if self._scaling.factor < PAUSED else places:
                if self._distances(sent.command.at(progress), state) < 1e-8:
                    return index, progress
        return None

    def _find_moving(
        self, state: ControllerState, expected: float, reach: float
    ) -> tuple[int, float] | None:
        """The newest command with an exact match, or else the one with the nearest."""
        best, least = None, _NEAR
        for index, sent in reversed(list(enumerate(self._sent))):
            command, progress = sent.command, expected
            if not self._exact(command.at(progress), state):
                progress = self._nearest(command, state, expected, reach)
            point = command.at(progress)
            if self._exact(point, state):
                return index, progress
            if (distance := float(self._distances(point, state))) < least:
                best, least = (index, progress), distance
        return best

    def _nearest(
        self, command: Command, state: ControllerState, expected: float, reach: float
    ) -> float:
        if (low := self._seen[1] - OVERLAP) >= command.end:  # it is over, and shows no progress
            return expected
        low, high = np.clip([low, reach], command.origin, command.end).tolist()
        count = min(17 + int((high - low) / _GRID), 1000)
        distance, progress = self._search(command, state, np.linspace(low, high, count))
        # Where a crawl turns into a motion, all of the crawl may be nearer than the next point.
        if self._distances(command.at(expected), state) < distance:
            return self._search(command, state, expected + np.linspace(-_GRID, _GRID, 33))[1]
        return progress

    def _search(self, command: Command, state: ControllerState, grid: Array) -> tuple[float, float]:
        """The least distance and its progress, from ever finer grids around the best points.

        Near a rest, the reference is nearer to that, or to its other side, than to the next point
        of the grid. So each stretch of motion is searched apart.
        """
        points = command.trajectory.sample(grid - command.origin)
        distances, found = self._distances(points, state), []
        moving = np.flatnonzero(np.abs(points[:, 1]).max(axis=1) > _RESTING)
        if not len(moving):
            return float(distances[0]), float(grid[0])
        for stretch in np.split(moving, np.flatnonzero(np.diff(moving) > 1) + 1):
            best = stretch[distances[stretch].argmin()]
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
            if high - low > _EXACT / 10:
                found.append(self._search(command, state, np.linspace(low, high, 33)))
            else:
                found.append((float(distances[best]), float(grid[best])))
        return min(found)

    def _exact(self, point: Array, state: ControllerState) -> bool:
        speed = np.linalg.norm(_WEIGHTS * point[1:])
        return bool(self._distances(point, state) <= _EXACT * speed + 1e-10)

    def _distances(self, points: Array, state: ControllerState) -> Array:
        """From one or many states to the reference."""
        position = self._arm.difference(points[..., 0, :], state.reference[0])
        velocity = _WEIGHTS[1] * (points[..., 1, :] - state.reference[1])
        return np.asarray(np.sqrt((position**2 + velocity**2).sum(axis=-1)))
