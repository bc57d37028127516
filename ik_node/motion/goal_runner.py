"""The life of a goal: its admission, its start, and its replanning around a new obstacle."""

from dataclasses import replace
from functools import partial

from ik_node.config.arm import Arm
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.motion.arbiter import Origin, Ticket
from ik_node.motion.clock import recovery_ticks
from ik_node.motion.commander import Commander
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.goals.dispatcher import GoalDispatcher, SendFailed
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.outcome import Outcome, is_internal
from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import POSE
from ik_node.motion.topic_runner import TopicRunner
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.validator import PathBlocked


class GoalRunner:
    """Starts goals, and sees to it that each one ends, whatever its plan or the scheduler does.

    Attributes:
        pending: The number of goals that have been requested, and neither started nor refused.
    """

    def __init__(
        self, commander: Commander, topics: TopicRunner, arm: Arm, joint_states: JointStateMonitor
    ) -> None:
        self.dispatcher = GoalDispatcher(commander.executor, commander.scheduler)
        self.pending = 0
        self._commander = commander
        self._arbiter = commander.arbiter
        self._topics = topics
        self._arm = arm
        self._joint_states = joint_states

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
        self.measure(goal, progress=None)
        return goal

    def cancel(self, ticket: Ticket) -> None:
        """Cancel the ticket's goal. If it is running, the arm brakes and halts."""
        ticket.canceled = True
        goal = self._commander.running_goal
        if goal and goal.ticket is ticket:
            self._commander.stop(Outcome(Status.CANCELED, "the goal was canceled"))

    def measure(self, goal: ActiveGoal, progress: float | None) -> None:
        """Update the goal's feedback. An error in that stops the arm only if the goal moves it."""
        try:
            goal.measure(progress)
        except Exception as error:
            if goal is self._commander.running_goal:
                self._commander.on_fault(error)
            elif is_internal(error):
                self._commander.scheduler.log_error(error)

    def on_blocked(self, blocked: PathBlocked) -> bool:
        """Brake, and have the running goal wait or plan anew. Returns whether it may do either.

        The goal stays the owner while it brakes and waits. So a stop, a cancel, a fault or a newer
        goal ends it as at any other time, and that also ends its planning.
        """
        commander = self._commander
        goal = commander.running_goal
        if goal is None:
            return False
        waits = goal.may_wait(commander.settings)
        remaining = None if waits else goal.remaining(commander.settings)
        if not ((waits or remaining) and commander.send_brake(Outcome.of(blocked), on_path=True)):
            return False
        if remaining is None:
            goal.begin_waiting(blocked, until=commander.now + commander.settings.obstacle_wait)
            commander.report = goal.report
            return True
        goal.begin_replanning()
        commander.report = commander.report._replace(message=f"{blocked}; planning anew")
        request = replace(goal.request, goal=remaining)
        commander.scheduler.spawn(partial(self._replan, goal, request))
        return True

    async def _plan_and_start(self, goal: ActiveGoal, slow: bool) -> None:
        commander = self._commander
        request = goal.request
        await self.catch_up()
        settings = commander.settings
        self._admit(goal.ticket)
        if goal.ticket.origin is Origin.TOPIC and request.goal.target is not None:
            self._topics.check_poses(StreamMessage(POSE, request.goal.target[None]))
        running = commander.running_goal
        if running and running.is_repeated_by(request):
            goal.continue_from(running)
        else:
            admit = partial(self._admit, goal.ticket)
            wanted = partial(self._arbiter.check_ticket, goal.ticket)
            result = await self.dispatcher.dispatch(request, settings, slow, admit, wanted)
            if result.sent is None:
                goal.refuse(result)
                return
            goal.run(result, settings)
        commander.start_goal(goal)

    def _admit(self, ticket: Ticket) -> None:
        self._arbiter.check_ticket(ticket)
        if ticket.origin is Origin.TOPIC:
            self._topics.check_goal()
        self._commander.check_ready()

    async def _replan(self, goal: ActiveGoal, request: MotionRequest) -> None:
        commander = self._commander
        settings = commander.settings

        def wanted() -> None:
            if commander.running_goal is not goal:
                raise Refusal(Status.PREEMPTED, "the goal has ended")

        def admit() -> None:
            wanted()
            commander.check_ready()

        try:
            result = await self.dispatcher.dispatch(request, settings, True, admit, wanted)
        except Exception as error:
            result = PlanResult(outcome=self._outcome_of(error))
        if result.sent:
            goal.run(result, settings)
            commander.report = goal.report
        elif commander.running_goal is goal:
            commander.stop(result.outcome)

    def _outcome_of(self, error: Exception) -> Outcome:
        """Handle an exception from the planning or the sending of a goal."""
        if isinstance(error, SendFailed):  # the controller's command is no longer known
            self._commander.on_fault(error.error)
            return Outcome.of_error(error.error)
        if is_internal(error):
            self._commander.scheduler.log_error(error)
        return Outcome.of_error(error)
