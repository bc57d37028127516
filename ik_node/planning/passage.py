"""Tracing a line or an arc through a singularity, or close beside one.

There are two ways. A *bridge* leads straight through, with the tool a hair off its path where the
path misses the singularity. If that is too far off, *small steps* follow the path exactly. The
joints then turn far while the tool hardly moves, as a wrist does that turns around.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ik_node.model.poses import Array, max_difference
from ik_node.planning.checkpoints import checkpoint
from ik_node.planning.tool_path import METRES_PER_RADIAN
from ik_node.solver.tolerance import PoseTolerance
from ik_node.tasks.crossing import Crossing, CrossingIK
from ik_node.tasks.differential import Descent, DifferentialIK

FINE_STEP = 0.05  # rad or m between nodes; the collision check joins them by straight lines

# Shares of the path tolerance that the tool may be off near a singularity.
_POSITION_SHARE = 0.1
_ORIENTATION_SHARE = 0.9

_SPRING = 0.05  # the stiffness that keeps a bridge's weak directions straight
_BRIDGE_STEP = 0.01  # rad or m between a bridge's nodes, so that none misses its largest error
_LOST = 100.0  # times the allowed error; a bridge that is further off leads nowhere
_LEAP = 5.0  # times the path tolerance: the longest stretch over which the joints may leap
_TINY = 1e-7  # m; over this stretch, they may leap to another branch too
_SHORTEST = 1e-8  # m, of a step
_DESCENT_STEPS = 12


class Choice(Enum):
    """What to do at a singularity, where the arm can go on in two ways."""

    CROSS = auto()  # go straight through
    KEEP_BRANCH = auto()  # wherever the branch can follow the path
    OTHER_BRANCH = auto()  # take it at once, from a singular start; further on, cross


class Node(NamedTuple):
    s: float
    q: Array


class DeadEnd(Exception):
    """Small steps lead no further. `descent` is the last one that was tried."""

    def __init__(self, descent: Descent) -> None:
        self.descent = descent


class Passage:
    """Finds nodes near singularities, for the poses that `pose_at` gives for a path parameter s.

    `aimed` and `accepted` are the tolerances of a descent and of its result.

    Attributes:
        has_crossed: Whether it has gone straight through where it might have kept the branch.
    """

    def __init__(
        self,
        ik: DifferentialIK,
        pose_at: Callable[[float], Array],
        aimed: PoseTolerance,
        accepted: PoseTolerance,
        path_tolerance: float,
        choice: Choice,
    ) -> None:
        shares = np.repeat([_POSITION_SHARE, _ORIENTATION_SHARE / METRES_PER_RADIAN], 3)
        self.crossing = Crossing(ik, shares * path_tolerance + accepted.slack)
        self.has_crossed = False
        self._ik = ik
        self._unbranched: CrossingIK | None = None
        self._pose_at = pose_at
        self._aimed = aimed
        self._accepted = accepted
        self._longest_leap = _LEAP * path_tolerance
        self._may_cross = choice is not Choice.KEEP_BRANCH
        self._choice = choice
        self._no_bridge_until = -math.inf  # the s up to which a bridge has been tried

    def bridge(self, s: Array, q: Array) -> list[Node] | None:
        """Lead on from the solved rows `q` of s, up to an s that is clear of the singularity.

        The nodes replace all rows but the first. Returns None if there is no bridge.
        """
        if not self._may_cross or self._must_reverse(s[0]) or s[len(q)] <= self._no_bridge_until:
            return None
        lagging = self._lagging(s, q)
        if lagging is None:
            return None
        first = lagging[0]
        last = self._exact_end(lagging[-1])
        nodes = [first]
        for guess in _subdivided([*lagging[:-1], last])[:-1]:
            checkpoint()
            rest = _between(first, last, (guess.s - first.s) / (last.s - first.s)).q
            pose = self._pose_at(guess.s)
            nodes.append(Node(guess.s, self.crossing.solve(pose, guess.q, rest, _SPRING)))
        nodes.append(last)
        for before, node in pairwise(nodes):
            if max_difference(before.q, node.q) > FINE_STEP or self._is_off(node):
                return None
        self.has_crossed = True
        return nodes[1:]

    def small_steps(self, first: Node, end: float) -> list[Node]:
        """Return the nodes after `first`, of which the last is at `end`. Raises DeadEnd."""
        nodes = [first]
        length = end - first.s
        while nodes[-1].s < end:
            checkpoint()
            s = nodes[-1].s + length
            s = end if s > end - length / 4 else s
            descent = self._descend(self._pose_at(s), nodes[-1].q)
            if self._is_on_wrong_side(nodes[-1], descent.q):
                descent = self._descend(self._pose_at(s), 2 * first.q - descent.q)
            reached = self._accepted.reached(descent.error)
            if reached and (joined := self._joined(nodes[-1], Node(s, descent.q))):
                nodes += joined
                length *= 2
            elif (length := length / 2) < _SHORTEST:
                raise DeadEnd(descent)
        return _thinned(nodes)[1:]

    def on_path(self, node: Node) -> Node | None:
        """Bring a node between two others onto the path.

        Its weak directions are left alone, unless the path is followed exactly to keep the branch.
        """
        pose = self._pose_at(node.s)
        if self._choice is Choice.KEEP_BRANCH:
            exact = self._descend(pose, node.q)
            if self._aimed.reached(exact.error) and max_difference(exact.q, node.q) < FINE_STEP / 2:
                return Node(node.s, exact.q)
        moved = Node(node.s, self.crossing.corrected(node.q, pose))
        if self._is_off(moved):  # a joint is at its limit, or only the position can be met
            descent = self._descend(pose, node.q)
            if not self._accepted.reached(descent.error):
                return None
            moved = Node(node.s, descent.q)
        return moved if max_difference(moved.q, node.q) <= FINE_STEP else None

    def _must_reverse(self, s: float) -> bool:
        """Whether the step from s is meant to change the branch."""
        return self._choice is Choice.OTHER_BRANCH and s == 0

    def _is_on_wrong_side(self, before: Node, q: Array) -> bool:
        """Whether q leaves the start on another branch than the chosen one.

        A straight elbow can bend either way, and a descent leaves that to rounding.
        """
        if before.s > 0 or self._choice is Choice.CROSS:
            return False
        return self.crossing.reverses(before.q, q) != self._must_reverse(before.s)

    def _lagging(self, s: Array, q: Array) -> list[Node] | None:
        """Go through with the weak directions damped, however far off that takes the tool."""
        nodes = [Node(s[0], q[0])]
        before = self._pose_at(s[0])
        for row in range(1, len(s)):
            checkpoint()
            self._no_bridge_until = max(self._no_bridge_until, s[row])
            pose = self._pose_at(s[row])
            solved = self.crossing.step(nodes[-1].q, before, pose, bounded=False)
            nodes.append(Node(s[row], solved))
            before = pose
            if self.crossing.error(solved, pose) > _LOST:
                return None
            if self.crossing.is_near(solved):
                if not self.crossing.is_passable(solved):
                    return None
            elif row >= len(q):
                break
        return nodes

    def _exact_end(self, node: Node) -> Node:
        """The exact solution, unless the path ends so near the singularity that it is far away."""
        pose = self._pose_at(node.s)
        descent = self._descend(pose, node.q)
        if self._accepted.reached(descent.error) and max_difference(descent.q, node.q) < 0.1:
            return Node(node.s, descent.q)
        return Node(node.s, self.crossing.corrected(node.q, pose))

    def _joined(self, a: Node, b: Node) -> list[Node] | None:
        """The nodes after a up to b, or None if the step must be shorter.

        Over a very short stretch the joints may leap, if they can move there with the tool in
        place. A straight wrist does so before it can move sideways.
        """
        count = math.ceil(max_difference(a.q, b.q) / FINE_STEP)
        reverses = self.crossing.reverses(a.q, b.q) and not self._must_reverse(a.s)
        if count <= 1 and not reverses:
            return [b]
        if b.s - a.s > _TINY:
            may_leap = self._may_cross and self.crossing.is_passable(a.q)
            if not may_leap or b.s - a.s > self._longest_leap:
                return None
            self.has_crossed |= reverses
        nodes = [a]
        for left in range(2 * count, 1, -1):
            checkpoint()
            if (node := self.on_path(_between(nodes[-1], b, 1 / left))) is None:
                return None
            nodes.append(node)
        return [*nodes[1:], b] if max_difference(nodes[-1].q, b.q) <= FINE_STEP else None

    def _is_off(self, node: Node) -> bool:
        return self.crossing.error(node.q, self._pose_at(node.s)) > 1

    def _descend(self, pose: Array, seed: Array) -> Descent:
        if self._unbranched is None:
            self._unbranched = CrossingIK(*self._ik.chains, joints=self._ik.joints)
        descend = partial(
            self._unbranched.descend, pose, tolerance=self._aimed, steps=_DESCENT_STEPS
        )
        descent = descend(seed)
        # An error that is accepted is enough to slip across to the other branch.
        enough = self._accepted if self._choice is Choice.CROSS else self._aimed
        if enough.reached(descent.error) or not self.crossing.is_near(seed):
            return descent
        # Near a singularity a descent only crawls, since it is damped. Newton's method does not.
        exact = descend(self.crossing.exact(seed, pose))
        needed = self._aimed if self._accepted.reached(descent.error) else self._accepted
        return exact if needed.reached(exact.error) else descent


def _between(a: Node, b: Node, share: float) -> Node:
    return Node(a.s + share * (b.s - a.s), a.q + share * (b.q - a.q))


def _subdivided(nodes: list[Node]) -> list[Node]:
    """Return the nodes after the first, with more between those that are far apart."""
    closer = []
    for a, b in pairwise(nodes):
        count = math.ceil(max_difference(a.q, b.q) / _BRIDGE_STEP)
        closer += [*(_between(a, b, i / count) for i in range(1, count)), b]
    return closer


def _thinned(nodes: list[Node]) -> list[Node]:
    """Drop inner nodes that are close to another, since a spline would magnify their rounding."""
    kept = [nodes[0]]
    for node in nodes[1:-1]:
        nearest = min(max_difference(node.q, kept[-1].q), max_difference(node.q, nodes[-1].q))
        if nearest > FINE_STEP / 4:
            kept.append(node)
    return [*kept, nodes[-1]]
