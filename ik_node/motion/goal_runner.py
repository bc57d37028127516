"""The life of a goal: its admission, its start, its waits, and its replanning."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.motion.arbiter import Origin, Ticket
from ik_node.motion.clock import recovery_ticks
from ik_node.motion.commander import Commander
from ik_node.motion.goals.active_goal import ActiveGoal, Phase
from ik_node.motion.goals.dispatcher import Check, GoalDispatcher, SendFailed
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.outcome import PAUSED, Outcome, is_internal
from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import POSE
from ik_node.motion.topic_runner import TopicRunner
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.validator import PathBlocked


class _Paused(Exception):
    """A pause has come while a goal was planned. It is planned again after the resume."""


class GoalRunner:
    """Starts goals, and sees to it that each one ends, whatever its plan or the scheduler does.

    Attributes:
        pending: The number of goals that have been requested, and neither started nor refused.
    """

    def __init__(
        self, commander: Commander, topics: TopicRunner, arm: Arm, joint_states: JointStateMonitor
    ) -> None:
        self.pending = 0
        self._dispatcher = GoalDispatcher(commander.executor, commander.scheduler)
        self._commander = commander
        self._arbiter = commander.arbiter
        self._topics = topics
        self._arm = arm
        self._joint_states = joint_states

    @property
    def holds_command(self) -> bool:
        """Whether the running command must stay as it is, because a new goal may take over."""
        goal = self._commander.running_goal
        is_overtaken = self.pending > 0 and goal is not None and goal.phase is Phase.WAITING
        return is_overtaken or self._dispatcher.holds_command

    @property
    def is_moving(self) -> bool:
        """Whether a goal runs, or has not yet come to rest for a wait."""
        goal = self._commander.running_goal
        if goal is None:
            return False
        return goal.phase is Phase.RUNNING or goal.wait.rested_at is None

    async def catch_up(self) -> None:
        """After a stall, wait until the arm's messages have been read, or it would seem silent."""
        commander = self._commander
        # The wait is bounded in ticks, since simulated time may stand still.
        for _ in range(recovery_ticks(commander.settings.update_rate)):
            if commander.stalls.recovering:
                await commander.scheduler.next_tick()

    async def start(self, request: MotionRequest, ticket: Ticket, slow: bool) -> ActiveGoal:
        """Plan a goal and start it. A failure refuses this goal, and changes nothing else."""
        validator = self._commander.executor.validator
        goal = ActiveGoal(request, ticket, self._arm, self._joint_states, validator)
        self.pending += 1
        try:
            await self._plan_and_start(goal, slow)
        except Exception as error:
            goal.refuse(PlanResult(outcome=self._outcome_of(error)))
        finally:
            self.pending -= 1
        self.measure(goal)
        return goal

    def cancel(self, ticket: Ticket) -> None:
        """Cancel the ticket's goal. If it is running, that is a stop, and ends a pause."""
        ticket.canceled = True
        goal = self._commander.running_goal
        if goal and goal.ticket is ticket:
            self._commander.stop(Outcome(Status.CANCELED, "the goal was canceled"))
            self._arbiter.end_pause()

    def measure(self, goal: ActiveGoal) -> None:
        """Update the goal's feedback. An error in that stops the arm only if the goal moves it."""
        commander = self._commander
        try:
            if goal is commander.goal and commander.executor.in_motion:
                goal.track(commander.executor, is_stopped=goal is not commander.running_goal)
            goal.measure()
        except Exception as error:
            if goal is commander.running_goal:
                commander.on_fault(error)
            elif is_internal(error):
                commander.scheduler.log_error(error)

    # Waiting. The goal stays the owner while it brakes and waits. So a stop, a cancel, a fault or a
    # newer goal ends it as at any other time, and that also ends its planning.

    def hold_if_paused(self) -> None:
        """Brake the running goal for a pause. If it cannot brake just now, the next tick tries."""
        commander = self._commander
        goal = commander.running_goal
        if goal is None or not self._arbiter.paused:
            return
        if goal.phase is Phase.RUNNING:
            commander.keep_auxiliary_targets()
            start = commander.executor.handover(braking=True)
            if not (commander.send_brake(PAUSED, on_path=True) or start.at_rest):
                return
            if goal.is_before_its_path(start):
                self._begin_replanning(goal, goal.planned_request)
            else:
                goal.begin_waiting(start)
        elif goal.phase is Phase.WAITING:
            goal.forget_obstacle()  # the wait for it begins anew after the resume
        commander.report = goal.report

    def check_wait(self) -> None:
        """Raise a Refusal if the running goal waits, and cannot go on along its path."""
        commander = self._commander
        goal = commander.running_goal
        if goal and not self._arbiter.paused:
            goal.check_wait(commander.now, commander.settings)

    def on_blocked(self, blocked: PathBlocked) -> bool:
        """Brake, and have the running goal wait or plan anew. Returns whether it may do either."""
        commander = self._commander
        goal = commander.running_goal
        if goal is None:
            return False
        waits = goal.may_wait(commander.settings)
        remaining = None if waits else goal.remaining(commander.settings)
        start = commander.executor.handover(braking=True)
        if not ((waits or remaining) and commander.send_brake(Outcome.of(blocked), on_path=True)):
            return False
        if remaining is None:
            goal.begin_waiting(start, blocked)
            commander.report = goal.report
            return True
        goal.replans += 1
        commander.report = commander.report._replace(message=f"{blocked}; planning anew")
        self._begin_replanning(goal, replace(goal.request, goal=remaining))
        return True

    # Planning

    async def _plan_and_start(self, goal: ActiveGoal, slow: bool) -> None:
        commander = self._commander
        request = goal.request
        ticket = goal.ticket
        wanted = partial(self._arbiter.check_ticket, ticket)
        await self.catch_up()
        if ticket.origin is Origin.REQUEST and self._arbiter.paused:
            wanted()
            self._arbiter.on_waiting_goal(ticket)
            await self._end_of_pause(wanted)
        self._admit(ticket)
        if ticket.origin is Origin.TOPIC and request.goal.target is not None:
            self._topics.check_poses(StreamMessage(POSE, request.goal.target[None]))
        running = commander.running_goal
        if running and running.is_repeated_by(request):
            goal.continue_from(running)
        else:
            result, settings = await self._dispatch(
                request, slow, partial(self._admit, ticket), wanted
            )
            if result.sent is None:
                goal.refuse(result)
                return
            goal.run(request, result, settings)
        commander.start_goal(goal)

    def _admit(self, ticket: Ticket) -> None:
        self._arbiter.check_ticket(ticket)
        if ticket.origin is Origin.TOPIC:
            self._topics.check_goal()
        self._check_ready()

    def _check_ready(self) -> None:
        if self._arbiter.paused:
            raise _Paused
        self._commander.check_ready()

    def _begin_replanning(self, goal: ActiveGoal, request: MotionRequest) -> None:
        goal.begin_replanning()
        self._commander.scheduler.spawn(partial(self._replan, goal, request))

    async def _replan(self, goal: ActiveGoal, request: MotionRequest) -> None:
        commander = self._commander

        def wanted() -> None:
            if commander.running_goal is not goal:
                raise Refusal(Status.PREEMPTED, "the goal has ended")

        def admit() -> None:
            wanted()
            self._check_ready()

        try:
            result, settings = await self._dispatch(request, True, admit, wanted)
        except Exception as error:
            result = PlanResult(outcome=self._outcome_of(error))
        if result.sent:
            goal.run(request, result, settings)
            commander.report = goal.report
        elif commander.running_goal is goal:
            commander.stop(result.outcome)

    async def _dispatch(
        self, request: MotionRequest, slow: bool, admit: Check, wanted: Check
    ) -> tuple[PlanResult, MotionSettings]:
        """Plan and send, but never in a pause. Returns the settings that the plan was made with."""
        while True:
            await self._end_of_pause(wanted)
            settings = self._commander.settings
            with suppress(_Paused):
                result = await self._dispatcher.dispatch(request, settings, slow, admit, wanted)
                return result, settings

    async def _end_of_pause(self, wanted: Check) -> None:
        while self._arbiter.paused:
            wanted()
            await self._commander.scheduler.next_tick()

    def _outcome_of(self, error: Exception) -> Outcome:
        """Handle an exception from the planning or the sending of a goal."""
        if isinstance(error, SendFailed):  # the controller's command is no longer known
            self._commander.on_fault(error.error)
            return Outcome.of_error(error.error)
        if is_internal(error):
            self._commander.scheduler.log_error(error)
        return Outcome.of_error(error)
