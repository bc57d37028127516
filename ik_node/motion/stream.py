"""Following a stream of poses on the arm's present branch."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion import timing
from ik_node.motion.arm import Arm
from ik_node.motion.drive import Drive
from ik_node.motion.gate import Blocked
from ik_node.motion.limits import Limits
from ik_node.motion.pace import Pace
from ik_node.motion.route import check_travel, within_tool_speed
from ik_node.motion.settings import MotionSettings
from ik_node.motion.trajectory import Trajectory
from ik_node.motion.unfolding import unfolded
from ik_node.refusal import Refusal
from ik_node.solver.differential import Descent, DifferentialIK
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

_SHORTEST_PERIOD = 0.015  # between commands, however fast the poses come
_BLOCKED_PERIOD = 0.1
_STEPS = 14  # of descent at a time, which keeps the executor for a few milliseconds at most
_ROUNDS = 6  # of further descent towards one pose, after which the arm must come to rest
_TRAIL = 0.035  # the arm keeps this far behind the target, as room to stop when that halts
_HORIZON = 0.1  # how far a command runs on with the target before it brakes
_LONGEST_RUN_ON = 0.3  # on top of that, for the long blends of an arm that lags
_STRIDE = 0.3  # that the joints may always take straight towards a solution
_CLEARANCE = 0.02  # of the joints, from a posture that would touch


class Stream:
    """Holds only the newest pose. `follow` turns it into a command when one is due."""

    def __init__(
        self, arm: Arm, drive: Drive, branch: DifferentialIK, goal: PoseTolerance, now: float
    ) -> None:
        self.target: Array | None = None
        self.pace, self.moving = Pace(now), False  # whether the last two poses differ
        self.status, self.message, self.solve_time = Status.OK, "following", 0.0
        self.wants_more = False  # the running command does not end at the newest pose
        self._arm, self._drive, self._branch, self._goal = arm, drive, branch, goal
        self._next_try = -math.inf
        self._provisional = False  # the running command must be replaced, even if no pose comes
        held = drive.held()
        self._posture = drive.start()[0] if held is None else held
        self._aim: Array | None = None  # the posture that the last command made for
        self._descent: Descent | None = None  # to `target`; None while that is unsolved
        self._rounds_left, self._step_sent = 0, -1

    def hear(self, target: Array, now: float, stamp: float | None) -> None:
        self.pace.hear(now, stamp)
        self.moving = self.target is not None and not np.array_equal(target, self.target)
        if self.target is None or self.moving:
            self.target, self._descent, self.wants_more = target, None, True
        self.wants_more |= self._provisional or self.status is Status.PATH_BLOCKED

    def replan(self, goal: PoseTolerance) -> None:
        self._goal, self._descent = goal, None
        self.wants_more = self._provisional = True

    def follow(self, now: float, settings: MotionSettings) -> None:
        self.wants_more |= self._provisional and self.pace.silent(now)
        if not self.wants_more or now < self._next_try:
            return
        self._next_try, start = now + _SHORTEST_PERIOD, self._drive.start()
        descent = self._solve(start[0])
        if self._drive.progress and not self._drive.progress.under_way:
            return
        self.status, self.message = descent.status, descent.message
        self.wants_more = self._rounds_left > 0
        try:
            if descent.hopeless:
                raise Refusal(descent.status, f"{descent.message}, too far to go towards")
            check_travel(self._arm, start[0], descent.q, settings.max_joint_travel)
            if self._provisional or not self._ends_at(descent.q):
                self._command(now, start, descent.path, settings.velocity_scale)
        except Refusal as refusal:
            self.status, self.message = refusal.status, refusal.message
            self._fall_back(start, settings.velocity_scale)

    def _fall_back(self, start: Array, scale: float) -> None:
        """A command that runs on with the target must end at the last good pose instead."""
        if self._provisional and self._aim is not None and self._drive.progress:
            try:
                self._send(partial(timing.move, start, self._aim), scale)
            except Refusal:
                self.wants_more = not self._drive.progress.played
                if self.wants_more:
                    return
        self._provisional = False

    def _solve(self, present: Array) -> Descent:
        assert self.target is not None
        last, started = self._descent, time.monotonic()
        if last is None:
            # The last solution is the better start, unless the arm is still far from it.
            seed = self._posture if self._aim is None else self._aim
            seed = seed if np.abs(seed - present).max() < 2 * _STRIDE else present
            descent = self._branch.descend(self.target, seed, self._goal, self._posture, _STEPS)
            self._rounds_left, self._step_sent = 0 if descent.settled else _ROUNDS, -1
        elif self._rounds_left:
            descent = self._branch.descend(self.target, last.q, self._goal, self._posture, _STEPS)
            descent = replace(descent, path=last.path + descent.path[1:])
            self._rounds_left = 0 if descent.settled else self._rounds_left - 1
        else:
            descent = last
        if descent is not last:
            descent = unfolded(self._branch, descent, self.target, self._goal)
            self._descent, self.solve_time = descent, time.monotonic() - started
        self.pace.solved(descent.q)
        return descent

    def _ends_at(self, q: Array) -> bool:
        progress = self._drive.progress
        end = progress.path.goal[: len(q)] if progress else self._drive.held()
        end = self._drive.start()[0] if end is None else end
        return bool(np.abs(end - q).max() < 1e-7)

    def _command(self, now: float, start: Array, way: list[Array], scale: float) -> None:
        """Make for the end of the descent's `way`, or else for as late a step of it as works."""
        last, furthest = len(way) - 1, self._furthest_step(start[0], way)
        replace_command, self._provisional = self._provisional, False
        velocity = None if self.pace.silent(now) or furthest < last else self.pace.velocity()
        if velocity is not None:
            q = way[-1] + velocity * (now - self.pace.heard - max(_TRAIL, 1.5 * self.pace.period))
            with contextlib.suppress(Refusal):
                self._send(partial(self._chase, start, q, velocity), scale)
                self._aim, self._provisional = way[-1], True
                return
        steps = {furthest, furthest // 2, furthest // 4, min(furthest, self._step_sent + 1)}
        for step in sorted(steps, reverse=True):
            if step <= self._step_sent and not replace_command:
                break
            try:
                self._send(partial(timing.move, start, way[step]), scale)
            except Blocked as blocked:
                self._stop_short(start, blocked, scale)
                return
            except Refusal:
                continue
            self._aim, self._step_sent = way[step], step
            if step == last:
                return
            break
        # Once the arm rests and no further step has worked, none will.
        progress = self._drive.progress
        self.wants_more = progress is not None and not progress.played
        if self.status is Status.OK and (furthest < last or not self.wants_more):
            self.status, self.message = Status.SINGULAR, "a singularity holds the arm back"

    def _furthest_step(self, present: Array, way: list[Array]) -> int:
        """Near a singularity the joints go far for a small move of the tool, and going straight
        there would swing the tool out. The descent's own steps keep it near the target."""
        gaps = np.abs(np.array(way) - present).max(axis=1)
        if gaps[-1] <= _STRIDE:
            return len(way) - 1
        within = np.flatnonzero(gaps <= _STRIDE + self._branch.usual_travel(present, way[-1]))
        return int(within[-1]) if len(within) else 0

    def _chase(self, start: Array, q: Array, v: Array, limits: Limits) -> Trajectory:
        v = np.clip(v, -0.9 * limits.velocity, 0.9 * limits.velocity)
        lag = self._drive.progress.window()[1] if self._drive.progress else 0.0
        return timing.chase(
            start, q, v, limits, _HORIZON + 2 * self.pace.period + min(4 * lag, _LONGEST_RUN_ON)
        )

    def _stop_short(self, start: Array, blocked: Blocked, scale: float) -> None:
        self.status, self.message = blocked.status, blocked.message
        self._next_try += _BLOCKED_PERIOD
        self._aim, self._step_sent = start[0], -1
        clear = np.abs(blocked.free - blocked.free[-1]).max(axis=1) >= _CLEARANCE
        goal = blocked.free[clear][-1] if clear.any() else start[0]
        if np.abs(goal - start[0]).max() > _CLEARANCE / 4:
            with contextlib.suppress(Refusal):
                self._send(partial(timing.move, start, goal), scale)

    def _send(self, make_plan: Callable[[Limits], Trajectory], scale: float) -> None:
        limits = self._arm.limits.slowed(scale).with_headroom()[: self._arm.n]
        plan = within_tool_speed(make_plan, limits, self._drive.gate)
        self._drive.send(plan, scale, check=self._check_branch)

    def _check_branch(self, command: Trajectory) -> None:
        travel = float(np.abs(np.diff(command.states[:, 0], axis=0)).sum(axis=0).max())
        # A long blend bulges, and may cross where its ends do not.
        bulge = np.arange(0.05, command.times[1], 0.05)[:20]
        times = np.union1d(np.linspace(0, command.duration, 7 + int(16 * travel)), bulge)
        if not self._branch.holds(command.sample(times)[:, 0]):
            raise Refusal(Status.SINGULAR, "the way there leaves the arm's branch")
