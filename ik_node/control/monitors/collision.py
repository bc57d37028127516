"""Checking the running command for collisions again, after the scene has changed."""

from ik_node.control.command import Command
from ik_node.trajectory.validator import TrajectoryValidator

SLICE = 1.0  # s of a command that are checked in one tick, so that the check never delays a stop
_LAG = 0.1  # s by which the arm may trail the command. That part of the path is still ahead of it.


class CollisionMonitor:
    """Passes over the rest of the command, one slice in each tick.

    A camera changes the scene every few ticks. So a change does not restart a pass, which would
    never reach the end. The nearest slice is checked at once, and another pass follows.
    """

    def __init__(self, validator: TrajectoryValidator) -> None:
        self._validator = validator
        self._revision: int | None = validator.scene_revision()  # in which the last pass began
        self._nearest_revision = self._revision  # in which the nearest slice was last checked
        self._unchecked_from: float | None = None  # a progress; None between two passes

    def watch(self, revision: int | None) -> None:
        """Note that a new command was sent, which was checked in this revision of the scene."""
        self._revision = revision if self._unchecked_from is None else None
        self._unchecked_from = None

    def check(self, command: Command, progress: float) -> None:
        """Check the slices that are due. Raises PathBlocked if one collides."""
        revision = self._validator.scene_revision()
        has_changed = revision != self._nearest_revision
        self._nearest_revision = revision
        if self._unchecked_from is None and revision != self._revision:
            self._revision = revision
            self._unchecked_from = progress - _LAG
        elif self._unchecked_from is not None and has_changed:
            self._check_slice(command, progress - _LAG)
        if (start := self._unchecked_from) is not None:
            self._unchecked_from = start + SLICE if start + SLICE < command.end else None
            self._check_slice(command, start)

    def _check_slice(self, command: Command, start: float) -> None:
        time = max(start - command.origin, 0.0)
        self._validator.check_collisions(command.trajectory, time, time + SLICE)
