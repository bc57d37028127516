"""Checking the running command for collisions again, after the scene has changed."""

from ik_node.control.command import Command
from ik_node.trajectory.validator import TrajectoryValidator

SLICE = 1.0  # s of a command that are checked in one tick, so that the check never delays a stop
_LAG = 0.1  # s by which the arm may trail the command. That part of the path is still ahead of it.


class CollisionMonitor:
    """Checks the rest of the command, one slice in each tick."""

    def __init__(self, validator: TrajectoryValidator) -> None:
        self._validator = validator
        self._revision: int | None = validator.scene_revision()
        self._unchecked_from: float | None = None  # a progress; None if all has been checked

    def watch(self, revision: int | None) -> None:
        """Note that a new command was sent, which was checked in this revision of the scene."""
        self._revision = revision if self._unchecked_from is None else None

    def check(self, command: Command, progress: float) -> None:
        """Check the next slice, if one is due. Raises PathBlocked if it collides."""
        revision = self._validator.scene_revision()
        if revision != self._revision:
            self._revision = revision
            self._unchecked_from = progress - _LAG
        start = self._unchecked_from
        if start is not None:
            self._unchecked_from = start + SLICE if start + SLICE < command.end else None
            time = max(start - command.origin, 0.0)
            self._validator.check_collisions(command.trajectory, time, time + SLICE)
