"""What a goal keeps and watches between a brake and going on: in a pause, or for an obstacle."""

import numpy as np

from ik_node.cause import Cause
from ik_node.config.arm import Arm
from ik_node.control.monitors.execution import TrackingError
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.trajectory.validator import PathBlocked


class Wait:
    """One wait of a goal.

    Attributes:
        earlier_report: What the goal showed before, and shows again when it goes on.
        end: The controlled joints' positions at the end of the command that was braked.
        blocked: Names the obstacle that is in the way, if one is.
        rested_at: The measured positions, once the arm has come to rest.
    """

    def __init__(self, arm: Arm, earlier_report: Outcome, end: Array) -> None:
        self.earlier_report = earlier_report
        self.end = end
        self.blocked: PathBlocked | None = None
        self.rested_at: Array | None = None
        self._arm = arm
        self._blocked_since: float | None = None

    @property
    def report(self) -> Outcome:
        if self.blocked is None:
            return self.earlier_report
        message = f"{self.blocked}; waiting for it to go"
        return Outcome(self.earlier_report.status, message, self.blocked.cause)

    def forget_obstacle(self) -> None:
        self.blocked = None
        self._blocked_since = None

    def check_obstacle(self, now: float, longest: float) -> None:
        """Raise the PathBlocked, if the way has been blocked for `longest` seconds."""
        if self.blocked is None:
            return
        if self._blocked_since is None:
            self._blocked_since = now
        if now >= self._blocked_since + longest:
            raise self.blocked

    def check_not_moved(self, measured: Array, allowed: float) -> None:
        """Raise a TrackingError if a joint is further than `allowed` from where it came to rest."""
        if self.rested_at is None:
            return
        moved = np.abs(self._arm.difference(measured, self.rested_at))
        if moved.max() > allowed:
            joint = self._arm.joint_names[moved.argmax()]
            message = f"joint {joint!r} was moved by {moved.max():.3f} while the goal waited"
            raise TrackingError(message, Cause(joint=joint))
