"""Time for the motion logic, which must neither jump nor run backwards."""

_JUMP = 0.5  # s; a smaller step of ROS time is no jump
_STALL = 0.03  # s by which a tick is late if the node has stalled; and then to read its queues


class MotionClock:
    """Follows ROS time, pauses with it, and leaves out its jumps."""

    def __init__(self, simulated: bool) -> None:
        self.now = 0.0
        self._simulated = simulated
        self._last: tuple[float, float] | None = None

    def read(self, ros_time: float, monotonic: float) -> float:
        """Move `now` on. Returns how far ROS time jumped, or 0."""
        last, self._last = self._last, (ros_time, monotonic)
        if last is None or last[0] == 0:  # simulated time is 0 until /clock is heard
            return 0.0
        step, real_step = ros_time - last[0], monotonic - last[1]
        if self._simulated:
            jumped = not 0 <= step <= _JUMP + 10 * real_step  # a simulation may run fast
            jump, step = (step, 0.0) if jumped else (0.0, step)
        else:
            jump, step = (step - real_step if abs(step - real_step) > _JUMP else 0.0), real_step
        self.now += step
        return jump


class StallDetector:
    """After a stall of the node, messages wait in their queues, and their senders only seem silent.

    So the watchdogs rest while it is `recovering`: once in a row, or overload would disable them.
    """

    def __init__(self, period: float) -> None:
        self.recovering, self.recovery_ticks = False, 2 + int(_STALL / period)
        self._period, self._now, self._recovered_at, self._stall = period, 0.0, 0.0, 0.0
        self._watched = True

    def advance(self, now: float) -> float:
        """Returns the length of the stall that has just ended, or 0."""
        step, self._now = now - self._now, now
        if stall := (step - self._period) * (step > self._period + _STALL):
            self._stall = max(self._stall, stall)
            if self._watched:
                self._recovered_at, self._watched = now + _STALL, False
        self.recovering = now < self._recovered_at
        return stall

    def take(self) -> float:
        """Call it on every tick. Returns how long the node has stalled since the last, or 0."""
        stall, self._stall = self._stall, 0.0
        self._watched |= not self.recovering
        return stall
