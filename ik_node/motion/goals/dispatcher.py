"""Planning a goal and sending its first command, while the running motion goes on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import MissedHandover
from ik_node.control.executor import TrajectoryExecutor
from ik_node.control.interfaces.joint_trajectory import INACTIVE_AFTER
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.goals.planner import GoalPlanner
from ik_node.motion.scheduler import Scheduler
from ik_node.refusal import Interrupted, Refusal, checkpoint_of
from ik_node.trajectory.trajectory import Trajectory

# The seconds from the start of each attempt to its handover. An attempt gets at least twice the
# time that the one before it took. The last one starts where the running command ends.
_WORKER_LEADS = (0.15, 0.6, 2.5, 1e6)
_INLINE_LEADS = (0.0, *_WORKER_LEADS)

Check = Callable[[], None]  # raises a Refusal


class SendFailed(Exception):
    """An internal error while a command was sent, so the controller may or may not have it."""

    def __init__(self, error: Exception) -> None:
        super().__init__(str(error))
        self.error = error


class GoalDispatcher:
    """Has goals planned, on a worker if that may take long, and sends them."""

    def __init__(self, executor: TrajectoryExecutor, scheduler: Scheduler) -> None:
        self._executor = executor
        self._scheduler = scheduler
        self._holders: list[Check] = []  # for each plan under way, whether it is still wanted

    @property
    def holds_command(self) -> bool:
        """Whether a worker plans from the running command, and that plan is still wanted."""
        return any(map(_passes, self._holders))

    async def dispatch(
        self,
        request: MotionRequest,
        settings: MotionSettings,
        slow: bool,
        admit: Check,
        wanted: Check,
    ) -> PlanResult:
        """Plan the request and send its first command.

        Args:
            request: The goal and its options.
            settings: The node's parameters.
            slow: Whether all the work needs a worker, whatever the goal says.
            admit: Whether the goal may start. It is checked last of all before the sending.
            wanted: The part of that check which a worker can make, to give up early.

        Returns:
            The result, with `sent` set unless it is a refusal.

        Raises:
            SendFailed: An internal error during the sending. After any other, nothing was sent.
        """

        def planner_for(lead: float) -> GoalPlanner:
            executor = self._executor
            handover = executor.handover(lead)
            planner = GoalPlanner(request, executor.arm, handover, executor.validator, settings)
            planner.checkpoints.append(checkpoint_of(wanted))
            return planner

        goal = request.goal
        slow = slow or request.allow_approximate
        found = result = PlanResult()
        try:
            from_now = planner_for(0.0)
            if search := goal.search(from_now):
                found = result = await self._on_worker(from_now, search) if slow else search()
                if not (found.outcome.ok or request.allow_approximate):
                    return found
            slow = slow or goal.needs_worker(from_now, found)
            took = 0.0
            for lead in _WORKER_LEADS if slow else _INLINE_LEADS:
                await self._await_controller(settings)
                admit()
                attempt = planner_for(max(lead, 2 * took))
                job = partial(attempt.plan, found)
                with self._holding_command(wanted):
                    result = await self._on_worker(attempt, job) if slow else job()
                if result.trajectory is None:
                    return result
                admit()
                try:
                    result.sent = self._send(attempt, result)
                    return result
                except MissedHandover:
                    took = self._executor.handover().now - attempt.handover.now
            raise MissedHandover
        except Interrupted as interrupted:
            return result.refuse(interrupted.refusal)
        except Refusal as refusal:
            return result.refuse(refusal)

    async def _await_controller(self, settings: MotionSettings) -> None:
        """Wait for a controller state that is newer than the request.

        The controller may just have been deactivated, and only its silence shows that.
        """
        executor = self._executor
        at_request = executor.states_read()
        for _ in range(2 + round(INACTIVE_AFTER * settings.update_rate)):
            counts = zip(at_request, executor.states_read(), strict=True)
            if executor.in_sync and all(then is None or now != then for then, now in counts):
                return
            await self._scheduler.next_tick()

    async def _on_worker(self, planner: GoalPlanner, job: Callable[[], PlanResult]) -> PlanResult:
        def run(worker_checkpoint: Callable[[], None]) -> PlanResult:
            planner.checkpoints.insert(0, worker_checkpoint)
            planner.checkpoint()  # the worker may be late
            return job()

        return await self._scheduler.on_worker(run)

    @contextmanager
    def _holding_command(self, wanted: Check) -> Iterator[None]:
        self._holders.append(wanted)
        try:
            yield
        finally:
            self._holders.remove(wanted)

    def _send(self, planner: GoalPlanner, result: PlanResult) -> Trajectory:
        command = planner.first_command(result)
        try:
            return self._executor.execute(planner.handover, command)
        except Refusal:
            raise
        except Exception as error:
            raise SendFailed(error) from error


def _passes(check: Check) -> bool:
    try:
        check()
    except Refusal:
        return False
    return True
