"""The search for a path around obstacles: RRT-Connect (Kuffner and LaValle, 2000).

One tree grows from the start, and one from the goals. The smaller tree takes a step towards a
random sample, and the other then tries to reach the new node. The search is compiled, since a call
from a library into Python takes longer than the check of an edge.

Each new node is projected into the constraints, as in CBiRRT (Berenson and others, 2009).
"""

import math

import numpy as np

from ik_node.model.frames import Indices
from ik_node.model.poses import Array
from ik_node.planning.edges import edge_is_free, make_node
from ik_node.planning.free_space import (
    EXTRA_CLEARANCES,
    SPACE_TABLE,
    FreeSpace,
    SpaceTable,
    collides,
    distance,
    interpolate,
)
from ik_node.simd.compiled import FLOAT, INTEGER, entry, indices, inlined, kernel, packed
from ik_node.simd.lanes import (
    WIDTH,
    bits,
    lane,
    lane_numbers,
    lanes,
    largest,
    lowest_bit,
    minimum,
    where,
)
from ik_node.simd.memory import NUMBER, Pointer, load_lanes, stack, view

_RANGE = 0.04  # the longest edge of a tree, as a share of the diagonal of the bounds
_LEAST_PROGRESS = 0.1  # of that; with less, the constraints hold a tree back
_SAMPLES_PER_ROUND = 400
_GOAL_DISTANCE_PER_ROUND = 1.0  # rad or m; each round admits goals that are this much further
_ROUNDS_PER_CLEARANCE = 2  # after these, the search accepts the next smaller extra clearance
_ROOM_PER_ROUND = 256  # nodes; a round that fills it ends early

# Knuth's linear congruential generator. NumPy's take as long to seed as a short search takes.
_MULTIPLIER = 6364136223846793005
_INCREMENT = 1442695040888963407

_START = 0
_GOALS = 1
_NO_NODE = -1


