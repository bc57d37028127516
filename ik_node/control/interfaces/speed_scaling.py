"""The controller's speed scaling, and a command's latency, which matters only under scaling."""

from collections import deque

PAUSED = 0.01  # a factor below this counts as 0%

_LATENCY = 0.005  # s from publishing a command to the controller's cycle that starts it
_LATENCY_RANGE = (0.001, 0.03)  # s
_AGREEMENT = 0.03  # measured factors this close confirm each other
_LONG_INTERVAL = 0.08  # s between two states, over which no single error can upset the rate


class SpeedScaling:
    """Estimates the seconds of trajectory that the controller plays in each second.

    The reported factor is used once it has been seen to mean something. Some controllers leave the
    field at 0 or 1, and Humble's has none. For those, the factor is measured from the progress.
    """

    def __init__(self) -> None:
        self.factor = 1.0
        self.latency = _LATENCY
        self.reported: float | None = None
        self._trusted = False
        self._rates: deque[float] = deque(maxlen=6)

    def report(self, factor: float | None) -> None:
        """Take in the factor of a state, if it has one."""
        if factor is None:
            return
        changed = self.reported is not None and factor != self.reported
        if changed or factor not in (0.0, 1.0):
            self._trusted = True
        self.reported = factor
        if self._trusted:
            self.factor = factor

    def measure(self, rate: float, seconds: float) -> None:
        """Take in the progress per second between two states, which are `seconds` apart.

        A command that arrives between them changes the progress too, mostly forward. So the lower
        of the latest two rates counts, if another rate confirms it. Otherwise the second lowest of
        the recent rates counts. The lowest may come from one wrong stamp.
        """
        if self._trusted:
            return
        rates = self._rates
        if seconds >= _LONG_INTERVAL:  # the node has stalled, so the other rates are old
            rates.clear()
            rates.append(rate)  # it needs no confirmation
        elif len(rates) == rates.maxlen and max(rates) < PAUSED <= rate:
            rates.clear()  # no command is sent at 0%, so this rate is true
            self.factor = min(rate, 1.0)
        rates.append(rate)
        if len(rates) > 1 and max(abs(rates[-2] - 1), abs(rate - 1)) < _AGREEMENT / 2:
            self.factor = 1.0  # the usual case, in which the rule below gives the same
        elif len(rates) > 1:
            confirmed = [each for each in (rates[-2], rates[-1]) if self._is_confirmed(each)]
            estimate = min(confirmed) if confirmed else sorted(rates)[1]
            self.factor = 1.0 if abs(estimate - 1) < _AGREEMENT else max(estimate, 0.0)

    def forget(self) -> None:
        """End a motion. Nothing can be measured until the next, so assume that a pause ends."""
        self._rates.clear()
        if not self._trusted and self.factor < PAUSED:
            self.factor = 1.0

    def correct_latency(self, surplus: float) -> None:
        """Adjust the latency by the seconds of progress that the factor does not explain.

        The controller does not scale the time by which a command is late. So commands that were
        always later than expected would undo the scaling.
        """
        if self.factor < 0.9:
            low, high = _LATENCY_RANGE
            self.latency = min(max(self.latency + 0.4 * surplus / (1 - self.factor), low), high)

    def _is_confirmed(self, rate: float) -> bool:
        return len([other for other in self._rates if abs(rate - other) <= _AGREEMENT]) > 1
