"""A collision-free path between joint configurations: the direct one, or a shortened detour."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ik_node.cause import NO_CAUSE, cause_of, worded
from ik_node.collision.check.checker import CONSTRAINT_KERNELS, Checker
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.constrained import constraints_checker
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.joint import ENDLESS
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import checkpoint
from ik_node.planning.direct import check_travel
from ik_node.planning.edges import ConstrainedSpace, load_follow
from ik_node.planning.free_space import FreeSpace, load_is_free
from ik_node.planning.lift_off import lifted
from ik_node.planning.rrt_connect import RRTConnect, load_grow
from ik_node.planning.shortening import Patience, cost, load_pass, shortened
from ik_node.refusal import Refusal
from ik_node.status import Status

PLANNER_KERNELS = (load_is_free, load_grow, load_pass)
CONSTRAINED_KERNELS = (*CONSTRAINT_KERNELS, load_follow)

_ROUNDS_TO_IMPROVE = 4  # of the search for a better path, once there is one
_CLEARANCE_SAMPLES = 8  # random configurations, in which a pair may show that it can keep apart


class Effort(NamedTuple):
    """How hard to look for a quick path."""

    searches: int  # whose paths are compared
    patience: Patience  # in shortening each


QUICK = Effort(searches=1, patience=Patience(min_gain=0.01, min_gain_of_pass=0.2))
# For a path that will be timed and run, which takes far longer than this does.
THOROUGH = Effort(searches=6, patience=Patience(min_gain=0.002, min_gain_of_pass=0.01))


def load_planner() -> None:
    """Compile the planner's kernels now, so that the first plan need not."""
    for load in PLANNER_KERNELS:
        load()


def find_path(
    scene: Scene,
    joints: Chain | JointGroup,
    start: Array,
    goals: Sequence[Array],
    *,
    timeout: float,
    max_travel: float = math.inf,
    effort: Effort = QUICK,
) -> Array:
    """Return the corners of a collision-free path to one of the goals, or raise a Refusal.

    It uses the scene as it is now. The goals must lie within the limits. No joint turns by more
    than `max_travel`, counting both directions. The search releases the GIL. A start that rests
    on something is first lifted off it.
    """
    problem = _Problem(scene, joints, np.array(start, dtype=np.float64), max_travel)
    return problem.solve(np.array(goals, dtype=np.float64), timeout, effort)


