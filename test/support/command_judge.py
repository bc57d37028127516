"""Judges what one controller is sent, and its reference. It shares no code with the node."""

from collections import deque

import numpy as np

from support.motion_judge import blend, interpolated, jerks, limits_passed, rate_passed

TICK = 0.01  # s between the node's ticks while the arm moves
_LARGEST_SAG = 0.03  # rad or m, as the manual has it
_AT_THE_ARM = 0.035  # rad or m from the measured arm at which a motion may begin, for its sag


class CommandJudge:
    """Each method returns the limits that were passed. `speed` is the present velocity limit."""

    def __init__(self, limits, sim):
        self.published = deque(maxlen=30)  # the times and the positions, of a position controller
        self._limits = limits
        self._sim = sim

    def reference(self, before, after, speed):
        """Judge the controller's reference, from one of its cycles to the next."""
        return list(limits_passed(after[None], self._limits, speed, before[0]))

    def trajectory(self, message, speed):
        violations = []
        if _is_blended(message):  # to the first point, and by default from the arm
            first = message.points[0]
            end = (
                [first.positions, first.velocities] if len(first.velocities) else [first.positions]
            )
            path = blend(np.array([self._sim.q, self._sim.v]), np.array(end), first.time)
            violations += limits_passed(path, self._limits, speed, None)
        if points := timed_states(message):
            violations += limits_passed(interpolated(*points), self._limits, speed, None)
            violations += rate_passed("jerk", jerks(*points), self._limits.jerk)
        return violations

    def positions(self, now, q, speed):
        """Judge a position setpoint. They are a tick apart, so their differences give the rates."""
        if self._begins_anew(now, q):
            self.published.clear()
        self.published.append((now, q))
        limits = {
            "velocity": speed,
            "acceleration": self._limits.acceleration,
            "jerk": self._limits.jerk,
        }
        rates = np.array([position for _, position in self.published])[-4:]
        violations = []
        for name, limit in limits.items():
            rates = np.diff(rates, axis=0) / TICK
            violations += rate_passed(name, rates[-1:], limit)
        return violations

    def _begins_anew(self, now, q):
        """Positions may restart at the arm after a silence, or after resting far from it."""
        if not self.published:
            return False
        # The encoders may glitch in this cycle, so the true position counts too, and its command.
        arm = np.array([self._sim.measured[0], self._sim.q, self._sim.q + self._sim.sag])
        last_time, last = self.published[-1]
        if (q == last).all() and now - last_time < 1.5 * TICK:
            return False
        silent = now - last_time > 1.5 * TICK
        resting = len(self.published) > 1 and (last == self.published[-2][1]).all()
        left_behind = resting & (np.abs(last - arm).max(axis=1) > _LARGEST_SAG)
        at_the_arm = np.abs(q - arm).max(axis=1) < _AT_THE_ARM
        return ((silent | left_behind) & at_the_arm).any()


def _is_blended(message):
    return not message.stamp and message.points[0].time > 0


def timed_states(message):
    """The times and states of a trajectory message after its blend; None if it has no segment."""
    points = message.points[1:] if _is_blended(message) else message.points
    if len(points) < 2:
        return None
    times = np.array([point.time for point in points])
    states = np.array([[p.positions, p.velocities, p.accelerations] for p in points])
    return times, states
