"""Checking the running command again when the scene has changed."""

from ik_node.control.command import Command
from ik_node.trajectory.validator import TrajectoryValidator

SLICE = 1.0  # s of a command that are checked at a time, so that a stop is never held up
_BEHIND = 0.1  # s by which the arm may trail the command, and so has that part still before it


class CollisionMonitor:
    def __init__(self, validator: TrajectoryValidator) -> None:
        self._validator = validator
        self._revision: int | None = validator.scene_revision()
        self._unchecked: float | None = None  # the progress from which it is not checked yet

    def watch(self, revision: int | None) -> None:
        """A new command has been sent, which was checked in that revision of the scene."""
        self._revision = revision if self._unchecked is None else None

    def check(self, command: Command, progress: float) -> None:
        """Check the next slice, if any is due. Raises PathBlocked."""
        if (revision := self._validator.scene_revision()) != self._revision:
            self._revision, self._unchecked = revision, progress - _BEHIND
        if (start := self._unchecked) is not None:
            self._unchecked = start + SLICE if start + SLICE < command.end else None
            start = max(start - command.origin, 0.0)
            self._validator.check_collisions(command.trajectory, start, start + SLICE)
