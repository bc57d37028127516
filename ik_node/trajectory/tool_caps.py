"""The caps that the tools' speeds put on a section's path velocity ṡ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ik_node.caching import cached_property
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.planning.checkpoints import batches
from ik_node.planning.section import Section

_ON_THE_SPOT = 0.02  # m of a leg per rad of it
_UNTURNED = 0.2  # rad of a leg per m of it


@dataclass(frozen=True, eq=False)
class ToolCaps:
    """Called with the progress, q and q′ of some points, it returns the largest ṡ at each, twice.

    The first is for the speed that the tool is expected to keep, and the second for all speeds that
    it must not pass.
    """

    section: Section
    chain: Chain
    asked: Array  # the speed and the angular speed of each leg
    capped: Sequence[Chain]
    max_tool_speed: float

    def __call__(self, progress: Array, q: Array, dq: Array) -> tuple[Array, Array]:
        def rates(chain: Chain) -> Array:
            """Return the metres and the radians that its tool moves per unit of s."""
            columns = self.section.joints.columns(chain)
            twists = (chain.jacobian(q[:, columns]) @ dq[:, columns, None]).reshape(-1, 2, 3)
            return np.asarray(np.linalg.norm(twists, axis=2) + 1e-12)

        legs = np.minimum(progress.astype(int), len(self.asked) - 1)
        allowed = np.full(len(q), np.inf)
        if self.max_tool_speed:
            for chain in self.capped:
                allowed = np.minimum(allowed, self.max_tool_speed / rates(chain)[:, 0])
        caps = self.asked[legs] / rates(self.chain)
        meant = np.where(self._applies[legs - self._first_leg], caps, np.inf)
        return meant.min(axis=1), np.minimum(allowed, caps.min(axis=1))

    @property
    def _first_leg(self) -> int:
        return min(int(self.section.progress[0]), len(self.asked) - 1)

    @cached_property
    def _applies(self) -> NDArray[np.bool_]:
        """For each of the section's legs, whether the tool point moves, and whether the tool turns.

        A turn on the spot does not fall short of a `speed`, nor a plain line of an `angular_speed`.
        """
        section = self.section
        count = min(int(section.progress[-1]), len(self.asked) - 1) + 1 - self._first_leg
        columns = section.joints.columns(self.chain)
        motions = np.zeros((count, 2))
        for rows in batches(len(section.s) - 1):
            q = section.q[rows.start : rows.stop + 1, columns]
            progress = section.progress[rows.start : rows.stop + 1]
            twists = self.chain.jacobian((q[:-1] + q[1:]) / 2) @ np.diff(q, axis=0)[..., None]
            legs = ((progress[:-1] + progress[1:]) / 2).astype(int) - self._first_leg
            sizes = np.linalg.norm(twists.reshape(-1, 2, 3), axis=2)
            np.add.at(motions, np.minimum(legs, count - 1), sizes)
        metres, radians = motions.T
        return np.column_stack([metres >= _ON_THE_SPOT * radians, radians >= _UNTURNED * metres])
