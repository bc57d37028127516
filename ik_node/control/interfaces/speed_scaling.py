"""The controller's speed scaling, and the delay of a command, which matters only under it."""

from collections import deque

PAUSED = 0.01  # a factor below this counts as 0%

_LATENCY, _LATENCY_RANGE = 0.005, (0.001, 0.03)  # s from publishing to the cycle that takes it up
_AGREEMENT = 0.03  # between measured factors
_LONG = 0.08  # s between two states, over which neither a stamp nor a command can upset a rate


class SpeedScaling:
    """The reported factor is used once it has been seen to mean something. Some controllers leave
    the field at 0 or 1, and Humble's has none: then the factor is measured."""

    def __init__(self) -> None:
        self.factor, self.latency = 1.0, _LATENCY
        self.reported: float | None = None
        self._trusted = False
        self._rates: deque[float] = deque(maxlen=6)

    def report(self, factor: float | None) -> None:
        if factor is not None:
            self._trusted |= factor not in (0.0, 1.0) or self.reported not in (None, factor)
            self.reported = factor
            if self._trusted:
                self.factor = factor

    def measure(self, rate: float, seconds: float) -> None:
        """Take in the progress per second between two states, which are `seconds` apart.

        A command that arrives between them sets the progress itself, mostly forward. So the lower
        of the latest two rates counts, if another confirms it. Else a low one does; not the
        lowest, since one stamp may be off.
        """
        if self._trusted:
            return
        if seconds >= _LONG:  # as over a pause of the node, before which the other rates are old
            self._rates.clear()
            self._rates.append(rate)  # it confirms itself
        elif len(self._rates) == self._rates.maxlen and max(self._rates) < PAUSED <= rate:
            self._rates.clear()  # nothing is sent at 0%, so this one is true
            self.factor = min(rate, 1.0)
        self._rates.append(rate)
        if len(self._rates) > 1:
            rates = list(self._rates)
            confirmed = [a for a in rates[-2:] if sum(abs(a - b) <= _AGREEMENT for b in rates) > 1]
            rate = min(confirmed, default=sorted(rates)[1])
            self.factor = 1.0 if abs(rate - 1) < _AGREEMENT else max(rate, 0.0)

    def forget(self) -> None:
        """Nothing can be measured between motions, and a pause is likely to end."""
        self._rates.clear()
        if not self._trusted and self.factor < PAUSED:
            self.factor = 1.0

    def correct_latency(self, surplus: float) -> None:
        """Take in progress that the factor does not explain.

        The time for which a command is late is not scaled. So commands that were always later
        than expected would undo the scaling.
        """
        if self.factor < 0.9:
            low, high = _LATENCY_RANGE
            self.latency = min(max(self.latency + 0.4 * surplus / (1 - self.factor), low), high)
