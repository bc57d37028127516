"""The controller's clock, which may differ from the node's by any amount."""

from collections import deque

_STATES = 100  # a second's worth, at the default update rate
_QUEUED = 0.05  # s by which a state is older on its arrival than any other has lately been
_MOST_QUEUED = 10  # states in a row; more mean that the clock was set back


class ControllerClock:
    """A state arrives after its stamp, so the largest stamp less arrival is the best offset."""

    def __init__(self) -> None:
        self._offsets: deque[float] = deque(maxlen=_STATES)
        self._offset, self._queued = 0.0, 0

    def observe(self, stamp: float, arrival: float) -> bool:
        """Take in a state. Returns False for an old one, as a stall leaves in the queue."""
        offset = stamp - arrival
        if self._offsets and offset < min(self._offsets) - _QUEUED:
            self._queued += 1
            if self._queued <= _MOST_QUEUED:
                return False
            self._offsets.clear()
        self._offsets.append(offset)
        # A clock that runs slow, as a simulator's may, leaves the earlier offsets behind.
        self._offset, self._queued = min(max(self._offsets), offset + _QUEUED), 0
        return True

    def at(self, node_time: float) -> float:
        return node_time + self._offset
