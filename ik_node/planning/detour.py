"""A free path between postures: the direct one, or else a detour that is searched and shortened."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ik_node.collision.check.free_space import FreeSpace
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.scene import Scene, state_of
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.planning.direct import check_travel
from ik_node.planning.search import Search
from ik_node.planning.shortening import length, shortened
from ik_node.refusal import Refusal
from ik_node.status import Status

_ROUNDS_TO_IMPROVE = 4  # of the search for nearer goals, when a further one is in sight
_POSTURES = 8  # random ones, in which a pair may show that it can have room


def find_path(
    scene: Scene,
    joints: Chain | JointGroup,
    start: Array,
    goals: Sequence[Array],
    *,
    timeout: float,
    max_travel: float = math.inf,
    cancelled: Callable[[], bool] = lambda: False,
) -> Array:
    """The corners of a free path to one of the goals, in the scene as it is now, or a `Refusal`.

    Goals must lie within the limits. No joint turns by more than `max_travel`, there and back
    counted together. `cancelled` is asked between checks, which release the GIL.
    """
    problem = _Problem(scene, joints, np.array(start, dtype=np.float64), max_travel)
    return problem.solve(np.array(goals, dtype=np.float64), timeout, cancelled)


class _Problem:
    def __init__(
        self, scene: Scene, joints: Chain | JointGroup, start: Array, max_travel: float
    ) -> None:
        state = state_of(scene)
        self._scene, self._group, self._start, self._max_travel = scene, joints, start, max_travel
        self._pairs = state.world.pairs(joints.joint_names)
        self._positions = state.positions_for(joints)
        self._joints = [state.world.tree.joints[name] for name in joints.joint_names]
        self._turns = np.array([joint.kind != "prismatic" for joint in self._joints])

    def solve(self, goals: Array, timeout: float, cancelled: Callable[[], bool]) -> Array:
        start = self._start
        if contact := self._contact(start):
            raise Refusal(Status.IN_COLLISION, f"the start is in collision: {contact}")
        goals = goals[np.argsort(np.linalg.norm(goals - start, axis=1), kind="stable")]
        space = FreeSpace(self._pairs, self._positions, np.vstack([start, goals]), self._postures())
        deadline = time.monotonic() + timeout  # from here, since a new mesh takes long to pack

        def ended() -> bool:
            return time.monotonic() > deadline or cancelled()

        paths, hidden = [], []
        for goal in self._usable(goals):
            if np.array_equal(start, goal) or space.is_free(start, goal):
                paths.append(np.array([start, goal]))
                break
            hidden.append(goal)
            if ended():
                break
        too_far = None
        rounds = _ROUNDS_TO_IMPROVE if paths else math.inf
        for path in self._detours(space, np.array(hidden), rounds, ended) if hidden else ():
            if not (too_far := self._too_far(path)):
                paths.append(path)
                break
        if cancelled():
            raise Refusal(Status.CANCELED, "planning was canceled")
        if not paths:
            raise too_far or self._not_found(hidden[0])
        return min(paths, key=lambda path: length(*path))

    def _usable(self, goals: Array) -> Iterator[Array]:
        """Those that are free and near enough. If there is none, it raises the reason."""
        reasons = []
        for goal in goals:
            if contact := self._contact(goal):
                which = "the goal" if len(goals) == 1 else "every goal"
                reasons.append(Refusal(Status.IN_COLLISION, f"{which} is in collision: {contact}"))
            elif too_far := self._too_far(np.array([self._start, goal])):
                reasons.append(too_far)
            else:
                yield goal
        if len(reasons) == len(goals):
            raise next((each for each in reasons if each.status is Status.TOO_FAR), reasons[0])

    def _detours(
        self, space: FreeSpace, goals: Array, rounds: float, ended: Callable[[], bool]
    ) -> Iterator[Array]:
        """Shortened paths, each from a new search."""
        for seed in itertools.count(1):
            search, path = Search(space, self._start, goals, *self._bounds(goals), seed), None
            while path is None:
                if rounds == 0 or ended():
                    return
                path, rounds = search.grow(ended), rounds - 1
            yield shortened(space, path, search.room, ended)

    def _bounds(self, goals: Array) -> tuple[Array, Array]:
        """Where to search: within the limits and `max_travel`, and half a turn past the ends."""
        lower, upper, start = self._group.lower, self._group.upper, self._start
        ends, middles = np.vstack([start, goals]), (start + goals) / 2
        least, most = ends.min(axis=0), ends.max(axis=0)
        past = np.where(self._turns | np.isinf(upper - lower), math.pi, math.inf)
        reach = np.where(self._turns, self._max_travel / 2, math.inf)
        lower = np.max([lower, least - past, middles.min(axis=0) - reach], axis=0)
        upper = np.min([upper, most + past, middles.max(axis=0) + reach], axis=0)
        return np.minimum(lower, least), np.maximum(upper, most)

    def _postures(self) -> Iterator[Array]:
        yield self._start
        lower, upper = self._bounds(self._start[None])
        yield from np.random.default_rng(0).uniform(lower, upper, (_POSTURES, len(lower)))

    def _contact(self, q: Array) -> str | None:
        for pair in self._pairs.touching(self._positions, q):
            return "{!r} touches {!r}".format(*self._pairs.names(pair))
        return None

    def _too_far(self, path: Array) -> Refusal | None:
        travel = np.abs(np.diff(path, axis=0)).sum(axis=0)
        try:
            check_travel(self._joints, 0 * travel, travel, self._max_travel)
        except Refusal as refusal:
            return refusal
        return None

    def _not_found(self, goal: Array) -> Refusal:
        message = "no path was found in time"
        if self._max_travel < math.inf:
            message += f" within a max_joint_travel of {self._max_travel:.3f}"
        if blocked := first_contact(self._scene, self._group, np.linspace(self._start, goal)):
            message += "; on the direct one, {!r} meets {!r}".format(*blocked.bodies)
        return Refusal(Status.PATH_BLOCKED, message)
