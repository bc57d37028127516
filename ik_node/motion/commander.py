"""Running the owner's command source: sending its plans, braking it and ending it."""

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import MissedHandover, OtherClient, Plan
from ik_node.control.executor import TrajectoryExecutor
from ik_node.control.monitors.block import ArmBlocked
from ik_node.control.monitors.execution import TrackingError
from ik_node.model.poses import Array, max_difference
from ik_node.motion.arbiter import Arbiter, Origin, Owner, Ticket
from ik_node.motion.clock import StallDetector
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.outcome import Outcome, is_internal
from ik_node.motion.scheduler import Scheduler
from ik_node.motion.source import CommandSource
from ik_node.motion.states import State
from ik_node.motion.stop import Stop
from ik_node.motion.streams.servo import StreamServo
from ik_node.motion.streams.streams import POSE
from ik_node.refusal import Refusal
from ik_node.status import Status

_SAME_PLACE = 0.01  # rad or m
_BRAKE_TRIES = 5  # in a row; the executor allows each one more time for planning


class Commander:
    """Holds the active command source, and changes it together with the arbiter's owner.

    Attributes:
        source: The active source; None if the owner is NOBODY or JOINT_TARGETS.
        goal: The latest goal, until a stream takes over. It may have ended.
        servo: The latest stream's servo, until a goal or a brake takes over. It may have ended.
        block: What the arm met when it was last blocked.
        report: The status that the node shows.
    """

    def __init__(
        self,
        arbiter: Arbiter,
        executor: TrajectoryExecutor,
        settings: MotionSettings,
        scheduler: Scheduler,
    ) -> None:
        self.arbiter = arbiter
        self.executor = executor
        self.settings = settings
        self.scheduler = scheduler
        self.now = 0.0
        self.stalls = StallDetector()
        self.source: CommandSource | None = None
        self.goal: ActiveGoal | None = None
        self.goal_started_at = 0.0
        self.servo: StreamServo | None = None
        self.block: ArmBlocked | None = None
        self._blocked_at: Array | None = None
        self.report = Outcome(Status.OK, "ready")

    @property
    def running_goal(self) -> ActiveGoal | None:
        return self.source if isinstance(self.source, ActiveGoal) else None

    @property
    def running_servo(self) -> StreamServo | None:
        return self.source if isinstance(self.source, StreamServo) else None

    def check_ready(self) -> None:
        """Raise a Refusal unless a motion may start."""
        self.executor.check_ready()
        if isinstance(self.source, Stop) and self.source.tracking_lost:
            message = f"the arm is braking: {self.report.message}"
            raise Refusal(Status.BUSY, message, self.report.cause)

    # Changing the source

    def start_goal(self, goal: ActiveGoal) -> None:
        """Make a goal the owner. Its first command has been sent."""
        self._displace_goal("a newer goal took over")
        if goal.ticket.origin is Origin.REQUEST:
            self.arbiter.grant_goal(goal.ticket, self.now)
        else:
            self.arbiter.grant_topic(Owner.TOPIC_GOAL, POSE, self.now)
        self.source = self.goal = goal
        self.goal_started_at = self.now
        self.servo = None
        self.report = goal.report

    def follow(self, servo: StreamServo) -> None:
        """Make a stream the owner."""
        reason = Outcome(Status.PREEMPTED, "a stream took over")
        replaces_motion = self.source not in (None, servo) and not isinstance(self.source, Stop)
        if replaces_motion and self.executor.in_motion:
            # The new stream may be unable to move, and the old command must not run on meanwhile.
            self.keep_auxiliary_targets()
            self.send_brake(reason, on_path=True)
        self._displace_goal(reason.message)
        self.arbiter.grant_topic(Owner.STREAM, servo.topic, self.now)
        self.source = self.servo = servo
        self.goal = None

    def stop(self, reason: Outcome, fault: Exception | None = None) -> None:
        """Brake and halt."""
        self.arbiter.on_stop()
        self.executor.auxiliary.targets.clear()
        self.brake(reason, fault=fault)

    def on_fault(self, fault: Exception) -> None:
        """Brake and halt, for whatever has gone wrong with the running motion."""
        if isinstance(fault, OtherClient):
            self.executor.give_way()
        may_retreat = isinstance(fault, ArmBlocked) and self._note_block(fault)
        self.stop(Outcome.of_error(fault), fault)
        if may_retreat:
            self.arbiter.allow_retreat()
        if is_internal(fault):
            self.scheduler.log_error(fault)

    def brake(self, reason: Outcome, on_path: bool = False, fault: Exception | None = None) -> None:
        """Make a brake the owner. A goal ends with `reason` when the arm rests."""
        if isinstance(self.source, Stop):
            stop = self.source
            if reason.status is Status.STOPPED and stop.report.status is Status.NOT_FOLLOWING:
                reason = stop.report  # the user must still learn of the fault
            stop.report = reason
        else:
            goal = self.running_goal
            on_path = on_path or (goal is not None and goal.result.on_path)
            stop = self._new_stop(reason, on_path, fault)
        self.arbiter.grant_brake()
        self.source = stop
        self.servo = None
        self.report = reason
        if reason.status is Status.NOT_FOLLOWING:  # an arm that does not obey may never rest
            self._fail_goal(reason)
        self._run_stop(stop)
        if not self.executor.in_motion:
            self.finish_if_done()

    def resume(self, ticket: Ticket) -> None:
        """End a halt and a pause. A running brake goes on."""
        was_held = self.arbiter.state in (State.HALTED, State.PAUSED)
        self.arbiter.on_resume(ticket)
        if was_held and self.source is None:
            self.report = Outcome(Status.OK, "resumed")

    def finish_if_done(self) -> None:
        """Release the arm if the source has finished."""
        monitor = self.executor.monitor
        if self.source:
            done = self.source.done(self.now, monitor, self.settings)
            if done or not self.running_goal:
                self.report = self.source.report
        else:
            done = monitor is not None and monitor.done
        if done:
            self.executor.release()
            self._fail_goal(self.report)  # if a brake has ended it
            self.arbiter.release()
            self.source = None
            self.drop_targets_if_halted()

    # Sending

    def command(self, held_for_goal: bool) -> None:
        """Let the source plan if it wants to, and send that.

        In a pause, only a brake is sent. So it is with `held_for_goal`: a goal is being planned
        from the running command, which must therefore stay as it is.
        """
        source = self.source
        if isinstance(source, Stop):
            self._run_stop(source)
            return
        targets = self.executor.auxiliary.targets
        if self.arbiter.paused or (source is None and not targets):
            return
        due = source is not None and source.wants_to_plan(self.now, self.settings)
        if (due or targets) and not self.executor.in_motion:
            if self.stalls.recovering:
                return
            self.check_ready()
        if held_for_goal or not self.executor.can_splice:
            return
        if source and due:
            report = source.report
            self._run(source)
            if source.report is not report:
                self.report = source.report
        if servo := self.running_servo:
            self.report = servo.report
        if self.executor.auxiliary.targets:
            self._move_auxiliary_joints()

    def send_brake(self, reason: Outcome, on_path: bool) -> bool:
        """Brake the running command without a change of owner. Returns whether it was sent."""
        stop = self._new_stop(reason, on_path)
        self._run_stop(stop)
        return not stop.wants_to_plan(self.now, self.settings)

    def keep_auxiliary_targets(self) -> None:
        """Have the auxiliary joints go on to their targets after a brake that is about to come."""
        auxiliary = self.executor.auxiliary
        auxiliary.targets.update(auxiliary.unreached(self.executor.handover().remaining))

    def drop_targets_if_halted(self) -> None:
        """Drop unsent targets of the auxiliary joints, if a halt has overtaken them."""
        if self.arbiter.is_halted:
            self.executor.auxiliary.targets.clear()

    def _run(self, source: CommandSource) -> None:
        start = self.executor.handover(braking=isinstance(source, Stop))
        if isinstance(source, StreamServo):
            self.executor.auxiliary.targets.update(source.auxiliary(start))
        if plan := source.plan(start, self.settings):
            try:
                self.executor.execute(start, plan)
            except Refusal as refusal:
                source.on_refused(refusal)

    def _run_stop(self, stop: Stop) -> None:
        executor = self.executor
        if self.stalls.recovering and not executor.in_sync:
            return  # the controller may have changed its speed, which the next tick will show
        if executor.paused and stop.wants_hold:
            executor.hold()
            stop.on_held()
        # Targets that came after a resume wait for the end of the brake, and are no part of it.
        waiting = dict(executor.auxiliary.targets)
        executor.auxiliary.targets.clear()
        for _ in range(_BRAKE_TRIES):
            if executor.in_motion and stop.wants_to_plan(self.now, self.settings):
                self._run(stop)
        executor.auxiliary.targets.update(waiting)

    def _move_auxiliary_joints(self) -> None:
        """Send their targets, while the controlled joints go on with the running command."""
        auxiliary = self.executor.auxiliary
        start = self.executor.handover()
        scale = self.settings.velocity_scale if start.at_rest else start.velocity_scale
        try:
            if auxiliary.retargeted(start.remaining):
                self.executor.execute(start, Plan(start.controlled_remaining, scale))
                self.arbiter.grant_joint_targets()
                if self.source is None:
                    self.report = Outcome(Status.OK, "joint_targets was sent")
        except MissedHandover:
            return  # the next tick tries again
        except Refusal as refusal:
            self.report = Outcome(refusal.status, f"joint_targets: {refusal}", refusal.cause)
        auxiliary.targets.clear()

    def _note_block(self, block: ArmBlocked) -> bool:
        """Returns whether a stream may back off.

        An arm that cannot go back either is more likely switched off. It must not start by itself.
        """
        q = self.executor.controller.measured()
        is_stuck = False
        if self.block and self._blocked_at is not None:
            stands = max_difference(q, self._blocked_at) < _SAME_PLACE
            is_stuck = stands and self.block.is_relieved_by(block.direction)
        self.block = block
        self._blocked_at = q
        return self.running_servo is not None and not is_stuck

    def _new_stop(self, reason: Outcome, on_path: bool, fault: Exception | None = None) -> Stop:
        pulls = self.executor.controller.holds_position
        return Stop(
            reason,
            self.executor.validator,
            self.executor.controller.measured,
            on_path=on_path,
            tracking_lost=isinstance(fault, TrackingError | ArmBlocked),
            blocked_sag=fault.sag if isinstance(fault, ArmBlocked) and pulls else None,
        )

    def _displace_goal(self, message: str) -> None:
        """End the present goal. One that is already being stopped ends with the stop's reason."""
        if self.arbiter.owner is Owner.BRAKE:
            self._fail_goal(self.report)
        else:
            self._fail_goal(Outcome(Status.PREEMPTED, message))

    def _fail_goal(self, outcome: Outcome) -> None:
        if self.goal:
            self.goal.fail(outcome)
