"""A collision-free path between joint configurations: the direct one, or a shortened detour."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ik_node.cause import NO_CAUSE, Cause
from ik_node.collision.check.free_space import FreeSpace
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import checkpoint
from ik_node.planning.direct import check_travel
from ik_node.planning.rrt_connect import RRTConnect
from ik_node.planning.shortening import length, shortened
from ik_node.refusal import Refusal
from ik_node.status import Status

_ROUNDS_TO_IMPROVE = 4  # of the search for nearer goals, when a further one can be reached directly
_CLEARANCE_SAMPLES = 8  # random configurations, in which a pair may show that it can keep apart


def find_path(
    scene: Scene,
    joints: Chain | JointGroup,
    start: Array,
    goals: Sequence[Array],
    *,
    timeout: float,
    max_travel: float = math.inf,
) -> Array:
    """Return the corners of a collision-free path to one of the goals, or raise a Refusal.

    It uses the scene as it is now. The goals must lie within the limits. No joint turns by more
    than `max_travel`, counting both directions. The checks of edges release the GIL.
    """
    problem = _Problem(scene, joints, np.array(start, dtype=np.float64), max_travel)
    return problem.solve(np.array(goals, dtype=np.float64), timeout)


class _Problem:
    def __init__(
        self, scene: Scene, joints: Chain | JointGroup, start: Array, max_travel: float
    ) -> None:
        state = state_of(scene)
        self._scene = scene
        self._group = joints
        self._start = start
        self._max_travel = max_travel
        self._pairs = state.world.pairs(joints.joint_names)
        self._positions = state.positions_for(joints)
        self._joints = [state.world.tree.joints[name] for name in joints.joint_names]
        self._rotates = np.array([joint.kind != "prismatic" for joint in self._joints])

    def solve(self, goals: Array, timeout: float) -> Array:
        start = self._start
        if refusal := self._collision(start, "the start"):
            raise refusal
        goals = goals[np.argsort(np.linalg.norm(goals - start, axis=1), kind="stable")]
        space = FreeSpace(self._pairs, self._positions, np.vstack([start, goals]), self._samples())
        deadline = time.monotonic() + timeout  # from here, since a new mesh takes long to pack

        def timed_out() -> bool:
            checkpoint()
            return time.monotonic() > deadline

        paths = []
        blocked_goals = []
        for goal in self._usable(goals):
            if np.array_equal(start, goal) or space.is_free(start, goal):
                paths.append(np.array([start, goal]))
                break
            blocked_goals.append(goal)
            if timed_out():
                break
        too_far = None
        if blocked_goals:
            rounds = _ROUNDS_TO_IMPROVE if paths else math.inf
            for path in self._detours(space, np.array(blocked_goals), rounds, timed_out):
                too_far = self._too_far(path)
                if too_far is None:
                    paths.append(path)
                    break
        if not paths:
            raise too_far or self._not_found(blocked_goals[0])
        return min(paths, key=lambda path: length(*path))

    def _usable(self, goals: Array) -> Iterator[Array]:
        """Yield the goals that are collision-free and near enough. If there is none, raise why."""
        what = "the goal" if len(goals) == 1 else "every goal"
        refusals = []
        for goal in goals:
            checkpoint()
            refusal = self._collision(goal, what) or self._too_far(np.array([self._start, goal]))
            if refusal:
                refusals.append(refusal)
            else:
                yield goal
        if len(refusals) == len(goals):
            raise next((each for each in refusals if each.status is Status.TOO_FAR), refusals[0])

    def _detours(
        self, space: FreeSpace, goals: Array, rounds: float, timed_out: Callable[[], bool]
    ) -> Iterator[Array]:
        """Yield shortened paths, each from a new search, for this many rounds in all."""
        lower, upper = self._bounds(goals)
        for seed in itertools.count(1):
            search = RRTConnect(space, self._start, goals, lower, upper, seed)
            path = None
            while path is None:
                if rounds == 0 or timed_out():
                    return
                path = search.grow(timed_out)
                rounds -= 1
            yield shortened(space, path, search.extra_clearance, timed_out)

    def _bounds(self, goals: Array) -> tuple[Array, Array]:
        """Bound the search: by the limits, by `max_travel`, and half a turn past the ends."""
        ends = np.vstack([self._start, goals])
        least = ends.min(axis=0)
        most = ends.max(axis=0)
        is_unlimited = np.isinf(self._group.upper - self._group.lower)
        past_ends = np.where(self._rotates | is_unlimited, math.pi, math.inf)
        middles = (self._start + goals) / 2
        past_middles = np.where(self._rotates, self._max_travel / 2, math.inf)
        lowest = [self._group.lower, least - past_ends, middles.min(axis=0) - past_middles]
        highest = [self._group.upper, most + past_ends, middles.max(axis=0) + past_middles]
        return np.minimum(np.max(lowest, axis=0), least), np.maximum(np.min(highest, axis=0), most)

    def _samples(self) -> Iterator[Array]:
        yield self._start
        lower, upper = self._bounds(self._start[None])
        yield from np.random.default_rng(0).uniform(lower, upper, (_CLEARANCE_SAMPLES, len(lower)))

    def _collision(self, q: Array, what: str) -> Refusal | None:
        for pair in self._pairs.touching(self._positions, q):
            a, b = self._pairs.names(pair)
            message = f"{what} is in collision: {a!r} touches {b!r}"
            return Refusal(Status.IN_COLLISION, message, Cause(bodies=(a, b)))
        return None

    def _too_far(self, path: Array) -> Refusal | None:
        travel = np.abs(np.diff(path, axis=0)).sum(axis=0)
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
        if blocked := first_contact(self._scene, self._group, np.linspace(self._start, goal)):
            message += "; on the direct one, {!r} meets {!r}".format(*blocked.bodies)
            cause = Cause(bodies=blocked.bodies)
        return Refusal(Status.PATH_BLOCKED, message, cause)
