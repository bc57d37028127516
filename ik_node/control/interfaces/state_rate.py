"""Telling a controller that seldom publishes its state from one that is inactive."""

import math

from ik_node.control.interfaces.link import ControllerLink

PARAMETER = "state_publish_rate"

_LOWEST_RATE = 5.0  # Hz, at which the states can still be used
_ASKING_PERIOD = 1.0  # s


class StateRate:
    """Reads the parameter with which Humble's controller limits its states. At 0 there are none.

    Later releases publish on each cycle, but still have the parameter if an old file sets it. So
    a value counts only until the states have shown that the controller ignores it.
    """

    def __init__(self, link: ControllerLink) -> None:
        self._link = link
        self._rate: float | None = None
        self._answered = False
        self._ignored = False
        self._asked_at = -math.inf

    def update(self, now: float, silent: bool) -> None:
        """Ask at the start, and again while the controller is silent, since it may be new."""
        if (silent or not self._answered) and now >= self._asked_at + _ASKING_PERIOD:
            self._asked_at = now
            self._link.get_parameter(PARAMETER, self._on_value)

    def observe(self, interval: float) -> None:
        """Take in the seconds between the stamps of two states."""
        if 0 < interval < 1 / _LOWEST_RATE:
            self._ignored = True

    def why_too_low(self) -> str | None:
        """Say why even an active controller sends too few states, or return None."""
        if self._rate is None or self._rate >= _LOWEST_RATE or self._ignored:
            return None
        return f"the controller's {PARAMETER} is {self._rate:g}; raise it to 50"

    def _on_value(self, value: float | None) -> None:
        if self._answered and value != self._rate:
            self._ignored = False
        self._answered = True
        self._rate = value
