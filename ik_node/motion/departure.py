"""Setting out for a goal, from rest or from the running motion."""

import math
from collections.abc import Awaitable, Callable
from functools import partial

import numpy as np

from ik_node.motion.arm import Arm
from ik_node.motion.drive import Drive, Rough
from ik_node.motion.gate import CHECKED_AHEAD
from ik_node.motion.progress import SAG
from ik_node.motion.route import Move, Planner, Query, Route
from ik_node.motion.settings import MotionSettings
from ik_node.motion.trajectory import SHORTEST_SEGMENT, Trajectory
from ik_node.refusal import Refusal
from ik_node.status import Status

Offload = Callable[[Callable[[], Route]], Awaitable[Route]]

_LEADS = (0.15, 0.6, 2.5, math.inf)  # how far on a worker's plan takes over, on each try


async def set_out(
    arm: Arm,
    drive: Drive,
    settings: MotionSettings,
    move: Move,
    offload: Offload | None,
    admit: Callable[[], None],
) -> Route:
    """Plan a move, with `offload` if that may be slow, and send it if `admit` still agrees.

    Where the running motion cannot be taken over on the fly, the next try brakes first.
    """
    solved = None
    if offload and isinstance(move.to, Query) and not move.straight_line:
        # The search may take seconds, and the running motion goes on undisturbed meanwhile.
        planner = Departure(arm, drive, settings, move, 0.0, stop=False).planner
        solved = await offload(partial(planner.solve, move.to))
        if solved.status is not Status.OK and not move.allow_approximate:
            return solved
    for attempt, lead in enumerate(_LEADS if offload else (0.0, 0.0)):
        stop = move.straight_line or attempt > 0
        departure = Departure(arm, drive, settings, move, lead, stop)
        job = partial(departure.planner.plan, move, solved)
        drive.departures += 1
        try:
            route = await offload(job) if offload else job()
        finally:
            drive.departures -= 1
        if route.plan is None:
            break
        try:
            admit()
        except Refusal as refusal:
            return route.refuse(refusal)
        try:
            route.command = departure.commit(route.plan)
            break
        except Refusal as refusal:
            route.refuse(refusal)
            if not isinstance(refusal, Rough) and (stop or not drive.progress):
                break
    return route


class Departure:
    """Where a new plan takes over: `lead` seconds on, which leaves a worker time to make it."""

    def __init__(
        self, arm: Arm, drive: Drive, settings: MotionSettings, move: Move, lead: float, stop: bool
    ) -> None:
        self._scale = move.velocity_scale or settings.velocity_scale
        limits = arm.limits.slowed(self._scale).with_headroom()[: arm.n]
        self._drive, self._sent = drive, drive.sent
        self._ahead = drive.ahead()
        self._lead = min(lead, self._ahead.duration) if drive.progress else 0.0
        self._brake: Trajectory | None = None
        start = self._ahead.at(self._lead)
        if stop and start[1:].any():
            self._brake = drive.braking(move.straight_line, self._lead).of(slice(arm.n))
            start = self._brake.states[-1]
        travel = move.max_joint_travel or settings.max_joint_travel
        self.planner = Planner(arm, drive.gate, limits, travel, start)

    def commit(self, plan: Trajectory) -> Trajectory:
        """Send the plan. Raises Rough if the arm has got past the point of departure."""
        drive = self._drive
        plan = self._brake.then(plan) if self._brake else plan
        ahead = drive.ahead()
        lead = self._lead - (self._ahead.duration - ahead.duration) if drive.progress else 0.0
        strayed = np.abs(ahead.at(lead) - plan.states[0]).max(axis=1)
        if drive.sent != self._sent or strayed[0] > SAG or strayed[1:].max() > 1e-6:
            raise Rough
        if lead >= SHORTEST_SEGMENT:
            plan = ahead.part(0.0, lead).then(plan)
        return drive.send(plan, self._scale, lead + CHECKED_AHEAD)
