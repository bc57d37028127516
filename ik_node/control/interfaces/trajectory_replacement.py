"""Turning the controller's own splicing off, for as long as the node commands it.

After ros2_controllers 6.9, `allow_trajectory_replacement` is true by default. The controller then
joins no message to a running trajectory without a jump:

- A message with a past stamp starts at its time 0 on arrival, so it jumps by its delay.
- Until a stamp that lies ahead, the controller blends from the measured state, so it jumps by the
  arm's lag.
- If the first point lies ahead, the controller repeats one cycle.

With the parameter false, it keeps to a past stamp, as the releases without that parameter do.
"""

import math

from ik_node.control.interfaces.link import ControllerLink

PARAMETER = "allow_trajectory_replacement"

_LONGEST_WAIT = 0.1  # s for which a first command waits for the controller's answer
_RETRY_TIME = 1.0  # s after which a request that has had no answer is made again


class TrajectoryReplacement:
    """Reads the parameter before each motion, sets it to false, and restores it afterwards.

    Attributes:
        is_off: The controller has answered that it lacks the parameter, or that it is false.
    """

    def __init__(self, link: ControllerLink) -> None:
        self.is_off = False
        self._link = link
        self._exists: bool | None = None  # None until the controller has answered
        self._changed = False  # the node has set it to false, and has not seen it restored
        self._needed_since: float | None = None  # None while the node has nothing to command
        self._asked_at = -math.inf

    def update(self, now: float, needed: bool) -> None:
        """Make the request that is due. `needed` says whether the node has something to command."""
        if needed and self._needed_since is None:
            self._needed_since = now
            self._asked_at = -math.inf
        elif not needed and self._needed_since is not None:
            self._needed_since = None
            self._restore()
        in_doubt = self._exists is None or (needed and not self.is_off)
        if in_doubt and now >= self._asked_at + _RETRY_TIME:
            self._asked_at = now
            if needed and self._changed:  # a reading might overtake the request that restores it
                self._turn_off()
            else:
                self._link.get_parameter(PARAMETER, self._on_value)

    def forget(self) -> None:
        """Ask again, because the controller may have been restarted, or replaced by another."""
        self.is_off = False
        self._exists = None
        self._asked_at = -math.inf

    def awaited(self, now: float) -> bool:
        """Whether commands should wait, since the parameter is about to be turned off."""
        if self.is_off or not self._exists:
            return False
        return self._needed_since is None or now < self._needed_since + _LONGEST_WAIT

    def warning(self, now: float) -> str | None:
        if self.is_off or not self._exists or self.awaited(now):
            return None
        return f"{PARAMETER} could not be turned off, so commands will jerk; set it to false"

    def _on_value(self, value: float | None) -> None:
        self._exists = value is not None
        if value is None:
            self.is_off = True
        elif self._needed_since is not None:  # or else it may change before the next motion
            if value:
                self._turn_off()
            else:
                self.is_off = True

    def _turn_off(self) -> None:
        self._changed = True
        self._link.set_parameter(PARAMETER, False, self._on_turned_off)

    def _on_turned_off(self) -> None:
        self._exists = True
        self.is_off = True

    def _restore(self) -> None:
        if self._exists:
            self.is_off = False
        if self._changed:
            self._link.set_parameter(PARAMETER, True, self._on_restored)

    def _on_restored(self) -> None:
        self._changed = False
