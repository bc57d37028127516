"""The running command: plans are joined onto it, pass the gate, and wait in the outbox."""

import math
from collections.abc import Callable

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion import blend, braking, timing
from ik_node.motion.arm import Arm
from ik_node.motion.feedback import Feedback
from ik_node.motion.gate import Envelope, Gate
from ik_node.motion.limits import Limits
from ik_node.motion.progress import SAG, Progress
from ik_node.motion.settings import MotionSettings
from ik_node.motion.spares import Spares
from ik_node.motion.standstill import Standstill
from ik_node.motion.trajectory import SHORTEST_SEGMENT, Trajectory, at_rest
from ik_node.refusal import Refusal
from ik_node.status import Status

_PATIENCE = 1.0  # seconds that the brake of an arm gone astray may wait for a smooth way


class Rough(Refusal):
    """No smooth way leads from the running command to this plan."""

    def __init__(self) -> None:
        super().__init__(Status.BUSY, "the running motion could not be taken over; try again")


class Drive:
    """Plans cover the chain's joints. Commands cover the controller's."""

    def __init__(self, arm: Arm, feedback: Feedback, settings: MotionSettings) -> None:
        self.gate = Gate(arm, settings.max_tool_speed)
        self.spares = Spares(arm.joints[arm.n :])
        self.progress: Progress | None = None  # None while the node has no motion of its own
        self.sent = 0  # counts commands
        self.departures = 0  # plans being made, which count on the running command to stay
        self.lost = False  # the arm has left its command, and is braked from where it is
        self._arm, self._feedback, self._chain = arm, feedback, slice(arm.n)
        self._standstill = Standstill(arm, feedback, settings.max_tracking_error)
        self._exact = settings.controller_type == "position"
        self._outbox: Trajectory | None = None
        self._limits, self._allowed_speed = arm.limits, arm.limits.velocity
        self._brake_due: float | None = None  # while that brake is waiting

    def take(self) -> Trajectory | None:
        """The command to publish. Its first state is the controller's own, and is not sent."""
        command, self._outbox = self._outbox, None
        return command

    def start(self) -> Array:
        """The chain's state, from which a plan must begin."""
        progress = self.progress
        state = progress.path.at(progress.due) if progress else self._standstill.start()
        return state[:, self._chain]

    def ahead(self) -> Trajectory:
        """What is left of the chain's motion."""
        if self.progress:
            return self.progress.path.part(self.progress.due).of(self._chain)
        start = self.start()
        return Trajectory.between(start, start, 0.01)

    def held(self) -> Array | None:
        """Where the last motion left the chain, if it rests there still."""
        return None if self.progress else self._standstill.held()

    def disturbed(self) -> bool:
        """Whether something else has moved the arm since the last motion."""
        return not self.progress and self._standstill.disturbed()

    def send(
        self,
        plan: Trajectory,
        scale: float,
        unchecked: float = math.inf,
        check: Callable[[Trajectory], None] | None = None,
    ) -> Trajectory:
        """Command a plan, or raise the refusal of the gate or of `check`, which sees the blend too.

        The first `unchecked` seconds of the plan have yet to be checked for contact.
        """
        limits = self._arm.limits.slowed(scale)
        join = self._in_motion if self.progress else self._from_rest
        command, starts, envelope = join(plan, limits)
        self.gate.check_limits(command, envelope)
        if check:
            check(command.of(self._chain))
        self.gate.check_tool_speed(command)
        self.gate.check_contact(command, end=command.times[1] + unchecked)
        self._limits, self._allowed_speed = limits, envelope.high[1]
        self.spares.wanted.clear()
        return self._issue(command, starts)

    def move_spares(self, scale: float) -> None:
        """Send the spare joints to their targets, with the chain going on as it was."""
        held = self.progress.path.goal if self.progress else self._standstill.start()[0]
        if np.array_equal(self.spares.goal(held[self._arm.n :]), held[self._arm.n :]):
            self.spares.wanted.clear()
        else:
            self.send(self.ahead(), scale)

    def braking(self, on_path: bool = False, lead: float = 0.0) -> Trajectory:
        """A brake for the running command, `lead` seconds on. It is not yet sent."""
        assert self.progress is not None
        ahead = self.progress.path.part(self.progress.due + lead)
        starts, lag = (ahead.states[:1], 0.0) if lead else self.progress.window()
        envelope = Envelope.around(starts, self._limits, self._allowed_speed)
        return braking.brake(self.gate, ahead, starts, lag, self._limits, envelope, on_path)

    def brake(self, now: float, on_path: bool = False, astray: bool = False) -> None:
        """Never refused. An arm that is `astray` of its command brakes from its measured state."""
        assert self.progress is not None
        self.spares.wanted.clear()
        self.lost = not self._exact and (astray or self.progress.doubtful)
        if self.lost:
            # A command that is about to end is a smoother way to rest than any brake.
            left = self.progress.path.duration - self.progress.clock + 0.05
            patience = max(_PATIENCE, left if left < 1.5 * _PATIENCE else 0.0)
            self._brake_due = now + patience if astray else now
            self.keep_braking(now)
            return
        command = self.braking(on_path)
        if astray:  # a position controller would pull the arm to its command whenever it could
            limits, measured = self._limits, self._measured_state(command.states[-1])[0]
            end = np.clip(measured, limits.lower, limits.upper)
            command = command.then(timing.move(command.states[-1], end, limits.with_headroom()))
        self._issue(command, self.progress.window()[0])

    def hurry(self, now: float) -> None:
        """A brake that is waiting for a smooth way goes now."""
        if self._brake_due is not None:
            self._brake_due = now
            self.keep_braking(now)

    def keep_braking(self, now: float) -> bool:
        """Repeat the brake if the arm has missed it. True once the arm is at rest."""
        progress = self.progress
        assert progress is not None
        if self._brake_due is not None:
            self._brake_from_measured(None, patient=now < self._brake_due)
        elif self._feedback.lacking(now, self._arm.chain.joint_names):
            return progress.played
        elif progress.standing if self.lost or self._exact else progress.over:
            return True
        elif self.lost and progress.played and progress.overshot:
            # It keeps its end, or it would walk an arm that hangs off its command.
            self._brake_from_measured(progress.path.goal, patient=False)
        elif not (self.lost or self._exact) and (progress.stalled or progress.overshot):
            self.brake(now, astray=True)
        return False

    def release(self) -> None:
        """The motion is over."""
        if self.progress is None:
            return
        self._standstill.begin(self.progress, obeyed=not self.lost)
        if self.lost and self.progress.never_moved and self.progress.remaining < SAG:
            # A controller whose speed is 0 would play the brake whenever it is let go. Replace it.
            end = self.progress.path.states[-1]
            self._outbox = Trajectory.between(end, end, SHORTEST_SEGMENT)
        self.progress, self.lost = None, False

    def _in_motion(self, plan: Trajectory, limits: Limits) -> tuple[Trajectory, Array, Envelope]:
        assert self.progress is not None
        starts, lag = self.progress.window()
        envelope = Envelope.around(starts, limits, self._allowed_speed)
        whole = self.spares.beside(plan, starts[0], self.progress.path.goal, limits)
        if (command := blend.onto(whole, starts, lag, envelope)) is None:
            self.gate.check_limits(whole, envelope)  # which may know a better reason
            raise Rough
        return command, starts, envelope

    def _from_rest(self, plan: Trajectory, limits: Limits) -> tuple[Trajectory, Array, Envelope]:
        """First bring the controller to the plan's start."""
        start = self._standstill.start()
        start[:, self._chain] = plan.states[0]
        if self._exact:
            starts = np.array([self._standstill.commanded()])
        else:
            starts = np.array([start, *self._standstill.possible()])
        # A start that was left moving may keep its speed for a while. That excuses no other.
        suited = starts[~starts[:, 1:].any(axis=(1, 2))]
        envelope = Envelope.around(np.array([start, *suited]), limits, self._allowed_speed)
        if (ease := blend.to_rest(start[0], suited, envelope)) is None:
            raise Rough
        if len(suited) < len(starts):
            eased = Envelope.around(np.array([start, *starts]), limits, self._allowed_speed)
            if other := blend.to_rest(start[0], starts, eased):
                ease, suited, envelope = max(ease, other, key=lambda e: e.duration), starts, eased
        return ease.then(self.spares.beside(plan, start, start[0], limits)), suited, envelope

    def _brake_from_measured(self, end: Array | None, patient: bool) -> None:
        assert self.progress is not None
        window, _ = self.progress.window(widest=True)
        measured = self._measured_state(window[0])
        if end is None:
            end = measured[0] + measured[1] * np.abs(measured[1]) / self._limits.acceleration
        envelope = Envelope.around(np.array([*window, measured]), self._limits, self._allowed_speed)
        end = np.clip(end, envelope.low[0], envelope.high[0])
        command: Trajectory | None
        if self._feedback.resting() and self.progress.deviation.max() <= 2 * SAG:
            certain = self.progress.surely_stuck
            command = braking.hold_stalled(measured, window, end, envelope, certain)
        else:
            command = braking.brake_astray(measured, window, end, envelope, patient)
        if command:
            self.progress = self._brake_due = None  # the path so far says nothing about the arm
            self._issue(command, window[-1:])

    def _measured_state(self, commanded: Array) -> Array:
        """The chain as measured, on the command's turn; and spare joints at rest on the command."""
        state, speed = at_rest(commanded[0]), self._allowed_speed[self._chain]
        q = self._feedback.of(self._arm.chain.joint_names)
        state[0, self._chain] += self._feedback.gap(q, state[0, self._chain])
        state[1, self._chain] = np.clip(self._feedback.velocity()[self._chain], -speed, speed)
        return state

    def _issue(self, command: Trajectory, starts: Array) -> Trajectory:
        if self.progress:
            self.progress.join(command)
        else:
            measured = self._feedback.of(self._arm.joint_names)
            self.progress = Progress(command, self._feedback, measured, self._arm.n, self._exact)
            self.progress.suspect(starts, command)
        self._outbox, self.sent = command, self.sent + 1
        return command
