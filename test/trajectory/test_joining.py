"""Joining a path in mid-motion."""

import numpy as np

from ik_node.trajectory.joining import joined
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory


def test_a_path_that_is_too_short_to_stop_on_is_not_slowed_down_for_ever():
    limits = Limits(*np.array([[-9.0], [9.0], [5.0], [0.5], [5.0], [1.0]]))
    path = Trajectory(
        np.array([0.0, 0.5]), np.array([[[0.0], [1.0], [0.0]], [[0.5], [1.0], [0.0]]])
    )
    start = np.array([[0.0], [2.0], [0.0]])
    # Braking takes 7 s and overshoots by 6 rad. At 5% of the path's speed, the return takes 125 s.
    assert joined(start, path, 0.5, limits).duration < 200
