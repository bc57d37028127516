"""A controller that takes one velocity for each joint, such as the forward velocity controller.

It keeps its last velocity for ever. So every motion ends with exact zeros, and so does a stall of
the node. Each setpoint is the command's velocity (feed-forward) plus a small correction of the
position (feedback). The correction uses only what the command leaves of each limit.
"""

from collections import deque

import numpy as np

from ik_node.cause import Cause
from ik_node.config.arm_joints import ArmJoints
from ik_node.config.motion_settings import SAG, MotionSettings
from ik_node.control.interfaces.interface import REACTION_TIME, Splice
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.interfaces.setpoint import SetpointInterface
from ik_node.control.monitors.block import ArmBlocked
from ik_node.control.monitors.joint_states import JointStatesPart
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.limits import Limits

LONGEST_DELAY = 0.1  # s by which a tick may be late. After a longer stall, the motion ends.

_GAIN = 3.0  # 1/s, from the position error to the correction
_DEADBAND = 3e-4  # rad or m of position error that is not corrected, in addition to the noise
_CORRECTION_TIME = 2.0  # s after the command's end for which the position is still corrected
_SHARE = 0.05  # of the velocity limit and of the acceleration limit, for the correction
_UNWINDING_TIME = 0.25  # s in which that acceleration must be able to undo the correction
_BANDWIDTH = 40.0  # 1/s, of the correction's acceleration
_LARGEST_MISS = SAG - 0.01  # rad or m from the command's end at which an arm has not followed
_PAST_LIMIT = 0.002  # rad or m, in addition to the noise
_LONGEST_LAG = 0.25  # s; an arm that trails by more has missed travel


