"""From many poses in a message to matrices, all at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import Pose
from numpy.typing import NDArray

from ik_node.errors import RequestError
from ik_node.model.poses import QUATERNION_SLACK, Array
from ik_node.model.quaternions import rotation_rows
from ik_node.ros.convert.messages import FURTHEST, checked_matrix, pose_values
from ik_node.ros.runtime.garbage import free_in_pieces


@dataclass(frozen=True, eq=False)
class PoseRows:
    """Poses of which some may be invalid."""

    valid: NDArray[np.bool_]  # for each pose
    matrices: Array  # of the valid ones
    fault: str  # what is wrong with the first invalid one, or empty


def pose_rows(poses: Sequence[Pose]) -> PoseRows:
    """Check and convert many poses. An invalid one is only marked."""
    values = np.fromiter(map(pose_values, poses), np.dtype((np.float64, 7)), len(poses))
    with np.errstate(all="ignore"):
        distance = np.linalg.norm(values[:, :3], axis=1)
        length = np.linalg.norm(values[:, 3:], axis=1)
    valid = (distance < FURTHEST) & (np.abs(length - 1) <= QUATERNION_SLACK)
    T = np.zeros((np.count_nonzero(valid), 4, 4))
    T[:, :3, :3] = np.transpose(rotation_rows(*values[valid, 3:].T), (2, 0, 1))
    T[:, :3, 3] = values[valid, :3]
    T[:, 3, 3] = 1.0
    fault = ""
    if not valid.all():
        first = valid.argmin()
        try:
            checked_matrix(values[first].tolist(), f"target {first}")
        except RequestError as error:
            fault = str(error)
    return PoseRows(valid=valid, matrices=T, fault=fault)


def take_poses(poses: list[Pose], limit: int, what: str) -> PoseRows:
    """Convert a request's list of poses, and empty it. Raises if it is longer than `limit`."""
    try:
        if len(poses) > limit:
            raise RequestError(f"{len(poses):,} {what} are past the limit of {limit:,}")
        return pose_rows(poses)
    finally:
        free_in_pieces(poses)
