"""Noticing a stop during work that the node does not run, and so cannot end by itself."""

from ik_node.client.core import Client
from ik_node.client.errors import MotionError
from ik_node.msg import MotionState
from ik_node.status import Status


class HaltWatch:
    """Tells whether the arm has been stopped since the work was asked for.

    A halt that was there before does not count, so that a gripper can be opened after a stop.

    Args:
        client: Its own stops always count.
        stop_count: The client's, when the work was asked for.
    """

    def __init__(self, client: Client, stop_count: int) -> None:
        self._client = client
        self._stop_count = stop_count
        self._was_halted = _is_halted(client.connection.next_status())
        self._has_halted = False

    def on_arrival(self) -> None:
        """A move has arrived, so the earlier halt is over."""
        self._was_halted = False

    def has_halted(self) -> bool:
        """Look at the latest status. Once it is true, it stays so, even after a resume."""
        is_halted = _is_halted(self._client.connection.status)
        self._has_halted |= is_halted and not self._was_halted
        self._was_halted &= is_halted
        return self._has_halted or self._client.stop_count != self._stop_count

    def check(self, when: str) -> None:
        """Raise MotionError if it has halted. `when` says at which point of the work."""
        if self.has_halted():
            status = self._client.connection.status
            reason = status.message if _is_halted(status) else "the arm was stopped"
            raise MotionError(Status.STOPPED, f"halted {when}: {reason}")


def _is_halted(status: MotionState) -> bool:
    return status.state in (MotionState.BRAKING, MotionState.HALTED) and not status.paused
