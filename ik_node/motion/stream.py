"""Following a stream of poses on the arm's present branch."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion import timing
from ik_node.motion.arm import Arm
from ik_node.motion.drive import Drive
from ik_node.motion.gate import Blocked
from ik_node.motion.limits import Limits
from ik_node.motion.refusal import Refusal
from ik_node.motion.route import check_travel, within_tool_speed
from ik_node.motion.settings import MotionSettings
from ik_node.motion.trajectory import Trajectory
from ik_node.solver.descent import Branch, Descent
from ik_node.solver.goal import Goal
from ik_node.status import Status

_SHORTEST_PERIOD = 0.015  # between commands, however fast the poses come
_RETRY_PERIOD = 0.1
_ROUNDS = 3  # of further descent towards one pose, after which the arm must come to rest
_TRAIL = 0.035  # the arm keeps this far behind the target, as room to stop when that halts
_HORIZON = 0.1  # how far a command runs on with the target before it brakes
_VELOCITY_WINDOW = 0.25
_CLEARANCE = 0.02  # of the joints, from a posture that would touch


class Stream:
    """Holds only the newest pose. `follow` turns it into a command when one is due."""

    def __init__(self, arm: Arm, drive: Drive, branch: Branch, goal: Goal, now: float) -> None:
        self.target: Array | None = None
        self.heard = now
        self.status, self.message, self.solve_time = Status.OK, "following", 0.0
        self.wants_more = False  # the running command does not end at the newest pose
        self._arm, self._drive, self._branch, self._goal = arm, drive, branch, goal
        self._stamp, self._period = now, 0.0
        self._next_try = -math.inf
        self._provisional = False  # the running command must be replaced, even if no pose comes
        held = drive.held()
        self._posture = drive.start()[0] if held is None else held
        self._descent: Descent | None = None
        self._rounds_left = 0
        self._solved_for: Array | None = None
        self._solutions: deque[tuple[float, Array]] = deque(maxlen=6)

    def hear(self, target: Array, now: float, stamp: float | None) -> None:
        gap = now - self.heard
        self._period = (
            gap if not 0 < self._period < _VELOCITY_WINDOW else (3 * self._period + gap) / 4
        )
        changed = self.target is None or not np.array_equal(target, self.target)
        self.wants_more |= changed or self._provisional or self.status is Status.PATH_BLOCKED
        self.target, self.heard, self._stamp = target, now, now if stamp is None else stamp

    def replan(self, goal: Goal) -> None:
        self._goal, self._solved_for = goal, None
        self.wants_more = self._provisional = True

    def follow(self, now: float, settings: MotionSettings) -> None:
        progress = self._drive.progress
        silent = now - self.heard > max(1.5 * self._period, _SHORTEST_PERIOD + 0.01)
        self.wants_more |= self._provisional and silent
        if not self.wants_more or now < self._next_try:
            return
        self._next_try, start = now + _SHORTEST_PERIOD, self._drive.start()
        descent = self._solve(start[0])
        if progress and not progress.under_way:
            return
        self.wants_more = False
        try:
            if descent.hopeless:
                raise Refusal(descent.status, f"{descent.message}, too far to go towards")
            check_travel(self._arm, start[0], descent.q, settings.max_joint_travel)
        except Refusal as refusal:  # the running command ends by the last pose that was good
            self.status, self.message, self._provisional = refusal.status, refusal.message, False
            return
        self.status, self.message = descent.status, descent.message
        self.wants_more = self._rounds_left > 0
        if not self._ends_at(descent.q):
            velocity = np.zeros(self._arm.n) if silent else self._velocity()
            self._command(now, start, descent, velocity, settings.velocity_scale)

    def _solve(self, present: Array) -> Descent:
        assert self.target is not None
        last, started = self._descent, time.monotonic()
        same = last is not None and np.array_equal(self.target, self._solved_for)  # type: ignore[arg-type]
        if last is None or not same or self._rounds_left:
            # The last solution is the better start, unless it has run away from the arm.
            seed = present if last else self._posture
            if last and (same or (np.abs(last.q - present).max() < 0.5 and not last.hopeless)):
                seed = last.q
            last = self._branch.descend(self.target, seed, self._goal, self._posture)
            self.solve_time = time.monotonic() - started
            self._rounds_left = 0 if last.settled else (self._rounds_left - 1 if same else _ROUNDS)
        self._descent, self._solved_for = last, self.target
        if not self._solutions or self._stamp != self._solutions[-1][0]:
            self._solutions.append((self._stamp, last.q))
        return last

    def _ends_at(self, q: Array) -> bool:
        progress = self._drive.progress
        end = progress.path.goal[: len(q)] if progress else self._drive.held()
        end = self._drive.start()[0] if end is None else end
        return not self._provisional and bool(np.abs(end - q).max() < 1e-7)

    def _velocity(self) -> Array:
        """The solution's mean velocity. It is zero after a single jump, and at once on a halt."""
        recent = [s for s in self._solutions if 0 <= self._stamp - s[0] < _VELOCITY_WINDOW]
        times, postures = np.array([t for t, _ in recent]), np.array([q for _, q in recent])
        if len(recent) < 3 or np.diff(times).min() < 1e-3:
            return np.zeros(self._arm.n)
        mean = (postures[-1] - postures[0]) / (times[-1] - times[0])
        latest = np.diff(postures[-3:], axis=0) / np.diff(times[-3:])[:, None]
        bound = 1.5 * np.maximum(latest * np.sign(mean), 0.0).min(axis=0)
        return np.asarray(np.clip(mean, -bound, bound))

    def _command(self, now: float, start: Array, descent: Descent, v: Array, scale: float) -> None:
        limits = self._arm.limits.slowed(scale).with_headroom()[: self._arm.n]
        self._provisional = False
        if v.any():
            q = descent.q + v * (now - self.heard - max(_TRAIL, 1.5 * self._period))
            with contextlib.suppress(Refusal):
                self._send(partial(self._chase, start, q, v), limits, scale)
                self._provisional = True
                return
        for goal in self._nearer_and_nearer(start[0], descent):
            try:
                self._send(partial(timing.move, start, goal), limits, scale)
                self.wants_more |= goal is not descent.q
                return
            except Blocked as blocked:
                self._stop_short(start, blocked, limits, scale)
                return
            except Refusal:
                continue
        if self._drive.progress and not self._drive.progress.played:
            self.wants_more = True
        elif self.status is Status.OK:
            self.status, self.message = Status.SINGULAR, "a singularity lies in the way"
            self._descent = None

    def _chase(self, start: Array, q: Array, v: Array, limits: Limits) -> Trajectory:
        v = np.clip(v, -0.9 * limits.velocity, 0.9 * limits.velocity)
        lag = self._drive.progress.window()[1] if self._drive.progress else 0.0
        return timing.chase(start, q, v, limits, _HORIZON + 2 * self._period + 4 * lag)

    def _nearer_and_nearer(self, present: Array, descent: Descent) -> Iterator[Array]:
        """The solution; then, as the straight way there may leave the branch, points on the way."""
        yield descent.q
        assert self.target is not None
        if np.abs(descent.q - present).max() > 0.05:
            way = self._branch.descend(self.target, present, self._goal, steps=0).path
            yield from way[:0:-2] + way[1:2]

    def _stop_short(self, start: Array, blocked: Blocked, limits: Limits, scale: float) -> None:
        self.status, self.message = blocked.status, blocked.message
        self._next_try += _RETRY_PERIOD
        clear = np.abs(blocked.free - blocked.free[-1]).max(axis=1) >= _CLEARANCE
        goal = blocked.free[clear][-1] if clear.any() else start[0]
        if np.abs(goal - start[0]).max() > _CLEARANCE / 4:
            with contextlib.suppress(Refusal):
                self._send(partial(timing.move, start, goal), limits, scale)

    def _send(self, make_plan: "partial[Trajectory]", limits: Limits, scale: float) -> None:
        plan = within_tool_speed(make_plan, limits, self._drive.gate)
        travel = float(np.abs(np.diff(plan.states[:, 0], axis=0)).sum(axis=0).max())
        if not self._branch.holds(plan.positions(plan.duration / (5 + 16 * travel))):
            raise Refusal(Status.SINGULAR, "the way there leaves the arm's branch")
        self._drive.send(plan, scale)
