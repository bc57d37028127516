"""The entry to the motion logic: every input and every tick goes through the supervisor.

The arbiter says who may command, and the commander runs that input's command source. The goal
runner and the topic runner bring the inputs to both.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from ik_node.cause import NO_CAUSE, Cause
from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import FellSilent, SentTooLate
from ik_node.control.executor import TrajectoryExecutor
from ik_node.control.interfaces.link import ControllerLink
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.motion.arbiter import Arbiter, Owner, Ticket
from ik_node.motion.commander import Commander
from ik_node.motion.goal_runner import GoalRunner
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.outcome import PAUSED, Outcome
from ik_node.motion.scheduler import Scheduler
from ik_node.motion.states import State
from ik_node.motion.stop import Stop
from ik_node.motion.streams.servo import StreamMessage, StreamServo
from ik_node.motion.streams.streams import Streams
from ik_node.motion.topic_runner import TopicRunner
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.trajectory.validator import PathBlocked

REST_PERIOD = 0.05  # s between ticks while the supervisor is at rest


class Supervisor:
    """Moves the arm by the rules in docs/motion.md, without ROS and with time as an argument.

    Use it from one thread. Call `advance` before each input and each tick, and `tick` every
    `tick_period` seconds. An input may shorten that period, which must then take effect at once.

    Args:
        arm: The joints and their limits.
        settings: The node's parameters.
        stream_tolerance: The tolerance within which a streamed pose counts as reached.
        links: The connection to each of the arm's controllers.
        scheduler: Lets a goal wait for a tick or a worker.
    """

    def __init__(
        self,
        arm: Arm,
        settings: MotionSettings,
        stream_tolerance: PoseTolerance,
        links: Sequence[ControllerLink],
        scheduler: Scheduler,
    ) -> None:
        self.arm = arm
        self.arbiter = Arbiter(settings)
        self.joint_states = JointStateMonitor(arm)
        executor = TrajectoryExecutor(arm, links, self.joint_states, settings)
        self.streams = Streams(arm, executor, self.joint_states, stream_tolerance, settings)
        self._commander = Commander(self.arbiter, executor, settings, scheduler)
        self._topics = TopicRunner(self._commander, self.streams)
        self._goals = GoalRunner(self._commander, self._topics, arm, self.joint_states)

    def connect(self, arm: Arm, links: Sequence[ControllerLink]) -> None:
        """Change to other controllers of the same controlled joints, before any motion."""
        self.arm = arm
        self.joint_states = self.joint_states.for_arm(arm)
        executor = TrajectoryExecutor(arm, links, self.joint_states, self.settings)
        self._commander.executor = executor
        self.streams.connect(arm, executor, self.joint_states)
        self._goals = GoalRunner(self._commander, self._topics, arm, self.joint_states)

    def configure(self, settings: MotionSettings, stream_tolerance: PoseTolerance) -> None:
        """Take changed parameters. They apply to the running motion too."""
        self._commander.settings = settings
        self.streams.configure(stream_tolerance, settings)
        if self.servo:
            self.servo.configure(stream_tolerance, settings)

    # Its state

    @property
    def now(self) -> float:
        return self._commander.now

    @property
    def settings(self) -> MotionSettings:
        return self._commander.settings

    @property
    def executor(self) -> TrajectoryExecutor:
        return self._commander.executor

    @property
    def state(self) -> State:
        state = self.arbiter.state
        return State.BRAKING if state is State.PAUSED and self._goals.is_moving else state

    @property
    def report(self) -> Outcome:
        """How the present motion is going, or how the last one ended."""
        report = self._commander.report
        has_failed = self.arbiter.is_halted or report.status is Status.NOT_FOLLOWING
        return PAUSED if self.arbiter.paused and not has_failed else report

    @property
    def goal(self) -> ActiveGoal | None:
        """The latest goal that was started, unless a stream has taken over since."""
        return self._commander.goal

    @property
    def servo(self) -> StreamServo | None:
        """The latest stream's servo, unless a goal or a brake has taken over since."""
        return self._commander.servo

    @property
    def at_rest(self) -> bool:
        """Whether nothing needs ticks at the full rate.

        A deadman that is held needs them, so that its silence is noticed in time.
        """
        return not (
            self._has_work or self._commander.stalls.recovering or self.arbiter.deadman.can_expire
        )

    @property
    def _has_work(self) -> bool:
        """Whether anything commands the arm, or is about to."""
        waiting = self.executor.auxiliary.targets or self._goals.pending
        return self.arbiter.owner is not Owner.NOBODY or bool(waiting)

    @property
    def tick_period(self) -> float:
        """The seconds from one tick to the next. A tick that is much later counts as a stall."""
        period = 1 / self.settings.update_rate
        return max(period, REST_PERIOD) if self.at_rest else period

    def check_ready(self) -> None:
        """Raise a Refusal unless a motion may start."""
        self._commander.check_ready()

    def moved_elsewhere(self, topic: str) -> bool:
        """Whether anything else has moved the arm since this topic last commanded it."""
        arbiter = self.arbiter
        other_input = arbiter.last_owner is Owner.GOAL or arbiter.last_topic not in ("", topic)
        return other_input or self.executor.moved_by_others()

    # Goals

    async def catch_up(self) -> None:
        """After a stall, wait until the arm's messages have been read. Else return at once."""
        await self._goals.catch_up()

    async def start_goal(self, request: MotionRequest, ticket: Ticket, slow: bool) -> ActiveGoal:
        """Plan a goal and start it, after the end of any pause. It raises nothing.

        Args:
            request: The goal and its options.
            ticket: The ticket that was issued when the request was read.
            slow: Whether even a quick kind of goal needs a worker, as with collision checks.

        Returns:
            The goal, whose `outcome` is set when it has ended. A refused goal has ended already,
            and the running motion goes on.
        """
        return await self._goals.start(request, ticket, slow)

    def cancel(self, ticket: Ticket) -> None:
        """Cancel a goal in any phase. If it is moving the arm, the arm brakes and halts."""
        self._goals.cancel(ticket)

    # Topics

    def announce(self, topic: str) -> None:
        """Record a stream's message as it arrives. Raises a Refusal unless it may command."""
        self._topics.announce(topic)

    def on_stream(self, message: StreamMessage, ticket: Ticket) -> None:
        """Follow a message that was announced. A Refusal changes nothing."""
        self._topics.accept(message, ticket)
        self._guarded(self._command)

    def end_stream(self, topic: str) -> None:
        """Brake without a halt, if the stream on this topic commands the arm."""
        self._guarded(partial(self._topics.end_stream, topic))

    def set_joint_targets(self, targets: Mapping[str, float], ticket: Ticket) -> None:
        """Move auxiliary joints to these positions. Raises a Refusal or a RequestError."""
        self._topics.set_joint_targets(targets, ticket)

    def on_deadman(self, held: bool) -> None:
        """Take the deadman's state. Its release brakes the topics' motion, without a halt."""
        self._topics.on_deadman(held)

    # Stop, pause and resume

    def stop(self, status: Status, message: str, cause: Cause = NO_CAUSE) -> None:
        """Brake, and ignore the topics until a goal or a resume. It is never refused."""
        self._commander.stop(Outcome(status, message, cause))

    def stop_on_request(self, status: Status, message: str) -> None:
        """Stop, and end a pause. A fault leaves the pause, so that no retry moves the arm."""
        self.stop(status, message)
        self.arbiter.end_pause()

    def pause(self) -> None:
        """Brake on the path. Until a resume, goals wait and the topics are ignored."""
        self.arbiter.on_pause()
        self._guarded(self._topics.on_pause)
        self._guarded(self._goals.hold_if_paused)

    def resume(self, ticket: Ticket) -> None:
        """End a halt and a pause. Raises a Refusal if a newer stop or pause has come."""
        self._commander.resume(ticket)

    # Time

    def advance(self, now: float) -> None:
        """Take the time, in seconds on the motion clock."""
        commander = self._commander
        stall = commander.stalls.advance(now, self.tick_period)
        commander.now = now
        self.arbiter.on_stall(stall)
        self.executor.update(now)

    def tick(self) -> None:
        """Watch the motion, send the next command if one is due, and end a finished motion."""
        self._guarded(self.executor.tick)
        if self.goal and self.goal.outcome is None:
            self._goals.measure(self.goal)
        self._guarded(self._watch_and_command)
        if not self._commander.stalls.recovering:
            self._guarded(self._commander.finish_if_done)

    def _guarded(self, step: Callable[[], None]) -> None:
        """Run one step of the motion. Any exception in it stops the arm."""
        try:
            step()
        except Exception as fault:
            self._commander.on_fault(fault)

    def _watch_and_command(self) -> None:
        stalls = self._commander.stalls
        self._topics.check_timeout(stalls.tick())
        if not stalls.recovering:
            if self.arbiter.deadman.has_expired(self.now):
                self._topics.on_deadman(False)
            self._watch()
        self._goals.hold_if_paused()
        self._command()

    def _watch(self) -> None:
        source = self._commander.source
        if isinstance(source, Stop):
            if self.executor.missed_brake():
                source.on_missed(self.now)
            if not source.tracking_lost and self.executor.brake_is_blocked():
                source.tracking_lost = True
            if self.executor.controller.has_given_up:
                source.on_left_behind()
            return
        if self.executor.in_motion:
            try:
                self.executor.check_running()
                self._goals.check_wait()
            except (PathBlocked, SentTooLate, FellSilent) as fault:
                if isinstance(source, StreamServo):  # no halt: the stream goes on as soon as it can
                    self._commander.send_brake(Outcome.of(fault), on_path=False)
                    source.replan()
                elif not (isinstance(fault, PathBlocked) and self._goals.on_blocked(fault)):
                    raise
        self._topics.check_silence()

    def _command(self) -> None:
        self.executor.controller.reserve(self._has_work)
        self._commander.command(held_for_goal=self._goals.holds_command)
