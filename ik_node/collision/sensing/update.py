"""Updating a sensor's map with one frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ik_node.collision.scene.body import Body
from ik_node.collision.sensing import kernels
from ik_node.collision.sensing.depth_image import empty_image
from ik_node.collision.sensing.voxel_map import VoxelMap, are_near
from ik_node.collision.sensing.voxels import EDGE, EMPTY, MOST_STEPS, POINTS, VOXEL_SIZE
from ik_node.collision.solids.tree import load_split
from ik_node.errors import RequestError
from ik_node.model.frames import Indices, RigidPose
from ik_node.model.poses import Array
from ik_node.simd.memory import flatten

MAX_POINTS = 10_000_000  # in a frame
MAX_VOXELS = 2**19  # in a map
MAX_SENSORS = 16
FINEST = 0.002  # m
COARSEST = 0.5  # m

UPDATE_KERNELS = (*kernels.SENSING_KERNELS, load_split)

_LEAST_ROOM = 2**14  # voxels
_MANY_STRAYS = 100  # points
_SAME_VIEW = 0.001  # m or rad


class SensorFrame(NamedTuple):
    """One measurement, and the robot as it was then."""

    points: NDArray[np.float32]  # N×3, in the sensor's frame
    T_root_sensor: Array
    known: Sequence[Body]  # whose points are left out
    T_frames: Array  # the poses of the robot's frames
    reach: float  # m from the root, beyond which nothing matters


def checked_points(points: ArrayLike, name: str) -> NDArray[np.float32]:
    """Return the points as N×3 float32, without a copy if they are that already."""
    try:
        array = np.asarray(points)
    except ValueError:
        raise RequestError(f"the points of {name!r} must be N×3 numbers") from None
    if array.ndim not in (2, 3) or array.shape[-1] != 3 or array.dtype.kind not in "fiu":
        raise RequestError(
            f"the points of {name!r} must be N×3 numbers, not {array.dtype} of shape {array.shape}"
        )
    check_count(array.size // 3, name)
    with np.errstate(over="ignore"):  # what is too large for float32 is no measurement
        return np.require(array.reshape(-1, 3), np.float32, "A")


def check_count(points: int, name: str) -> None:
    if points > MAX_POINTS:
        raise RequestError(f"{name!r} has {points:,} points; the limit is {MAX_POINTS:,}")


def updated(old: VoxelMap, frame: SensorFrame) -> VoxelMap:
    """Add what the frame shows, clear what it sees through, and keep the rest.

    Raises:
        RequestError: The points are not in metres, or too many or too few for the resolution.
    """
    sensor = flatten(
        kernels.Sensor(
            pose=cast(RigidPose, frame.T_root_sensor[:3]),  # flattened, both have the same numbers
            resolution=old.resolution,
            reach=min(frame.reach, MOST_STEPS * old.resolution),
        )
    )
    new, slots, image = _gathered(old, frame.points, sensor)
    in_reach = new[:, POINTS].sum()
    most = _points_in_a_full_voxel(new)
    new[are_near(new, frame.known, frame.T_frames, old.padding), POINTS] = 0
    strays = _drop_strays(sensor, new, slots, image, most)
    if strays > max(_MANY_STRAYS, 0.9 * in_reach):  # or the scene would seem empty
        raise RequestError(
            f"the points of {old.name!r} are too far apart for a resolution of "
            f"{old.resolution:g} m, so they look like noise; use a larger resolution"
        )
    stays = np.zeros(len(old.rows), dtype=np.int64)
    earlier = _earlier_voxels(old, frame.T_root_sensor)
    kernels.load_merge()(sensor, new, slots, image, earlier, stays)
    rows = np.concatenate([new[new[:, POINTS] > 0], earlier[stays > 0]])
    if len(rows) > MAX_VOXELS:
        raise _too_many_voxels(old)
    return replace(old, rows=rows, T_root_sensor=frame.T_root_sensor)


def _earlier_voxels(old: VoxelMap, T_root_sensor: Array) -> Array:
    """The map's rows. If the sensor has moved, all count as surfaces.

    Only the same view shows that a voxel with few points was noise. Another may just miss it.
    """
    if old.T_root_sensor is None or np.abs(old.T_root_sensor - T_root_sensor).max() < _SAME_VIEW:
        return old.rows
    rows = old.rows.copy()
    rows[:, POINTS] = rows[:, POINTS].clip(min=kernels.FEWEST_POINTS)
    rows[:, EDGE] = 0.0
    return rows


def _gathered(
    old: VoxelMap, points: NDArray[np.float32], sensor: Array
) -> tuple[Array, Indices, Array]:
    """The frame's voxels, their hash table, and the depth image."""
    room = min(max(_LEAST_ROOM, 2 ** (2 * len(old.rows)).bit_length()), MAX_VOXELS)
    while True:
        rows = np.empty((room, VOXEL_SIZE))
        slots = np.full(2 * room, EMPTY)
        image = empty_image()
        count, valid, far = kernels.load_gather()(points, sensor, rows, slots, image)
        if 2 * far > valid:
            raise RequestError(
                f"most points of {old.name!r} are over {kernels.FARTHEST:g} m from the sensor; "
                "are they in millimetres or centimetres? They must be in metres"
            )
        if count != kernels.FULL:
            return rows[:count], slots, image
        if room == MAX_VOXELS:
            raise _too_many_voxels(old)
        room = min(4 * room, MAX_VOXELS)


def _points_in_a_full_voxel(rows: Array) -> float:
    """The number that one voxel in a hundred exceeds."""
    rank = int(0.99 * len(rows))
    return float(np.partition(rows[:, POINTS], rank)[rank]) if len(rows) else 0.0


def _drop_strays(sensor: Array, new: Array, slots: Indices, image: Array, most: float) -> float:
    """Empty the voxels of stray points, and return how many points those had."""
    points = new[:, POINTS]
    is_stray = np.zeros(len(new), dtype=np.int64)
    kernels.load_find_strays()(sensor, new, slots, image, most, is_stray)
    strays = float(points[is_stray > 0].sum())
    points[is_stray > 0] = 0
    return strays


def _too_many_voxels(old: VoxelMap) -> RequestError:
    return RequestError(
        f"{old.name!r} fills over {MAX_VOXELS:,} voxels of {old.resolution:g} m, which is the "
        "limit; use a larger resolution"
    )
