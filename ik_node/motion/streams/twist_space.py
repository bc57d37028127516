"""The space of a twist's poses, in which the arm may pass through a singularity."""

from itertools import groupby

import numpy as np

from ik_node.caching import cached_property
from ik_node.model.poses import Array
from ik_node.motion.streams.pose_space import PoseSpace
from ik_node.tasks.crossing import Crossing

_VEER = (1e-4,) * 3 + (5e-3,) * 3  # m and rad that the tool may be off its ray near a singularity


class TwistSpace(PoseSpace):
    """It has one tip. Its branch ends only at the edges of the reach, such as a straight elbow."""

    @cached_property
    def crossing(self) -> Crossing:
        return Crossing(self, np.array(_VEER))

    def on_one_branch(self, path: Array) -> bool:
        """Whether a closely spaced path changes its branch only at passable singularities."""
        on_one = super().on_one_branch
        if on_one(path):
            return True
        runs = groupby(path, key=self.crossing.is_passable)
        return all(is_passable or on_one(np.array(list(rows))) for is_passable, rows in runs)
