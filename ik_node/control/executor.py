"""The only way out to the controllers: it validates each plan, and splices it onto the command."""

import math
from collections.abc import Sequence

import numpy as np

from ik_node.cause import Cause
from ik_node.config.arm import Arm
from ik_node.config.motion_settings import SAG, MotionSettings
from ik_node.control.auxiliary_joints import AuxiliaryJoints
from ik_node.control.command import Handover, MissedHandover, OtherClient, Plan
from ik_node.control.controller import Controller
from ik_node.control.controller_group import ControllerGroup
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.interfaces.speed_scaling import PAUSED
from ik_node.control.monitors.block import BlockMonitor
from ik_node.control.monitors.collision import SLICE, CollisionMonitor
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.model.poses import Array, max_difference
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import TrajectoryValidator

# The lead is the time from the start of planning to the handover. It grows after a plan was late.
_SHORTEST_LEAD = 0.005  # s
_LONGEST_LEAD = 0.25  # s
_SAME_START = 1e-3  # rad or m by which a resting arm may shift while its plan is made
_FOREIGN_SPEED = 0.1  # rad/s or m/s at which an arm without our command counts as being moved
_SAMPLE_STEP = 0.02  # s between the commanded positions that joint states are compared with


class TrajectoryExecutor:
    """Sends plans to the controllers, and watches whether the arm follows them.

    A motion lasts from its first command until `release`. During one, call `update` and then `tick`
    at the update rate. Between motions, `update` at 20 Hz is enough, and once before each request.

    Attributes:
        arm: What it commands.
        controller: All the controllers, as one.
        auxiliary: The targets of the joints that no tip needs.
        monitor: Watches the running motion. It is None between motions.
    """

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
        members = [
            Controller(name, arm, columns, link, joint_states, settings)
            for (name, columns), link in zip(arm.controllers.items(), links, strict=True)
        ]
        self.controller = ControllerGroup(members)
        self.auxiliary = AuxiliaryJoints(arm.joints[arm.n :])
        self.monitor: ExecutionMonitor | None = None
        self.arm = arm
        self._links = links
        self._joint_states = joint_states
        self._max_error = settings.max_tracking_error
        self._blocks = BlockMonitor(arm, settings)
        self._collisions = CollisionMonitor(self.validator)
        self._now = 0.0
        self._velocity_scale = 1.0  # the highest that the running command keeps to
        self._braking = False  # the running command is a brake
        self._plan_lead = _SHORTEST_LEAD
        self._brake_lead = _SHORTEST_LEAD  # separate, so that slow plans delay no brake
        self._last_rest: Array | None = None  # the measured positions after the last motion
        self._last_goal = np.zeros(len(arm.joints))  # where the last motion's command ended
        self._released_at = -math.inf
        joint_states.expect(self._commanded_during)

    @property
    def in_motion(self) -> bool:
        return self.monitor is not None

    # Watching

    def update(self, now: float) -> None:
        """Take in the time, the joint states and the controllers' states."""
        self._now = now
        self._joint_states.sample()
        self.controller.update(now)

    def tick(self) -> None:
        """Publish the setpoints that are due, and update the monitor."""
        if self.monitor:
            self.controller.tick(self._now)
            self.monitor.update(self._now)

    def check_ready(self) -> None:
        """Raise a Refusal unless a motion may start, or take over from the running one."""
        self._joint_states.check(self._now, self.arm.joint_names)
        for link in self._links:
            link.check()
        self._check_other_goals()
        self._choose_controller().check_ready()
        if self.paused:  # any splice would move the frozen reference by the message's delay
            reason = self.controller.slowest.why_paused
            raise Refusal(Status.NOT_READY, f"the running motion is held up; {reason}")
        if not self.in_motion:
            speeds = np.abs(self._joint_states.velocity()[: self.arm.n])
            if speeds.max() > _FOREIGN_SPEED:
                cause = Cause(joint=self.arm.joint_names[speeds.argmax()])
                raise Refusal(Status.BUSY, "something else is moving the arm", cause)

    def check_running(self) -> None:
        """Raise a Refusal for whatever must end the running motion."""
        assert self.monitor is not None
        self._check_other_goals()
        self._joint_states.check(self._now, self.arm.controlled.joint_names)
        try:
            self.controller.check(self._now)
            self.monitor.check()
        except Refusal:
            self._blocks.forget()
            raise
        self._collisions.check(self.controller.command, self.controller.progress(self._now))
        if not self._braking:
            self.controller.check_none_silent()

    def brake_is_blocked(self) -> bool:
        """Whether the arm has met something on its way to rest."""
        if not (self.monitor and self.monitor.find_block()):
            return False
        self._blocks.forget()
        return True

    @property
    def paused(self) -> bool:
        """Whether speed scaling has frozen a command of ours."""
        if not self.in_motion or self.controller.speed_scaling >= PAUSED:
            return False
        return not self.controller.finished(self._now)

    @property
    def in_sync(self) -> bool:
        """Whether enough is known of the controllers to send anything other than a brake."""
        return self._choose_controller().in_sync(self._now)

    @property
    def can_splice(self) -> bool:
        """Whether a plan could be sent now."""
        return self.in_sync and not self.paused

    def missed_brake(self) -> bool:
        """Whether the arm goes on despite its brake, and not because another client has it."""
        self.give_way()
        return self.in_motion and self.controller.missed_command(self._now)

    def states_read(self) -> list[int | None]:
        """For each controller, how many states have been read; None unless it is active."""
        return [member.preferred.states_read(self._now) for member in self.controller.members]

    def other_goal_running(self) -> bool:
        """Whether another client has a `follow_joint_trajectory` goal on any controller."""
        return any(link.other_goal_running() for link in self._links)

    def moved_by_others(self) -> bool:
        """Whether something else has moved the arm since the last motion."""
        if self.in_motion or self._last_rest is None:
            return False
        q = self._joint_states.latest[1][: self.arm.n]
        return bool(np.abs(self.arm.difference(q, self._last_rest)).max() > SAG)

    def progress(self) -> float | None:
        """Return the running motion's progress, or None between motions."""
        return self.controller.progress(self._now) if self.in_motion else None

    def commanded(self) -> Array:
        """Return the commanded positions of all joints."""
        controller = self._choose_controller()
        if not self.in_motion:
            return controller.rest_position()
        return np.asarray(controller.command.at(controller.progress(self._now))[0])

    # Commanding

    def handover(self, lead: float = 0.0, braking: bool = False) -> Handover:
        """Return where a plan must start, if it takes `lead` seconds longer to make than usual."""
        now = self._read_again()
        controller = self._choose_controller()
        scaling = controller.speed_scaling
        if not self.in_motion:
            return Handover(
                arm=self.arm,
                now=now,
                time=now,
                remaining=Trajectory.hold(controller.rest_position()),
                velocity_scale=0.0,
                speed_scaling=scaling,
            )
        if braking:
            controller.resynchronize(now)
        lead += self._brake_lead if braking else self._plan_lead
        command = controller.command
        progress = controller.progress(now)
        latest = max(command.end, progress + scaling * _SHORTEST_LEAD)
        cut = command.next_cut(min(progress + scaling * lead, latest))
        remaining = command.after(cut)
        # A motion that is not ours may be faster than ours was allowed to be.
        speed = self._share_of_limits(remaining.states[0, 1])
        return Handover(
            arm=self.arm,
            now=now,
            time=now + (cut - progress) / max(scaling, PAUSED),
            remaining=remaining,
            velocity_scale=1.01 * speed if speed > self._velocity_scale else self._velocity_scale,
            speed_scaling=scaling,
            progress=cut,
            command=command,
            is_brake=self._braking,
            moves_in_parts=len(self.arm.chains) > 1 or len(self.arm.controllers) > 1,
        )

    def execute(self, start: Handover, plan: Plan) -> Trajectory:
        """Validate a plan and send it. Returns its trajectory, with all the controllers' joints.

        If it raises a Refusal, the running command goes on.
        """
        whole = plan.trajectory
        revision = plan.scene_revision
        envelope = start.command_envelope(plan.velocity_scale)
        if not plan.is_brake:
            whole = self.auxiliary.beside(plan, start.remaining, self.arm.limits)
            self.validator.check_tool_speed(whole)
            if self.auxiliary.move_in(whole):  # the plan's own check did not cover them
                revision = self.validator.scene_revision()
                self.validator.check_collisions(whole)
            elif revision != self.validator.scene_revision():
                self.validator.check_collisions(whole, end=SLICE)  # the monitor checks the rest
        self.validator.check_limits(whole, envelope)

        def check_blend(blend: Trajectory) -> None:
            self.validator.check_within(blend, envelope)
            self.validator.check_collisions(blend)

        speed_limit = envelope.high[1]
        try:
            handover = self._confirm(start, plan.is_brake)
            began = self.controller.send(whole, handover, check_blend, plan.is_brake, speed_limit)
        except MissedHandover:
            self._lengthen_lead(plan.is_brake)
            raise
        self._shorten_lead(plan.is_brake)
        self._braking = plan.is_brake
        plan.on_sent(began)
        self._collisions.watch(revision)
        self._velocity_scale = self._share_of_limits(speed_limit)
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
        """End the motion. The node then publishes no command until the next one."""
        if self.monitor:
            self._last_rest = self._joint_states.latest[1][: self.arm.n]
            self._last_goal = self.controller.command.trajectory.goal
            self._released_at = self._now
            self.controller.end()
        self.monitor = None

    def _commanded_during(self, since: float, now: float) -> Array | None:
        """Rows of the positions to which a command may have moved the arm between these times.

        It is None without a controller. The node then only solves, and states may come seldom.
        """
        if not self.in_motion:
            try:
                for link in self._links:
                    link.check()
            except Refusal:
                return None
            moved = self._released_at >= since
            return self._last_goal[None] if moved else np.empty((0, len(self.arm.joints)))
        command = self.controller.command
        time = self.controller.progress(now) - command.origin
        unknown = now - since  # the speed scaling may have changed unseen
        return command.trajectory.positions(_SAMPLE_STEP, time - unknown, time + unknown)

    def _share_of_limits(self, velocities: Array) -> float:
        """The largest share of its velocity limit that any joint has."""
        return float(max(map(abs, (velocities / self.arm.limits.velocity).tolist())))

    def _check_other_goals(self) -> None:
        if self.other_goal_running():
            raise OtherClient("another client's follow_joint_trajectory goal is running")

    def _confirm(self, start: Handover, is_brake: bool) -> float:
        """Check that the handover still holds, and return its progress. This may begin a motion."""
        now = self._read_again()
        controller = self._choose_controller()
        if not (is_brake or self.can_splice):
            raise MissedHandover
        if not self.in_motion:
            shift = np.abs(controller.rest_position() - start.remaining.states[0, 0]).max()
            if not start.at_rest or shift > _SAME_START + self._joint_states.noise():
                raise MissedHandover
            controller.begin(now)
            if max_difference(controller.command.trajectory.goal, self._last_goal) > _SAME_START:
                self._blocks.forget()
            self.monitor = ExecutionMonitor(
                self.arm, controller, self._joint_states, self._blocks, self._max_error, now
            )
            return controller.progress(now)
        progress = controller.progress(now)
        late = not start.at_rest and progress > start.progress + controller.allowed_delay
        if late or start.command is not controller.command:
            raise MissedHandover
        if start.at_rest:
            return controller.command.next_cut(max(start.progress, progress))
        return start.progress

    def _lengthen_lead(self, is_brake: bool) -> None:
        if is_brake:
            self._brake_lead = min(2 * self._brake_lead + 0.01, _LONGEST_LEAD)
        else:
            self._plan_lead = min(2 * self._plan_lead + 0.01, _LONGEST_LEAD)

    def _shorten_lead(self, is_brake: bool) -> None:
        if is_brake:
            self._brake_lead = _SHORTEST_LEAD
        else:
            self._plan_lead = max(0.8 * self._plan_lead, _SHORTEST_LEAD)

    def _read_again(self) -> float:
        """Read the clock and the controllers' states, and return the time."""
        now = self._links[0].now()
        self.update(now)
        return now

    def _choose_controller(self) -> ControllerGroup:
        self.controller.choose_interfaces()
        return self.controller
