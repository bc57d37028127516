"""Checking the sections of a path for collisions, and for the tolerances that they must keep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ik_node.cause import cause_of
from ik_node.collision.check.constraint import tool_constraints
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.constrained import constraints_checker, tree_for, with_constraints
from ik_node.collision.scene.scene import Scene
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import checkpoint
from ik_node.planning.direct import contact_message
from ik_node.planning.partial_path import BlockedMove, PartialPath, PathFailure
from ik_node.planning.section import Section
from ik_node.planning.spline import with_midpoints
from ik_node.planning.waypoint import Leg
from ik_node.refusal import Refusal
from ik_node.status import Status

# Between two checkpoints, the check covers at most this many rows and this much joint motion.
_ROWS = 128
_TRAVEL = 0.5  # rad or m
_MAX_PIECES = 10_000  # of a direct move


class PathContact(NamedTuple):
    last_free_row: int
    refusal: Refusal


@dataclass(frozen=True, eq=False)
class PathCheck:
    """Checks configurations of `joints`. Without a scene, everything is collision-free."""

    scene: Scene | None
    chain: Chain
    joints: JointGroup

    def is_collision_free(self, q: Array) -> bool:
        return self.scene is None or not self.scene.contact(self.joints, q)

    def keeping(self, leg: Leg) -> "PathCheck":
        """A check for which leaving the bounds that the leg has `kept` is a collision too."""
        assert leg.kept
        tree = tree_for(self.scene, self.chain)
        rule = f"the tolerance of {leg.label}"
        target = np.asarray(leg.target)
        constraints = tool_constraints(tree.frames, self.chain, target, leg.kept, rule)
        return replace(self, scene=with_constraints(self.scene, tree, constraints))

    def check_within_bounds(self, start: Array) -> None:
        """For a check from `keeping`. The leg before may have ended at their very edge."""
        assert self.scene is not None
        for state in constraints_checker(self.scene, self.joints).constraint_states(start):
            if state.spare < 0:
                violation = state.constraint.violation
                message = f"the start violates {violation.rule}"
                raise Refusal(Status.PATH_BLOCKED, message, cause_of(violation))

    def up_to_first_collision(
        self, start: Array, path: PartialPath, legs: Sequence[Leg] = ()
    ) -> PartialPath:
        """Cut the path at its first collision, and make that its failure. See `first_on`."""
        legs = [leg for leg in legs if leg.kept]
        if self.scene is None and not legs:
            return path
        for i, section in enumerate(path.sections):
            if contact := self.first_on(section, with_midpoints(section.s), legs):
                last = contact.last_free_row // 2
                sections = path.sections[:i] + section.first(last + 1)
                pose = self.chain.fk(section.q[last + 1, self.joints.columns(self.chain)])
                return PartialPath(
                    end=sections[-1].q[-1] if sections else start,
                    sections=sections,
                    failure=PathFailure(contact.refusal, section.progress[last], pose),
                )
        return path

    def first_on(self, section: Section, s: Array, legs: Sequence[Leg]) -> PathContact | None:
        """As `first_contact`, at these path parameters. Each of the legs must keep its bounds."""
        rows = section.at(s)
        contacts = [self.first_contact(rows)]
        for leg in (leg for leg in legs if leg.kept):
            first, last = s.searchsorted(section.length_at([leg.index, leg.index + 1]))
            bounds_alone = PathCheck(None, self.chain, JointGroup.of([self.chain])).keeping(leg)
            own = rows[first : last + 1, self.joints.columns(self.chain)]
            if contact := bounds_alone.first_contact(own):
                contacts.append(PathContact(first + contact.last_free_row, contact.refusal))
        return min(filter(None, contacts), key=lambda each: each.last_free_row, default=None)

    def check_direct(self, start: Array, end: Array) -> None:
        """Raise BlockedMove if the straight path in joint space collides."""
        pieces = min(1 + int(np.abs(end - start).max() / _TRAVEL), _MAX_PIECES)
        if contact := self.first_contact(np.linspace(start, end, pieces + 1)):
            raise BlockedMove(contact.refusal, end)

    def first_contact(self, rows: Array) -> PathContact | None:
        """Find the first collision on the straight segments between the rows, if there is one."""
        if self.scene is None:
            return None

        first = 0
        while first < len(rows) - 1:
            checkpoint()
            batch = rows[first : first + _ROWS + 1]
            travel = np.abs(np.diff(batch, axis=0)).max(axis=1).cumsum()
            segments = max(int(travel.searchsorted(_TRAVEL)), 1)
            if blocked := first_contact(self.scene, self.joints, batch[: segments + 1]):
                message = contact_message(blocked.bodies)
                refusal = Refusal(Status.PATH_BLOCKED, message, blocked.cause)
                return PathContact(first + blocked.index, refusal)
            first += segments
        return None