class ForwardVelocityInterface(SetpointInterface):
    """Publishes a velocity on every tick, and zeros at the end of every motion."""

    holds_position = False
    _velocity: Array  # the latest setpoint
    _acceleration: Array  # from the setpoint before that
    _interval: float  # s between those two
    _feed_forward: Array  # the command's share of the latest setpoint
    _correction: "_Correction"
    _miss: float  # the largest position error of a controlled joint, on the latest tick

    def __init__(
        self,
        arm: ArmJoints,
        link: ControllerLink,
        joint_states: JointStatesPart,
        settings: MotionSettings,
    ) -> None:
        super().__init__(arm, link, joint_states, settings)
        # Nothing pulls the arm back quickly, so missed travel shifts the rest of its path.
        self._largest_shift = settings.most_missed

    def begin(self, now: float) -> None:
        super().begin(now)
        self._braking = False
        self._speed_limit = self._arm.limits.velocity
        self._peak_speed = np.zeros(len(self._arm.joints))  # of the command
        # The times and the commanded positions that the latest joint states may show.
        length = 2 + round((_LONGEST_LAG + REACTION_TIME) / self._period)
        self._commanded: deque[tuple[float, Array]] = deque(maxlen=length)
        self._reset_velocity()

    def end(self) -> None:
        super().end()
        self._reset_velocity()
        self._link.publish_setpoint(self._velocity)

    def rest_position(self) -> Array:
        """The measured position, because this controller holds no position of its own."""
        return self.measured()

    def finished(self, now: float) -> bool:
        return super().finished(now) and not self._velocity.any()

    def resynchronize(self, now: float) -> None:
        """A brake is being planned. End the feedback, even if the command needs no brake."""
        self._braking = True

    def check(self, now: float) -> None:
        """Also refuse to go on beside the path, or past a position limit."""
        super().check(now)
        if self._miss > self._largest_shift and self._progress < self.command.end:
            self._check_shift(now)
        limits = self._arm.limits
        q = self._joint_states.latest[1]
        excess = np.where(self._velocity > 0, q - limits.upper, limits.lower - q)
        excess[self._feed_forward == 0] = 0.0
        if excess.max() > _PAST_LIMIT + self._joint_states.noise():
            joint = self._arm.joint_names[excess.argmax()]
            message = f"joint {joint!r} is off its command, and has passed its position limit"
            raise Refusal(Status.NOT_FOLLOWING, message, Cause(joint=joint))

    def tick(self, now: float) -> None:
        now = self._link.now()  # again, since the node may have stalled during this tick
        elapsed = now - self._last_tick
        self._last_tick = now
        if not self._velocity.any():
            elapsed = min(elapsed, self._period)  # the arm has waited for a late tick
        elif elapsed > self._period + LONGEST_DELAY:
            message = f"the node stalled for {elapsed:.2f} s, so it set every velocity to zero"
            self._fault = Refusal(Status.NOT_FOLLOWING, message)
            self._hold_at_arm()
        else:
            self._lead.update()
            if self._lead.arm_left_behind:
                self._abandon_standing_arm(self._lead.missed)
        if elapsed > 0:  # simulated time may be paused
            self._advance(now, elapsed)
        self._link.publish_setpoint(self._velocity)

    def _check_shift(self, now: float) -> None:
        missed = self._position_error(now, _LONGEST_LAG)[: self._arm.n]
        shifts = np.abs(missed)
        if shifts.max() > self._largest_shift:
            joint = self._arm.joint_names[shifts.argmax()]
            message = (
                f"joint {joint!r} is {shifts.max():.3f} off its commanded path; is it blocked, was "
                "its controller inactive, is its drive too slow, or is something else moving it?"
            )
            raise ArmBlocked(message, Cause(joint=joint), missed)

    def _advance(self, now: float, elapsed: float) -> None:
        """Move along the command, and compute the next setpoint."""
        self._progress += elapsed
        q, v, _ = self.command.at(self._progress)
        self._lead.on_published(now, q)
        self._commanded.append((now, q))
        error = self._position_error(now, self.allowed_lag)
        ended = self._progress >= self.command.end
        late = self._progress > self.command.end + _CORRECTION_TIME
        correcting = not (self._braking or self._fault or late)

        target = np.zeros_like(v)
        if correcting:
            acceleration = self._arm.limits.acceleration
            largest = _SHARE * np.minimum(self._speed_limit, _UNWINDING_TIME * acceleration)
            if not ended:
                largest = np.clip(self._speed_limit - self._peak_speed, 0.0, largest)
            target = np.clip(_GAIN * error, -largest, largest)
        command_acceleration = (v - self._feed_forward) / elapsed
        headroom = self._acceleration_range(elapsed) - command_acceleration
        self._correction.step(target, headroom, elapsed)
        setpoint = v + self._correction.velocity
        self._acceleration = (setpoint - self._velocity) / elapsed
        self._velocity = setpoint
        self._interval = elapsed
        self._feed_forward = v

        self._miss = np.abs(error[: self._arm.n]).max(initial=0.0)
        if self._miss > _LARGEST_MISS and not correcting and self.finished(now):
            # A command that stayed there would move the arm when it is led back to the arm.
            self._abandon_standing_arm(error[: self._arm.n])

    def _acceleration_range(self, elapsed: float) -> Array:
        """2×n: the least and the largest acceleration from the latest setpoint to the next.

        Every command that keeps the limits lies in this range. So does every setpoint, whose
        acceleration therefore falls in time if the correction would take it past the speed limit.
        """
        limits = self._arm.limits
        sign = np.array([[-1.0], [1.0]])
        to_limit = np.maximum(self._speed_limit - sign * self._velocity, 0.0)
        # At the jerk limit, the velocity would level out at the speed limit after this time.
        seconds = np.maximum(np.sqrt(2 * to_limit / limits.jerk), elapsed)
        in_time = to_limit / seconds + limits.jerk * (seconds - elapsed) / 2
        bounds = sign * np.minimum(in_time, limits.acceleration)
        change = limits.jerk * (self._interval + elapsed) / 2
        return np.asarray(np.clip(bounds, self._acceleration - change, self._acceleration + change))

    def _position_error(self, now: float, lag: float) -> Array:
        """The part of the position error that neither noise nor `lag` seconds of delay explain.

        Correcting a lag would take the arm off its path. Old joint states give no error.
        """
        time, measured = self._joint_states.latest
        if now - time > REACTION_TIME or self._joint_states.glitching:
            return np.zeros_like(measured)
        recent = [q for at, q in self._commanded if at >= time - lag]
        errors = self._arm.difference(np.array(recent), measured)
        deadband = _DEADBAND + self._joint_states.noise()
        least = np.clip(0.0, errors.min(axis=0), errors.max(axis=0))
        return np.asarray(least - np.clip(least, -deadband, deadband))

    def _switch_to(self, splice: Splice) -> None:
        super()._switch_to(splice)
        self._braking = splice.is_brake
        self._speed_limit = splice.speed_limit
        self._peak_speed = np.abs(self.command.trajectory.states[:, 1]).max(axis=0)

    def _hold_at_arm(self) -> None:
        super()._hold_at_arm()
        self._commanded.clear()
        self._reset_velocity()

    def _reset_velocity(self) -> None:
        count = len(self._arm.joints)
        self._velocity = np.zeros(count)
        self._acceleration = np.zeros(count)
        self._interval = self._period
        self._feed_forward = np.zeros(count)
        self._correction = _Correction(self._arm.limits, self._period)
        self._miss = 0.0


class _Correction:
    """A velocity that follows a target smoothly, as a critically damped second-order system."""

    def __init__(self, limits: Limits, period: float) -> None:
        self.velocity = np.zeros_like(limits.velocity)
        self._acceleration = np.zeros_like(limits.velocity)
        self._largest_acceleration = _SHARE * limits.acceleration
        self._jerk_limit = limits.jerk
        self._period = period

    def step(self, target: Array, headroom: Array, elapsed: float) -> None:
        """`headroom` is 2×n: the least and the largest acceleration that the command leaves."""
        bandwidth = min(_BANDWIDTH, 1 / elapsed)
        dt = min(elapsed, self._period)
        wanted = _within(bandwidth / 4 * (target - self.velocity), self._largest_acceleration)
        acceleration = self._acceleration + dt * bandwidth * (wanted - self._acceleration)
        velocity = self.velocity + elapsed * acceleration
        # The decay alone would never reach zero. The last step must be within the jerk limit.
        last_step = np.maximum(np.abs(self.velocity), dt * np.abs(self._acceleration))
        velocity[(target == 0) & (last_step < 0.1 * self._jerk_limit * dt**2)] = 0.0
        least, largest = self.velocity + elapsed * headroom
        velocity = np.minimum(np.maximum(velocity, least), largest)
        self._acceleration = (velocity - self.velocity) / elapsed
        self.velocity = velocity


def _within(values: Array, bound: Array) -> Array:
    return np.minimum(np.maximum(values, -bound), bound)