class _Problem:
    def __init__(
        self, scene: Scene, joints: Chain | JointGroup, start: Array, max_travel: float
    ) -> None:
        state = state_of(scene)
        self._scene = scene
        self._group = joints
        self._start = start  # of the search
        self._lift = np.empty((0, len(start)))  # the true start, if that is another
        self._max_travel = max_travel
        self._checker = state.checker(joints)
        self._joints = [state.world.tree.joints[name] for name in joints.joint_names]
        self._speeds = np.array([joint.top_speed for joint in self._joints])

    def solve(self, goals: Array, timeout: float, effort: Effort) -> Array:
        self._leave_contact()
        start = self._start
        goals = np.array(sorted(goals, key=partial(math.dist, start)))
        space = self._space(goals)
        deadline = time.monotonic() + timeout

        def timed_out() -> bool:
            checkpoint()
            return time.monotonic() > deadline

        paths = []
        blocked_goals = []
        for goal in self._usable(goals):
            if not math.dist(start, goal) or space.is_free(start, goal):
                paths.append(np.array([start, goal]))
                break
            blocked_goals.append(goal)
            if timed_out():
                break
        too_far = None
        if blocked_goals:
            too_far = self._add_detours(paths, space, np.array(blocked_goals), effort, timed_out)
        if not paths:
            raise too_far or self._not_found(blocked_goals[0])
        best = min(paths, key=partial(cost, speeds=self._speeds)) if paths[1:] else paths[0]
        return np.concatenate([self._lift, best])

    def _space(self, goals: Array) -> FreeSpace:
        ends = np.concatenate([self._start[None], goals])
        if not self._checker.constraints:
            return FreeSpace(self._checker, ends, self._samples())
        return ConstrainedSpace(self._checker, ends, self._samples(), np.array(self._bounds(goals)))

    def _leave_contact(self) -> None:
        if refusal := collision(self._checker, self._start, "the start"):
            clear = lifted(self._scene, self._group, self._start)
            if clear is None or self._checker.contact(clear):
                raise refusal
            # The lift's own check lets a constraint use a part of its margin.
            own = constraints_checker(self._scene, self._group)
            if not (own.contact(self._start) or own.keeps_constraints(self._start, clear)):
                raise refusal
            self._lift = self._start[None]
            self._start = clear

    def _usable(self, goals: Array) -> Iterator[Array]:
        """Yield the goals that are collision-free and near enough. If there is none, raise why."""
        what = "the goal" if len(goals) == 1 else "every goal"
        refusals = []
        for goal in goals:
            checkpoint()
            refusal = collision(self._checker, goal, what) or self._too_far(
                np.array([self._start, goal])
            )
            if refusal:
                refusals.append(refusal)
            else:
                yield goal
        if len(refusals) == len(goals):
            raise next((each for each in refusals if each.status is Status.TOO_FAR), refusals[0])

    def _add_detours(
        self,
        paths: list[Array],
        space: FreeSpace,
        goals: Array,
        effort: Effort,
        timed_out: Callable[[], bool],
    ) -> Refusal | None:
        """Add shortened paths, each from a new search. Returns why the last one was too far."""
        lower, upper = self._bounds(goals)
        rounds_left = _ROUNDS_TO_IMPROVE * effort.searches  # they count once there is a path
        wanted = len(paths) + effort.searches
        seed = 0
        too_far = None
        while len(paths) < wanted:
            seed += 1
            search = RRTConnect(space, self._start, goals, lower, upper, seed)
            path = None
            while path is None:
                if rounds_left == 0 or timed_out():
                    return too_far
                path = search.grow()
                rounds_left -= bool(paths)
            clearance = search.extra_clearance
            nodes = shortened(space, path, clearance, self._speeds, effort.patience, timed_out)
            path = space.polyline(nodes)
            if path is not None and not (too_far := self._too_far(path)):
                paths.append(path)
        return too_far

    def _bounds(self, goals: Array) -> tuple[Array, Array]:
        """Bound the search: by the limits, by `max_travel`, and half a turn past the ends."""
        lower = []
        upper = []
        limits = zip(self._group.lower.tolist(), self._group.upper.tolist(), strict=True)
        for joint, (low, high), start, ends in zip(
            self._joints, limits, self._start.tolist(), goals.T.tolist(), strict=True
        ):
            least = min(start, *ends)
            most = max(start, *ends)
            rotates = joint.kind != "prismatic"
            past_ends = math.pi if rotates or high - low >= ENDLESS else math.inf
            travel = self._max_travel if rotates else math.inf
            lower.append(min(max(low, least - past_ends, (start + min(ends) - travel) / 2), least))
            upper.append(max(min(high, most + past_ends, (start + max(ends) + travel) / 2), most))
        return np.array(lower), np.array(upper)

    def _samples(self) -> Iterator[Array]:
        yield self._start
        lower, upper = self._bounds(self._start[None])
        yield from np.random.default_rng(0).uniform(lower, upper, (_CLEARANCE_SAMPLES, len(lower)))

    def _too_far(self, path: Array) -> Refusal | None:
        if self._max_travel == math.inf:
            return None
        travel = np.abs(np.diff(np.concatenate([self._lift, path]), axis=0)).sum(axis=0)
        try:
            check_travel(self._joints, np.zeros_like(travel), travel, self._max_travel)
        except Refusal as refusal:
            return refusal
        return None

    def _not_found(self, goal: Array) -> Refusal:
        message = "no path was found in time"
        cause = NO_CAUSE
        if self._max_travel < math.inf:
            message += f" within a max_joint_travel of {self._max_travel:.3f}"
        if rules := dict.fromkeys(each.violation.rule for each in self._checker.constraints):
            message += f" that keeps {' and '.join(rules)}"
        if blocked := first_contact(self._scene, self._group, np.linspace(self._start, goal)):
            message += worded(
                blocked.bodies,
                "; on the direct one, {!r} meets {!r}",
                "; the direct one violates {}",
            )
            cause = blocked.cause
        return Refusal(Status.PATH_BLOCKED, message, cause)


def collision(checker: Checker, q: Array, what: str) -> Refusal | None:
    """The refusal of a start or a goal, which `what` names, unless it is collision-free."""
    if bodies := checker.contact(q):
        problem = worded(bodies, "is in collision: {!r} touches {!r}", "violates {}")
        return Refusal(Status.IN_COLLISION, f"{what} {problem}", cause_of(bodies))
    return None