class RRTConnect:
    """The two trees, which grow in rounds.

    A round is counted in samples and not in seconds, so the same seed gives the same path. `goals`
    are sorted by distance. Far ones join late, since a path to a near one is likely to be shorter.

    Attributes:
        extra_clearance: The metres beyond the required clearance that all edges so far keep.
    """

    def __init__(
        self, space: FreeSpace, start: Array, goals: Array, lower: Array, upper: Array, seed: int
    ) -> None:
        self.extra_clearance = EXTRA_CLEARANCES[0]
        self._space = space
        self._waiting_goals = [(math.dist(q, start), q) for q in goals]
        self._goal_distance = self._waiting_goals[0][0]
        self._bounds = np.array([lower, upper])
        self._longest = _RANGE * math.dist(lower, upper)
        self._seed = seed
        self._rounds = 0
        # For each tree: a row for each joint with a column for each node, and each node's parent.
        room = len(goals) + 2 * _ROOM_PER_ROUND
        self._nodes = np.empty((2, len(start), room))
        self._parents = np.empty((2, room), dtype=np.int64)
        self._sizes = np.zeros(2, dtype=np.int64)
        self._add_root(_START, start)

    def grow(self) -> Array | None:
        """Run one round. Return the corners of a path, if the trees have met."""
        level = min(self._rounds // _ROUNDS_PER_CLEARANCE, len(EXTRA_CLEARANCES) - 1)
        self.extra_clearance = EXTRA_CLEARANCES[level]
        self._make_room(len(self._waiting_goals))
        furthest = self._goal_distance + _GOAL_DISTANCE_PER_ROUND * self._rounds
        while self._waiting_goals and self._waiting_goals[0][0] <= furthest:
            self._add_root(_GOALS, self._waiting_goals.pop(0)[1])
        self._rounds += 1
        from_start, from_goal = load_grow()(
            self._space.table,
            self._bounds,
            (self._seed << 32) + self._rounds,
            self._longest,
            self.extra_clearance,
            self._nodes,
            self._parents,
            self._sizes,
        )
        if from_start == _NO_NODE:
            return None
        return np.array(self._to_root(_START, from_start)[::-1] + self._to_root(_GOALS, from_goal))

    def _make_room(self, roots: int) -> None:
        used = self._parents.shape[1]
        needed = max(self._sizes.tolist()) + roots + _ROOM_PER_ROUND
        if needed > used:
            nodes = np.empty((2, self._nodes.shape[1], 2 * needed))
            parents = np.empty((2, 2 * needed), dtype=np.int64)
            nodes[..., :used] = self._nodes
            parents[:, :used] = self._parents
            self._nodes = nodes
            self._parents = parents

    def _add_root(self, tree: int, q: Array) -> None:
        node = self._sizes[tree]
        self._nodes[tree, :, node] = q
        self._parents[tree, node] = _NO_NODE
        self._sizes[tree] += 1

    def _to_root(self, tree: int, node: int) -> list[Array]:
        branch = []
        while node != _NO_NODE:
            branch.append(self._nodes[tree, :, node])
            node = self._parents.item(tree, node)
        return branch


@entry(packed(1), packed(2), INTEGER, FLOAT, FLOAT, packed(3), indices(2), indices(1), nogil=True)
def load_grow(
    table: Array,
    bounds: Array,
    random: int,
    longest: float,
    extra: float,
    nodes: Array,
    parents: Indices,
    sizes: Indices,
) -> tuple[int, int]:
    """Returns a node of each tree, with a free edge between them; or else _NO_NODE twice."""
    space = view(table, 0, SPACE_TABLE)[0]
    n = int(space.joint_count)
    capacity = parents.shape[1] - WIDTH
    sample = stack(n, NUMBER)
    old = stack(n, NUMBER)
    new = stack(n, NUMBER)
    reached = stack(n, NUMBER)
    for _ in range(_SAMPLES_PER_ROUND):
        tree = _START if sizes[_START] <= sizes[_GOALS] else _GOALS
        other = 1 - tree
        if sizes[other] >= capacity:
            break
        for j in range(n):
            random = random * _MULTIPLIER + _INCREMENT  # which wraps around
            fraction = ((random >> 32) & 0xFFFFFFFF) / 2**32
            sample[j] = bounds[0, j] + fraction * (bounds[1, j] - bounds[0, j])
        node = _nearest(nodes[tree], sizes[tree], sample, old)
        _step(old, sample, longest, reached, n)
        if not (make_node(space, reached, extra) and _is_free_edge(space, reached, old, extra)):
            continue
        meeting = _add_node(nodes, parents, sizes, tree, reached, node)
        node = _nearest(nodes[other], sizes[other], reached, old)
        while sizes[other] < capacity:
            arrives = _step(old, reached, longest, new, n)
            if not (arrives or _make_nearer_node(space, new, old, reached, longest, extra)):
                break
            if not _is_free_edge(space, new, old, extra):
                break
            if arrives:
                return (meeting, node) if tree == _START else (node, meeting)
            node = _add_node(nodes, parents, sizes, other, new, node)
            old, new = new, old
    return _NO_NODE, _NO_NODE


@kernel
def _is_free_edge(space: SpaceTable, new: Pointer, old: Pointer, extra: float) -> bool:
    return not collides(space, new) and edge_is_free(space, new, old, extra)


@inlined
def _make_nearer_node(
    space: SpaceTable, new: Pointer, old: Pointer, aim: Pointer, longest: float, extra: float
) -> bool:
    """Make `new` a node. Returns whether it is then still nearer to the aim than `old` is."""
    n = int(space.joint_count)
    farthest = distance(old, aim, n) - _LEAST_PROGRESS * longest
    return make_node(space, new, extra) and distance(new, aim, n) < farthest


@kernel
def _nearest(nodes: Array, count: int, q: Pointer, out: Pointer) -> int:
    """The number of the node that is nearest to q. `out` gets its joint values."""
    n, capacity = nodes.shape
    columns = view(nodes, 0, NUMBER)
    nearest = numbers = lane_numbers()
    least = lanes(math.inf)
    for first in range(0, count, WIDTH):
        squares = lanes(0.0)
        for j in range(n):
            difference = load_lanes(columns, j * capacity + first) - q[j]
            squares += difference * difference
        squares = where(numbers < count, squares, math.inf)
        nearest = where(squares < least, numbers, nearest)
        least = minimum(squares, least)
        numbers += WIDTH
    node = int(lane(nearest, lowest_bit(bits(-least >= largest(-least)))))
    for j in range(n):
        out[j] = nodes[j, node]
    return node


@inlined
def _step(start: Pointer, end: Pointer, longest: float, out: Pointer, n: int) -> bool:
    """Go towards `end` by at most this far. Returns whether that arrives."""
    length = distance(start, end, n)
    interpolate(end, start, max(1 - longest / length, 0.0) if length else 0.0, out, n)
    return length <= longest


@kernel
def _add_node(
    nodes: Array, parents: Indices, sizes: Indices, tree: int, q: Pointer, parent: int
) -> int:
    node = sizes[tree]
    for j in range(nodes.shape[1]):
        nodes[tree, j, node] = q[j]
    parents[tree, node] = parent
    sizes[tree] += 1
    return int(node)
