"""The running command: plans are joined onto it, pass the gate, and wait in the outbox."""

import math

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion import blend, braking, timing
from ik_node.motion.arm import Arm
from ik_node.motion.feedback import Feedback
from ik_node.motion.gate import Envelope, Gate
from ik_node.motion.limits import Limits
from ik_node.motion.progress import SAG, Progress
from ik_node.motion.refusal import Refusal
from ik_node.motion.settings import MotionSettings
from ik_node.motion.trajectory import Trajectory, at_rest
from ik_node.status import Status


class Rough(Refusal):
    """No smooth way leads from the running command to this plan."""

    def __init__(self) -> None:
        super().__init__(Status.BUSY, "the running motion could not be taken over; try again")


class Drive:
    """Plans cover the chain's joints. The controller's spare joints are added here."""

    def __init__(self, arm: Arm, feedback: Feedback, settings: MotionSettings) -> None:
        self.gate = Gate(arm.chain, arm.names, settings.max_tool_speed, arm.scene)
        self.progress: Progress | None = None  # None while the node has no motion of its own
        self.spare_targets: dict[str, float] = {}
        self.sent = 0  # counts commands
        self._arm, self._feedback = arm, feedback
        self._exact = settings.controller_type == "position"
        self._chain, self._spare = slice(arm.n), slice(arm.n, None)
        self._outbox: Trajectory | None = None
        self._limits, self._allowed_speed = arm.limits, arm.limits.velocity
        self._left: Array | None = None  # the states that the last motion may have ended in

    def take(self) -> Trajectory | None:
        """The command to publish. Its first state is the controller's own, and is not sent."""
        command, self._outbox = self._outbox, None
        return command

    def start(self) -> Array:
        """The chain's state, from which a plan must begin."""
        if self.progress:
            return self.progress.path.at(self.progress.due)[:, self._chain]
        q, chain = self._feedback.of(self._arm.chain.joint_names), self._arm.chain
        inside = np.clip(q, chain.lower, chain.upper)  # a real joint may rest just past its limit
        return at_rest(np.where(np.abs(inside - q) < SAG, inside, q))

    def ahead(self) -> Trajectory:
        """What is left of the chain's motion."""
        if self.progress:
            return self.progress.path.part(self.progress.due).of(self._chain)
        start = self.start()
        return Trajectory.between(start, start, 0.01)

    def held(self) -> Array | None:
        """Where the last motion left the chain, if it is there still, give or take sag."""
        if self._left is None or self.progress:
            return None
        q = self._left[0, 0, self._chain]
        gap = self._feedback.gap(self._feedback.of(self._arm.chain.joint_names), q)
        return q if np.abs(gap).max() <= SAG else None

    def send(self, plan: Trajectory, scale: float, unchecked: float = math.inf) -> Trajectory:
        """Command a plan, or raise the gate's refusal. The first `unchecked` seconds of the plan
        have yet to be checked for contact."""
        limits = self._arm.limits.slowed(scale)
        if self.progress:
            starts, lag = self.progress.window()
            envelope = Envelope.around(starts, limits, self._allowed_speed)
            whole = self._with_spares(plan, starts[0], limits)
            self.gate.check_limits(whole, envelope)
            command = blend.onto(whole, starts, lag, envelope)
        else:
            command, envelope = self._from_rest(plan, limits)
        if command is None:
            raise Rough
        self.gate.check_limits(command, envelope)
        self.gate.check_tool_speed(command)
        self.gate.check_contact(command, end=command.times[1] + unchecked)
        self._limits, self._allowed_speed = limits, envelope.high[1]
        return self._issue(command)

    def braking(self, on_path: bool = False) -> Trajectory:
        """A brake for the running command, not yet sent."""
        assert self.progress is not None
        starts, lag = self.progress.window()
        envelope = Envelope.around(starts, self._limits, self._allowed_speed)
        ahead = self.progress.path.part(self.progress.due)
        return braking.brake(self.gate, ahead, starts, lag, self._limits, envelope, on_path)

    def brake(self, on_path: bool, astray: bool) -> None:
        """Never refused. An arm that is `astray` of its command brakes from its measured state."""
        assert self.progress is not None
        command = self._to_measured_rest() if astray or self.progress.doubtful else None
        command = command or self.braking(on_path)
        self.spare_targets.clear()  # they hold where the brake leaves them
        if astray and not self._exact:
            self.progress = None
        self._issue(command)

    def release(self) -> None:
        """The motion is over."""
        assert self.progress is not None
        path = self.progress.path
        self._left = path.sample([path.duration, self.progress.reached])[: 1 if self._exact else 2]
        self.progress = None

    def _issue(self, command: Trajectory) -> Trajectory:
        if self.progress:
            self.progress.join(command)
        else:
            measured = self._feedback.of(self._arm.chain.joint_names)
            self.progress = Progress(command, self._feedback, measured, self._exact)
        self._outbox, self.sent = command, self.sent + 1
        return command

    def _from_rest(self, plan: Trajectory, limits: Limits) -> tuple[Trajectory | None, Envelope]:
        """First bring the controller to the plan's start, from the measured state or its own."""
        measured = at_rest(self._feedback.of(self._arm.names))
        start, starts = measured.copy(), measured[None]
        start[:, self._chain] = plan.states[0]
        if self._left is not None:
            start[0, self._spare] = self._left[0, 0, self._spare]
            left = self._left.copy()
            gaps = self._feedback.gap(left[:, 0, self._chain], measured[0, self._chain])
            left[:, 0, self._chain] = measured[0, self._chain] + gaps
            left = left[np.abs(gaps).max(axis=1) <= 2 * SAG]  # else something else has moved it
            starts = np.concatenate([left[:1], starts] if self._exact else [starts, left])
        envelope = Envelope.around(starts, limits, self._allowed_speed)
        ease = blend.to_rest(start[0], starts, envelope)
        ease = ease or blend.to_rest(start[0], starts[:2], envelope)
        return ease and ease.then(self._with_spares(plan, start, limits)), envelope

    def _to_measured_rest(self) -> Trajectory | None:
        """One gentle blend to where the measured arm would stop, wherever the controller is."""
        assert self.progress is not None
        window, _ = self.progress.window()
        measured = at_rest(window[0, 0])
        q = self._feedback.of(self._arm.chain.joint_names)
        measured[0, self._chain] += self._feedback.gap(q, measured[0, self._chain])
        speed = self._allowed_speed[self._chain]
        measured[1, self._chain] = np.clip(self._feedback.velocity(), -speed, speed)
        starts = np.concatenate([window, [measured]])
        envelope = Envelope.around(starts, self._limits, self._allowed_speed)
        stopping = measured[1] * np.abs(measured[1]) / self._limits.acceleration
        end = np.clip(measured[0] + stopping, envelope.low[0], envelope.high[0])
        command = blend.to_rest(end, starts, envelope)
        if command is None or self._exact or self.progress.doubtful:
            return command
        return Trajectory.between(measured, command.states[-1], command.duration)

    def _with_spares(self, plan: Trajectory, start: Array, limits: Limits) -> Trajectory:
        """Spare joints hold their last command, or go to their targets."""
        names, start = self._arm.names[self._spare], start[:, self._spare]
        if not names:
            return plan
        held = self.progress.path.goal[self._spare] if self.progress else start[0]
        targets = np.array([self.spare_targets.get(n, q) for n, q in zip(names, held, strict=True)])
        return plan.beside(timing.move(start, targets, limits.with_headroom()[self._spare]))
