"""The only way out to the controllers: it splices each plan onto the running command."""

from collections.abc import Sequence

import numpy as np

from ik_node.config.arm import SAG, Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.auxiliary_joints import AuxiliaryJoints
from ik_node.control.command import Handover, MissedHandover, OtherClient, Plan
from ik_node.control.controller import Controller
from ik_node.control.controller_group import ControllerGroup
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.interfaces.speed_scaling import PAUSED
from ik_node.control.monitors.collision import SLICE, CollisionMonitor
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import TrajectoryValidator

_LEAD, _LONGEST_LEAD = 0.005, 0.25  # s from the start of planning to the handover
_SAME_START = 1e-3  # rad or m by which a resting arm may shift while its plan is made
_FOREIGN_SPEED = 0.1  # rad/s or m/s at which an arm without our command counts as being moved


class TrajectoryExecutor:
    """A motion lasts from its first command until `release`. `monitor` is None between motions."""

    def __init__(
        self,
        arm: Arm,
        links: Sequence[ControllerLink],
        joint_states: JointStateMonitor,
        settings: MotionSettings,
    ) -> None:
        self.validator = TrajectoryValidator(
            arm.controlled, arm.chains, arm.joint_names, arm.scene, settings.max_tool_speed
        )
        self.auxiliary = AuxiliaryJoints(arm.joints[arm.n :])
        self.monitor: ExecutionMonitor | None = None
        self._arm, self._links, self._joint_states = arm, links, joint_states
        self._max_error = settings.max_tracking_error
        self._collisions = CollisionMonitor(self.validator)
        members = [
            Controller(name, arm, columns, link, joint_states, settings)
            for (name, columns), link in zip(arm.controllers.items(), links, strict=True)
        ]
        self.controller = ControllerGroup(members)
        self._now, self._velocity_scale, self._braking = 0.0, 1.0, False
        self._leads = {False: _LEAD, True: _LEAD}  # by whether it brakes: slow plans delay no brake
        self._left_at: Array | None = None  # where the last motion ended

    @property
    def in_motion(self) -> bool:
        return self.monitor is not None

    # Watching

    def update(self, now: float) -> None:
        self._now = now
        self._joint_states.sample()
        self.controller.update(now)

    def tick(self) -> None:
        if self.monitor:
            self.controller.tick(self._now)
            self.monitor.update(self._now)

    def check_ready(self) -> None:
        """Raise a Refusal unless a motion may start, or take over from the running one."""
        self._joint_states.check(self._now, self._arm.joint_names)
        for link in self._links:
            link.check()
        self._check_other_goals()
        self._choose_controller().check_ready()
        if self.paused:  # any splice would move the frozen reference by the message's delay
            raise Refusal(
                Status.NOT_READY,
                f"the running motion is held up; {self.controller.slowest.why_paused}",
            )
        moving = np.abs(self._joint_states.velocity()[: self._arm.n]).max() > _FOREIGN_SPEED
        if moving and not self.in_motion:
            raise Refusal(Status.BUSY, "something else is moving the arm")

    def check_running(self) -> None:
        """Raise a Refusal for whatever must end the running motion."""
        assert self.monitor is not None
        self._check_other_goals()
        self._joint_states.check(self._now, self._arm.controlled.joint_names)
        self.controller.check(self._now)
        self.monitor.check()
        self._collisions.check(self.controller.command, self.controller.progress(self._now))

    @property
    def paused(self) -> bool:
        """Whether speed scaling has frozen a command of ours."""
        if not self.in_motion or self.controller.speed_scaling >= PAUSED:
            return False
        return not self.controller.finished(self._now)

    @property
    def in_sync(self) -> bool:
        return self._choose_controller().in_sync(self._now)

    @property
    def can_splice(self) -> bool:
        return self.in_sync and not self.paused

    def missed_brake(self) -> bool:
        """Whether the arm goes on regardless, and not because another client has it now."""
        self.give_way()
        return self.in_motion and self.controller.missed_command(self._now)

    def states_read(self) -> list[int | None]:
        """How many states each controller has been heard to publish; None unless it is active."""
        return [member.preferred.states_read(self._now) for member in self.controller.members]

    def other_goal_running(self) -> bool:
        return any(link.other_goal_running() for link in self._links)

    def moved_by_others(self) -> bool:
        """Whether something else has moved the arm since the last motion."""
        if self.in_motion or self._left_at is None:
            return False
        q = self._joint_states.latest[1][: self._arm.n]
        return bool(np.abs(self._arm.difference(q, self._left_at)).max() > SAG)

    def progress(self) -> float | None:
        return self.controller.progress(self._now) if self.in_motion else None

    def commanded(self) -> Array:
        """Where the command of all joints is now."""
        controller = self._choose_controller()
        if not self.in_motion:
            return controller.rest_position()
        return np.asarray(controller.command.at(controller.progress(self._now))[0])

    # Commanding

    def handover(self, lead: float = 0.0, braking: bool = False) -> Handover:
        """Where a plan must start that is ready `lead` seconds from now."""
        self.update(now := self._links[0].now())
        controller, arm = self._choose_controller(), self._arm
        scaling = controller.speed_scaling
        if not self.in_motion:
            return Handover(
                arm, now, now, Trajectory.hold(controller.rest_position()), 0.0, scaling
            )
        if braking:
            controller.resynchronize(now)
        command, progress = controller.command, controller.progress(now)
        latest = max(command.end, progress + scaling * _LEAD)
        at = command.next_cut(min(progress + scaling * (self._leads[braking] + lead), latest))
        time = now + (at - progress) / max(scaling, PAUSED)
        remaining = command.after(at)
        # A motion that is not ours may be faster than ours was allowed to be.
        speed = float((np.abs(remaining.states[0, 1]) / arm.limits.velocity).max())
        scale = 1.01 * speed if speed > self._velocity_scale else self._velocity_scale
        return Handover(arm, now, time, remaining, scale, scaling, at, command, self._braking)

    def execute(self, start: Handover, plan: Plan) -> Trajectory:
        """Validate a plan and send it. Returns it with all the controller's joints.

        Raises a Refusal, and then the running command goes on.
        """
        limits = self._arm.limits.scaled(plan.velocity_scale)
        whole, revision = plan.trajectory, plan.scene_revision
        envelope = start.command_envelope(plan.velocity_scale)
        if not plan.is_brake:
            whole = self.auxiliary.beside(plan, start.remaining, limits)
            self.validator.check_tool_speed(whole)
            if np.ptp(whole.states[:, 0, self._arm.n :], axis=0).any():
                revision = self.validator.scene_revision()
                self.validator.check_collisions(whole)
            elif revision != self.validator.scene_revision():
                self.validator.check_collisions(whole, end=SLICE)  # the monitor checks the rest
        self.validator.check_limits(whole, envelope)

        def check_blend(blend: Trajectory) -> None:
            self.validator.check_within(blend, envelope)
            self.validator.check_collisions(blend)

        lead = self._leads[plan.is_brake]
        try:
            progress = self._confirm(start, plan.is_brake)
            progress = self.controller.send(
                whole, progress, check_blend, plan.is_brake, envelope.high[1]
            )
        except MissedHandover:
            self._leads[plan.is_brake] = min(2 * lead + 0.01, _LONGEST_LEAD)  # it may be that slow
            raise
        self._leads[plan.is_brake] = _LEAD if plan.is_brake else max(0.8 * lead, _LEAD)
        self._braking = plan.is_brake
        plan.on_sent(progress)
        self._collisions.watch(revision)
        self._velocity_scale = float((envelope.high[1] / self._arm.limits.velocity).max())
        self.auxiliary.targets.clear()
        assert self.monitor is not None
        self.monitor.update(self._now)
        return whole

    def hold(self) -> None:
        """Replace a paused command, so that nothing moves when the speed scaling returns."""
        self.controller.hold()

    def give_way(self) -> None:
        """Command no controller that another client has taken. If that is all, the motion ends."""
        if self.in_motion and self.controller.give_way():
            self.release()

    def release(self) -> None:
        """End the motion. The node then publishes nothing until the next."""
        if self.monitor:
            self._left_at = self._joint_states.latest[1][: self._arm.n]
            self.controller.end()
        self.monitor = None

    def _check_other_goals(self) -> None:
        if self.other_goal_running():
            raise OtherClient("another client's follow_joint_trajectory goal is running")

    def _confirm(self, start: Handover, is_brake: bool) -> float:
        """Look at the controller again, and return the progress at which to hand over."""
        self.update(now := self._links[0].now())
        controller = self._choose_controller()
        if not (is_brake or self.can_splice):
            raise MissedHandover
        if not self.in_motion:
            shift = np.abs(controller.rest_position() - start.remaining.states[0, 0]).max()
            if not start.at_rest or shift > _SAME_START + self._joint_states.noise():
                raise MissedHandover
            controller.begin(now)
            self.monitor = ExecutionMonitor(
                self._arm, controller, self._joint_states, self._max_error, now
            )
            return controller.progress(now)
        progress = controller.progress(now)
        late = not start.at_rest and progress > start.progress + controller.allowed_delay
        if late or start.command is not controller.command:
            raise MissedHandover
        if start.at_rest:
            return controller.command.next_cut(max(start.progress, progress))
        return start.progress

    def _choose_controller(self) -> ControllerGroup:
        self.controller.choose_interfaces()
        return self.controller
