"""Time for the motion logic, which must neither jump nor run backwards."""

import math
import statistics
from collections import deque

_JUMP = 0.5  # s; a smaller step of ROS time is not a jump
_FASTEST_SIMULATION = 10  # times real time
_LONGEST_PERIOD = 0.25  # s for which simulated time may go on without a message
_STALL = 0.03  # s by which a tick must be late to count as a stall
_RECOVERY = 0.03  # s in which the node reads the messages that queued up during a stall


class SimulatedTime:
    """Estimates a simulator's time between two messages on /clock, which may come at only 10 Hz.

    The time goes on at the simulator's recent rate, but only until the next message is due. So it
    pauses with the simulator. It runs backwards only if the simulator's time does.
    """

    def __init__(self) -> None:
        self._time = 0.0  # in the latest message
        self._arrival = 0.0
        self._steps: deque[float] = deque(maxlen=5)
        self._rates: deque[float] = deque(maxlen=5)
        self._rate = 0.0
        self._period = 0.0
        self._estimate = 0.0

    def on_message(self, time: float, arrival: float) -> None:
        """Take in the time in a message, and the monotonic time of its arrival."""
        step = time - self._time
        if step == 0:  # some simulators repeat their time while they are paused
            return
        if step < 0:
            self._estimate = time
        elif self._time and arrival > self._arrival:
            self._steps.append(step)
            self._rates.append(step / (arrival - self._arrival))
            self._rate = statistics.median_low(self._rates)
            self._period = min(*self._steps, _LONGEST_PERIOD)
        self._time = time
        self._arrival = arrival

    def at(self, monotonic: float) -> float:
        """Return the simulated time, which is 0 until the first message."""
        ahead = min(self._rate * (monotonic - self._arrival), self._period)
        self._estimate = max(self._estimate, self._time + ahead)
        return self._estimate


class MotionClock:
    """Follows ROS time and pauses with it, but leaves out its jumps."""

    def __init__(self, simulated: bool) -> None:
        self.now = 0.0
        self._simulated = simulated
        self._last: tuple[float, float] | None = None

    def read(self, ros_time: float, monotonic: float) -> float:
        """Advance `now`. Returns the seconds by which ROS time has jumped, or 0."""
        last = self._last
        self._last = (ros_time, monotonic)
        if last is None or last[0] == 0:  # simulated time is 0 until /clock is heard
            return 0.0
        ros_step = ros_time - last[0]
        real_step = monotonic - last[1]
        if not self._simulated:
            self.now += real_step
            jump = ros_step - real_step
            return jump if abs(jump) > _JUMP else 0.0
        if not 0 <= ros_step <= _JUMP + _FASTEST_SIMULATION * real_step:
            return ros_step
        self.now += ros_step
        return 0.0


class StallDetector:
    """Detects that the node has stalled, from ticks that come late.

    After a stall, messages wait in their queues, and their senders only seem to be silent. So the
    watchdogs are suspended while the node is `recovering`. They run at least once between two
    recoveries, or constant overload would disable them.
    """

    def __init__(self) -> None:
        self.recovering = False
        self._now = 0.0
        self._recovered_at = 0.0
        self._longest = 0.0
        self._watchdogs_ran = True

    def advance(self, now: float, period: float) -> float:
        """Take the time. Returns the length of the stall that has just ended, or 0.

        `period` is the one at which the node was due to tick since the last call.
        """
        delay = now - self._now - period
        self._now = now
        stall = delay if delay > _STALL else 0.0
        self._longest = max(self._longest, stall)
        if stall and self._watchdogs_ran:
            self._recovered_at = now + _RECOVERY
            self._watchdogs_ran = False
        self.recovering = now < self._recovered_at
        return stall

    def tick(self) -> float:
        """Call it on every tick. Returns the longest stall since the last tick, or 0."""
        longest = self._longest
        self._longest = 0.0
        if not self.recovering:
            self._watchdogs_ran = True
        return longest


def recovery_ticks(update_rate: float) -> int:
    """The number of ticks after which a recovery is over."""
    return 2 + math.floor(_RECOVERY * update_rate)
