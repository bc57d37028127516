"""Time for the motion logic, which must neither jump nor run backwards."""

import math

_JUMP = 0.5


class MotionClock:
    """Follows ROS time, pauses with it, and leaves out its jumps.

    With `longest_step`, a late reading counts for no more than that. Commands that the node plays
    itself then never skip ahead.
    """

    def __init__(self, simulated: bool, longest_step: float = math.inf) -> None:
        self.now = 0.0
        self._simulated, self._longest_step = simulated, longest_step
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
        self.now += min(step, self._longest_step)
        return jump
