"""Checking the sections of a path for collisions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ik_node.model.poses import Array
from ik_node.planning.direct import contact_message
from ik_node.planning.spline import with_midpoints
from ik_node.planning.tracing import PathFailure, Traced
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK

if TYPE_CHECKING:
    from ik_node.collision import Scene

_ROWS = 512  # between two checkpoints


@dataclass(frozen=True, eq=False)
class PathCheck:
    scene: "Scene | None"
    ik: DifferentialIK
    checkpoint: Callable[[], None]

    def cut_short(self, start: Array, traced: Traced) -> Traced:
        """The path up to its first collision, with that as its failure; or all of it, if free."""
        for i, section in enumerate(traced.sections if self.scene else ()):
            if blocked := self.first_contact(section.at(with_midpoints(section.s))):
                last = blocked[0] // 2
                sections = traced.sections[:i] + section.first(last + 1)
                pose = self.ik.fk(section.q[last + 1])[0]
                failure = PathFailure(Status.PATH_BLOCKED, blocked[1], section.places[last], pose)
                return Traced(sections[-1].q[-1] if sections else start, sections, failure)
        return traced

    def first_contact(self, rows: Array) -> tuple[int, str] | None:
        """The index of the last free row and a message naming the contact, or None if free."""
        if self.scene is None:
            return None
        from ik_node.collision.check.sweep import first_contact

        for first in range(0, len(rows) - 1, _ROWS):
            self.checkpoint()
            if blocked := first_contact(
                self.scene, self.ik.joints, rows[first : first + _ROWS + 1]
            ):
                return first + blocked.index, contact_message(blocked.bodies)
        return None
