"""Planning a goal and sending it, while the running motion goes on."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Protocol

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import MissedHandover
from ik_node.control.executor import TrajectoryExecutor
from ik_node.control.interfaces.joint_trajectory import INACTIVE_AFTER
from ik_node.motion.goals.planner import GoalPlanner
from ik_node.motion.goals.requests import MotionRequest, PlanResult
from ik_node.refusal import Interrupted, Refusal, checkpoint_of
from ik_node.status import Status

# Seconds that each try leaves for planning, unless the one before took over half of that. The last
# starts where the running command ends.
_LEADS = (0.0, 0.15, 0.6, 2.5, 1e6)


class Scheduler(Protocol):
    """How a request waits while the node goes on. The supervisor's time is current afterwards."""

    async def next_tick(self) -> None: ...

    async def on_worker(self, job: Callable[[], PlanResult]) -> PlanResult: ...

    def spawn(self, task: Callable[[], Awaitable[None]]) -> None:
        """Begin it once the present callback has ended."""


class GoalDispatcher:
    def __init__(self, executor: TrajectoryExecutor, scheduler: Scheduler) -> None:
        self._executor, self.scheduler = executor, scheduler
        self.planning = 0  # plans on workers, which count on the running command to stay

    async def dispatch(
        self,
        request: MotionRequest,
        settings: MotionSettings,
        slow: bool,
        admit: Callable[[], None],
        wanted: Callable[[], None],
    ) -> PlanResult:
        """Plan, on a worker if that may be `slow`, and send unless `admit` raises by then.

        `wanted` is the part of that check which a worker may make, to give up early.
        """
        executor, solved, checkpoint = self._executor, None, checkpoint_of(wanted)

        def planner(lead: float) -> GoalPlanner:
            return GoalPlanner(
                request, executor.handover(lead), executor.validator, settings, checkpoint
            )

        if slow and request.pose and not request.straight_line:
            # The search may take seconds, and needs no fixed start.
            solved = await self.scheduler.on_worker(partial(planner(0.0).solve, request.pose))
            if solved.status is not Status.OK and not request.allow_approximate:
                return solved
        elif request.pose and not request.straight_line:
            quick = planner(0.0)
            solved = quick.solve(request.pose)
            slow = quick.must_search(request.pose, solved)
        result = solved or PlanResult()
        try:
            took = 0.0
            for lead in _LEADS[slow:]:
                await self._await_controller(settings)
                admit()
                attempt = planner(max(lead, 2 * took))
                result = await self._run(partial(attempt.plan, solved), slow)
                if result.trajectory is None:
                    return result
                admit()
                try:
                    result.sent = executor.execute(attempt.handover, attempt.command(result))
                except MissedHandover:
                    took = executor.handover().now - attempt.handover.now
                    continue
                return result
            raise MissedHandover
        except Interrupted as interrupted:
            return result.refuse(interrupted.refusal)
        except Refusal as refusal:
            return result.refuse(refusal)

    async def _await_controller(self, settings: MotionSettings) -> None:
        """Wait for a state that is newer than the request. The controller may just have been
        deactivated, and only its silence shows that."""
        executor, read = self._executor, self._executor.states_read()
        for _ in range(2 + round(INACTIVE_AFTER * settings.update_rate)):
            counts = zip(read, executor.states_read(), strict=True)
            if executor.in_sync and all(then is None or now != then for then, now in counts):
                return
            await self.scheduler.next_tick()

    async def _run(self, job: Callable[[], PlanResult], slow: bool) -> PlanResult:
        if not slow:
            return job()
        self.planning += 1
        try:
            return await self.scheduler.on_worker(job)
        finally:
            self.planning -= 1
