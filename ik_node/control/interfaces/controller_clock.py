"""The controller's clock, which may differ from the node's by any amount."""

from collections import deque

_WINDOW = 1.0  # s for which a state counts in the estimate
_FEWEST_STATES = 10  # that count, however old they are
_MOST_STATES = 100
_QUEUED = 0.05  # s; a state that is this much slower to arrive than any recent one was queued
# Slow states in a row mean that the clock was set back, if they are this many and go on this long.
_SET_BACK_STATES = 3
_SET_BACK_TIME = 0.1  # s


class ControllerClock:
    """Estimates the controller's time less the node's.

    A state arrives after its stamp. So of recent states, the largest stamp less arrival is the best
    estimate. Its bounds are times and not counts, since the node reads fewer states at rest.
    """

    def __init__(self) -> None:
        self._offset = 0.0
        self._offsets: deque[float] = deque(maxlen=_MOST_STATES)
        self._arrivals: deque[float] = deque(maxlen=_MOST_STATES)
        self._slow_states = 0  # in a row
        self._slow_since = 0.0

    def observe(self, stamp: float, arrival: float) -> bool:
        """Take in a state. Returns False for an old one, such as a stall leaves in the queue."""
        offset = stamp - arrival
        if self._offsets and offset < min(self._offsets) - _QUEUED:
            if not self._slow_states:
                self._slow_since = arrival
            self._slow_states += 1
            if self._slow_states < _SET_BACK_STATES or arrival - self._slow_since < _SET_BACK_TIME:
                return False
            self._offsets.clear()
            self._arrivals.clear()
        self._slow_states = 0
        self._offsets.append(offset)
        self._arrivals.append(arrival)
        while len(self._offsets) > _FEWEST_STATES and self._arrivals[0] < arrival - _WINDOW:
            self._offsets.popleft()
            self._arrivals.popleft()
        # A clock that runs slow, as a simulator's may, makes the earlier offsets too large.
        self._offset = min(max(self._offsets), offset + _QUEUED)
        return True

    def at(self, node_time: float) -> float:
        """Convert a time of the node to the controller's clock."""
        return node_time + self._offset
