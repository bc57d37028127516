"""An arm that follows its command exactly. For `Servo`, it stands in for the executor."""

from ik_node.config.arm_joints import ArmJoints
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Command, Handover, Plan
from ik_node.control.monitors.collision import CollisionMonitor
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.stop import plan_brake
from ik_node.motion.streams.servo import StreamServo
from ik_node.refusal import Refusal
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import PathBlocked, TrajectoryValidator


class IdealArm:
    """Runs a servo's plans. Time passes only in `advance`, and is also the commands' progress."""

    def __init__(
        self, arm: ArmJoints, start: Array, validator: TrajectoryValidator, settings: MotionSettings
    ) -> None:
        self.now = 0.0
        self._arm = arm
        self._validator = validator
        self._settings = settings
        self._collisions = CollisionMonitor(validator)
        self._command = Command(Trajectory.hold(start), origin=-1.0)
        self._earlier = self._command  # runs until the command begins, which may be 2 ms ahead
        self._is_braking = False

    @property
    def state(self) -> Array:
        """The joints' positions, velocities and accelerations."""
        command = self._command if self.now >= self._command.origin else self._earlier
        return command.at(self.now)

    def advance(self, servo: StreamServo, dt: float) -> None:
        """Let the servo plan if it wants to, and then let `dt` seconds pass."""
        if self._validator.scene and self.now < self._command.end:
            try:
                self._collisions.check(self._command, self.now)
            except PathBlocked as blocked:
                self._interrupt(servo, blocked)
        if servo.wants_to_plan(self.now, self._settings):
            start = self._handover()
            try:
                self._run(start, servo.plan(start, self._settings))
            except Refusal as refusal:
                self._interrupt(servo, refusal)
        self.now += dt

    def brake(self, on_path: bool) -> None:
        start = self._handover()
        if not start.at_rest:
            self._run(start, plan_brake(start, self._validator, on_path))

    def _interrupt(self, servo: StreamServo, reason: Refusal) -> None:
        """Brake. The servo goes on as soon as it can."""
        self.brake(on_path=False)
        servo.report = Outcome.of(reason)
        servo.replan()

    def _handover(self) -> Handover:
        command = self._command
        cut = command.next_cut(max(self.now, command.origin))
        return Handover(
            arm=self._arm,
            now=self.now,
            time=cut,
            remaining=command.after(cut),
            velocity_scale=self._settings.velocity_scale,
            progress=cut,
            command=command,
            is_brake=self._is_braking,
            moves_in_parts=len(self._validator.chains) > 1,
        )

    def _run(self, start: Handover, plan: Plan | None) -> None:
        if plan is None:
            return
        if self.now >= self._command.origin:
            self._earlier = self._command
        self._command = Command(plan.trajectory, origin=start.progress)
        self._is_braking = plan.is_brake
        self._collisions.watch(plan.scene_revision)
