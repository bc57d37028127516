"""A path while it is being planned: its sections so far, and why it goes no further."""

from dataclasses import dataclass, field

from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches
from ik_node.planning.section import Section
from ik_node.planning.spline import INSET
from ik_node.refusal import Refusal


class PathFailure(Refusal):
    """A refusal at some progress along a path. `pose` is the tool pose that failed, if any."""

    def __init__(self, refusal: Refusal, progress: float, pose: Array | None = None) -> None:
        super().__init__(refusal.status, refusal.message, refusal.cause)
        self.progress = progress
        self.pose = pose
        self.blocked_end = refusal.end if isinstance(refusal, BlockedMove) else None


class BlockedMove(Refusal):
    """The refusal of a joint move that collides on its path to the joint configuration `end`."""

    def __init__(self, refusal: Refusal, end: Array) -> None:
        super().__init__(refusal.status, refusal.message, refusal.cause)
        self.end = end


@dataclass(eq=False)
class PartialPath:
    end: Array  # the joint configuration that it has reached
    sections: list[Section] = field(default_factory=list)
    failure: PathFailure | None = None
    is_diverted: bool = False  # the least motion on the first branch did not get through smoothly

    def extend(self, more: "PartialPath") -> None:
        self.end = more.end
        self.sections += more.sections
        self.failure = more.failure
        self.is_diverted |= more.is_diverted

    @property
    def swings(self) -> bool:
        """Whether a joint turns far near a singularity."""
        return any(section.swings for section in self.sections)

    @property
    def meets_a_limit(self) -> bool:
        """Whether a joint runs into a limit. That makes a corner, where the tool must slow down."""
        for section in self.sections:
            inside_at_start = section.limit_margins(slice(1))[0] >= INSET
            for rows in batches(len(section.q)):
                if (section.limit_margins(rows)[:, inside_at_start] < INSET).any():
                    return True
        return False
