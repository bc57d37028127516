"""The one state machine: who may command the arm, and when nobody may.

states.py has its transitions. Call `advance` with the time before anything else, and `tick` at the
update rate.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import OtherClient, SentTooLate
from ik_node.control.executor import TrajectoryExecutor
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.monitors.execution import TrackingError
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.model.poses import Array
from ik_node.motion import plan_runner
from ik_node.motion.arbiter import CommandArbiter, Ticket
from ik_node.motion.clock import StallDetector
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.goals.dispatcher import GoalDispatcher, Scheduler
from ik_node.motion.goals.replanner import Replanner
from ik_node.motion.goals.requests import MotionRequest, PlanResult
from ik_node.motion.source import CommandSource
from ik_node.motion.states import TRANSITIONS, Event, State
from ik_node.motion.stop import Stop
from ik_node.motion.streams.servo import Servo, StreamMessage
from ik_node.motion.streams.streams import POSE, POSES, Streams
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.trajectory.validator import PathBlocked


class Supervisor:
    """`stream_tolerance` is what reaching a pose on the topic means."""

    def __init__(
        self,
        arm: Arm,
        settings: MotionSettings,
        stream_tolerance: PoseTolerance,
        links: Sequence[ControllerLink],
        scheduler: Scheduler,
    ) -> None:
        self.settings, self.now, self.arbiter = settings, 0.0, CommandArbiter()
        self.state, self.status, self.message = State.IDLE, Status.OK, "ready"
        # The latest goal, the latest stream or a stop is the active source.
        self.goal: ActiveGoal | None = None
        self.streams = Streams(arm, stream_tolerance, settings)
        self._source: CommandSource | None = None
        self._scheduler, self.turns = scheduler, self.streams.turns
        self._pose_goal_at = -math.inf  # when a pose on the topic was last taken as a goal
        self._stall = StallDetector(1 / settings.update_rate)
        self.joint_states = JointStateMonitor(arm)
        self.connect(arm, links)

    def connect(self, arm: Arm, links: Sequence[ControllerLink]) -> None:
        """Take the arm's controllers. Before any motion, it may be called again for others."""
        self.arm, self.joint_states = arm, self.joint_states.for_arm(arm)
        self.executor = TrajectoryExecutor(arm, links, self.joint_states, self.settings)
        self._dispatcher = GoalDispatcher(self.executor, self._scheduler)
        self._replanner = Replanner(self, self._dispatcher)
        self.streams.connect(arm, self.executor)

    def advance(self, now: float) -> None:
        self.now = now
        self.turns.on_stall(self._stall.advance(now))
        self.executor.update(now)

    def tick(self) -> None:
        self.executor.tick()
        if self.goal:
            self.goal.measure(self.executor.progress())
        try:
            self._check_stream_timeout(self._stall.take())
            if not self._stall.recovering:
                if self.streams.deadman.expired(self.now):
                    self.on_deadman(False)
                self._watch()
            self._command()
        except Refusal as fault:
            self._on_fault(fault)
        if not self._stall.recovering:
            self._finish_if_done()

    def configure(self, settings: MotionSettings, stream_tolerance: PoseTolerance) -> None:
        self.settings = settings
        self.streams.configure(stream_tolerance, settings)

    # Its state

    def measured(self) -> Array:
        """The positions of the controlled joints."""
        return self.joint_states.of(self.arm.controlled.joint_names)

    @property
    def running_goal(self) -> ActiveGoal | None:
        return self.goal if self.goal is self._source else None

    @property
    def _following(self) -> Servo | None:
        return self.streams.servo if self.streams.servo is self._source else None

    @property
    def on_explicit_goal(self) -> bool:
        return self.running_goal is not None and self.running_goal.ticket.explicit

    def check_ready(self) -> None:
        """Raise a Refusal unless a motion may start."""
        self.executor.check_ready()
        if isinstance(self._source, Stop) and self._source.off_path:
            raise Refusal(Status.BUSY, f"the arm is braking: {self.message}")

    # Requests

    async def catch_up(self) -> None:
        """After a stall, wait until the arm's messages have been read, or it would seem silent."""
        for _ in range(self._stall.recovery_ticks):  # simulated time may stand still meanwhile
            if self._stall.recovering:
                await self._scheduler.next_tick()

    async def start_goal(self, request: MotionRequest, ticket: Ticket, slow: bool) -> ActiveGoal:
        """Plan a move to the goal, on a worker if that may be `slow`, and start it.

        If the goal is refused, its outcome holds the reason and the current motion continues.
        """
        await self.catch_up()
        settings, admit = self.settings, partial(self._admit_goal, ticket)
        try:
            admit()
            if not ticket.explicit and request.pose:
                self._check_poses(POSE, request.pose.target[None])
            running = self.running_goal
            if running and not running.replanning and running.request.key() == request.key():
                return self._activate(replace(running, ticket=ticket))
            wanted = partial(self.arbiter.check, ticket)
            result = await self._dispatcher.dispatch(request, settings, slow, admit, wanted)
        except Refusal as refusal:
            result = PlanResult().refuse(refusal)
        scale = request.velocity_scale or settings.velocity_scale
        validator = self.executor.validator
        goal = ActiveGoal(request, ticket, result, scale, self.arm, self.joint_states, validator)
        if result.sent:
            return self._activate(goal)
        goal.outcome = (result.status, result.message)
        return goal

    def cancel(self, ticket: Ticket) -> None:
        ticket.canceled = True
        if self.running_goal and self.running_goal.ticket is ticket:
            self.stop(Status.CANCELED, "the goal was canceled")

    def announce(self, topic: str) -> None:
        """Call it as each message of a stream comes. Raises unless that may move the arm."""
        self.turns.on_message(topic, self.now)
        if self.streams.deadman.held:
            self.arbiter.on_stream(self.now, self.on_explicit_goal)
        if self.arbiter.stream_displaced and self.state is State.IDLE:
            self._fire(Event.DISPLACED)
        self._admit_stream(topic)

    def on_stream(self, message: StreamMessage) -> None:
        """A message that is refused changes nothing."""
        self._admit_stream(message.topic)
        if message.topic in (POSE, POSES):
            self._check_poses(message.topic, message.values)
        servo = self.streams.accept(message, self._following is not None, self.now)
        if self.executor.in_motion and self._source not in (None, servo) and not self.state.braking:
            self._brake_displaced()
        self.streams.claim(message.topic, self.now)
        self._switch(Event.STREAM, servo, "a stream took over")
        self.goal = None
        try:
            self._command()
        except Refusal as fault:
            self._on_fault(fault)

    def set_joint_targets(self, targets: Mapping[str, float]) -> None:
        self._allow(Event.JOINT_TARGETS, "joint_targets")
        self.streams.deadman.check("joint_targets")
        self.check_ready()
        self.executor.auxiliary.set_targets(targets)

    def on_deadman(self, held: bool) -> None:
        """Its release brakes what the topics have set in motion, but is no halt."""
        if not self.streams.deadman.on_message(held, self.now):
            return
        self.arbiter.on_deadman()
        if held:
            return
        executor, self.streams.servo = self.executor, None
        executor.auxiliary.targets.clear()
        if (goal := self.running_goal) and goal.ticket.explicit:
            running = executor.handover().remaining
            executor.auxiliary.stop(running, self.arm.limits, but=goal.result.auxiliary)
        elif self.state in (State.FOLLOWING, State.MOVING):
            self._brake_for(Event.RELEASE, Status.STOPPED, "the deadman was released")

    def stop(self, status: Status, message: str, off_path: bool = False) -> None:
        """Brake, and ignore the topics until a goal or a resume. It is never refused."""
        self.arbiter.on_stop()
        self._brake_for(Event.STOP, status, message, off_path)

    def _brake_for(
        self, event: Event, status: Status, message: str, off_path: bool = False
    ) -> None:
        self.streams.servo, source = None, self._source
        if isinstance(source, Stop):
            source.status, source.message = status, message
        else:
            on_path = self.running_goal is not None and self.running_goal.result.on_path
            source = self._new_stop(status, message, on_path, off_path)
        self._source, self.status, self.message = source, status, message
        self._fire(event)
        if status is Status.NOT_FOLLOWING:  # an arm that does not obey may be long in resting
            self._end_goal(status, message)
        self._command()
        if not self.executor.in_motion:
            self._finish_if_done()

    def resume(self) -> None:
        if self.arbiter.stopping:
            raise Refusal(Status.STOPPED, "a stop came at the same time; call ~/resume again")
        self.arbiter.on_resume()
        self.turns.on_resume()
        if self.state is State.HALTED:
            self.status, self.message = Status.OK, "resumed"
        self._fire(Event.RESUME)

    # Each tick

    def _watch(self) -> None:
        executor = self.executor
        if isinstance(self._source, Stop):
            if executor.missed_brake():
                self._source.on_missed(self.now)
            return
        if executor.in_motion:
            try:
                executor.check_running()
            except (PathBlocked, SentTooLate) as fault:
                if servo := self._following:  # no halt: the stream goes on as soon as it can
                    self._brake(self._new_stop(fault.status, fault.message, False, False))
                    servo.replan()
                elif not (isinstance(fault, PathBlocked) and self._go_around(fault)):
                    raise
        obeyed_at = self._following.obeyed_at if self._following else self._pose_goal_at
        self._check_stream_timeout(self.now - obeyed_at)

    def _go_around(self, blocked: PathBlocked) -> bool:
        """Brake, and have the running goal planned anew, if it may be."""
        if (request := self._replanner.request()) is None:
            return False
        self._brake(stop := self._new_stop(blocked.status, blocked.message, True, False))
        if stop.wants_to_plan(self.now, self.settings):  # the brake has not gone out
            return False
        self.message = f"{blocked}; planning anew"
        self._replanner.begin(request)
        return True

    def _command(self) -> None:
        """Let the active source plan, and send that."""
        executor, source = self.executor, self._source
        if isinstance(source, Stop):
            self._brake(source)
            return
        if source is None and not executor.auxiliary.targets:
            return
        due = source is not None and source.wants_to_plan(self.now, self.settings)
        if (due or executor.auxiliary.targets) and not executor.in_motion:
            if self._stall.recovering:
                return
            self.check_ready()
        if self._dispatcher.planning or not executor.can_splice:
            return
        if source and due:
            plan_runner.run(source, executor, self.settings)
        if servo := self._following:
            self.status, self.message = servo.status, servo.message
        try:
            if executor.auxiliary.targets and plan_runner.move_auxiliary_joints(
                executor, self.settings
            ):
                self._fire(Event.JOINT_TARGETS)
                if source is None:
                    self.status, self.message = Status.OK, "joint_targets was sent"
        except Refusal as refusal:
            self.status, self.message = refusal.status, f"joint_targets: {refusal}"

    def _brake(self, stop: Stop) -> None:
        # After a stall the controller may have changed its speed, which the next tick will know.
        if self.executor.in_sync or not self._stall.recovering:
            plan_runner.brake(stop, self.executor, self.settings, self.now)

    def _brake_displaced(self) -> None:
        """The new input may find no way to go, and the last one's command must not run on."""
        auxiliary = self.executor.auxiliary
        unreached = auxiliary.unreached(self.executor.handover().remaining)
        self._brake(self._new_stop(Status.PREEMPTED, "a stream took over", True, False))
        auxiliary.targets.update(unreached)

    def _new_stop(self, status: Status, message: str, on_path: bool, off_path: bool) -> Stop:
        executor = self.executor
        return Stop(
            status, message, executor.validator, executor.controller.measured, on_path, off_path
        )

    def _finish_if_done(self) -> None:
        source, monitor = self._source, self.executor.monitor
        if source:
            done = source.done(self.now, monitor, self.settings)
            if done or not self.running_goal:
                self.status, self.message = source.status, source.message
        else:
            done = monitor is not None and monitor.done
        if done:
            self.executor.release()
            self._end_goal(self.status, self.message)
            self._source = None
            self._fire(Event.DISPLACED if self.arbiter.stream_displaced else Event.DONE)

    def _on_fault(self, fault: Refusal) -> None:
        if isinstance(fault, OtherClient):
            self.executor.give_way()
        self.stop(fault.status, fault.message, off_path=isinstance(fault, TrackingError))

    # Transitions and their guards

    def _fire(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state][event]
        if Event.JOINT_TARGETS not in TRANSITIONS[self.state]:
            self.executor.auxiliary.targets.clear()

    def _allow(self, event: Event, topic: str) -> None:
        if event not in TRANSITIONS[self.state]:
            raise Refusal(Status.STOPPED, f"{topic} is ignored until ~/resume or a goal")

    def _switch(self, event: Event, source: CommandSource, why: str) -> None:
        """Make another source the active one."""
        stopped = (self.status, self.message) if self.state.braking else None
        self._end_goal(*stopped or (Status.PREEMPTED, why))
        self._source = source
        self._fire(event)

    def _activate(self, goal: ActiveGoal) -> ActiveGoal:
        if goal.ticket.explicit:
            topic_active = self.state is State.FOLLOWING or self.running_goal is not None
            self.arbiter.on_goal(goal.ticket, self.now, topic_active, self.on_explicit_goal)
        else:
            self._pose_goal_at = self.now
            self.streams.claim(POSE, self.now)
        event = Event.GOAL if goal.ticket.explicit else Event.POSE_GOAL
        self._switch(event, goal, "a newer goal took over")
        self.goal, self.streams.servo = goal, None
        self.status, self.message = goal.status, goal.message
        return goal

    def _end_goal(self, status: Status, message: str) -> None:
        if self.goal and self.goal.outcome is None:
            self.goal.outcome = (status, message)

    def _admit_goal(self, ticket: Ticket) -> None:
        self.arbiter.check(ticket)
        if not ticket.explicit:
            self._admit_stream(POSE)
        self.check_ready()

    def _admit_stream(self, topic: str) -> None:
        if self.on_explicit_goal:
            raise Refusal(Status.BUSY, f"{topic} is ignored while a goal runs")
        self._allow(Event.STREAM, topic)
        if self.arbiter.stream_displaced:
            raise Refusal(Status.STOPPED, f"{topic} is ignored until ~/resume or a goal")
        self.streams.deadman.check(topic)
        self.turns.check(topic, self.now)
        if self.state is not State.FOLLOWING:
            self.check_ready()

    def _check_stream_timeout(self, silence: float) -> None:
        """It counts while a topic moves the arm, and if it was cut off while the target moved."""
        monitor, topic = self.executor.monitor, POSE
        if servo := self._following:
            watched, topic = servo.times_out(monitor is not None and not monitor.done), servo.topic
        else:
            watched = self.running_goal is not None and not self.on_explicit_goal
        if watched and 0 < self.settings.target_timeout < silence:
            raise Refusal(Status.STALE_TARGET, f"no usable {topic} for {silence:.2f} s")

    def _check_poses(self, topic: str, poses: Array) -> None:
        goal, servo = self.running_goal, self._following
        previous = servo.asked if servo and servo.topic == topic else None
        if goal and goal.request.pose and topic == POSE:
            previous = goal.request.pose.target[None]
        self.streams.check_poses(topic, poses, previous, self.measured())
