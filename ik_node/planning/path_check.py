"""Checking the sections of a path for collisions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ik_node.cause import Cause
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.scene import Scene
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import checkpoint
from ik_node.planning.direct import contact_message
from ik_node.planning.partial_path import BlockedMove, PartialPath, PathFailure
from ik_node.planning.spline import with_midpoints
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

    def up_to_first_collision(self, start: Array, path: PartialPath) -> PartialPath:
        """Cut the path at its first collision, and make that its failure."""
        if self.scene is None:
            return path
        for i, section in enumerate(path.sections):
            if contact := self.first_contact(section.at(with_midpoints(section.s))):
                last = contact.last_free_row // 2
                sections = path.sections[:i] + section.first(last + 1)
                pose = self.chain.fk(section.q[last + 1, self.joints.columns(self.chain)])
                return PartialPath(
                    end=sections[-1].q[-1] if sections else start,
                    sections=sections,
                    failure=PathFailure(contact.refusal, section.progress[last], pose),
                )
        return path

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
                refusal = Refusal(Status.PATH_BLOCKED, message, Cause(bodies=blocked.bodies))
                return PathContact(first + blocked.index, refusal)
            first += segments
        return None
