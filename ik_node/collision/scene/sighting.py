"""How the maps of the sensors keep in step with the rest of a scene."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ik_node.cause import Cause
from ik_node.collision.scene.state import SceneState
from ik_node.collision.scene.world import World
from ik_node.collision.sensing.update import COARSEST, FINEST, MAX_SENSORS, SensorFrame, updated
from ik_node.collision.sensing.voxel_map import VoxelMap
from ik_node.collision.sensing.voxels import VOXEL_SIZE
from ik_node.collision.shapes.dimensions import checked_length
from ik_node.errors import RequestError
from ik_node.model.poses import Array

_LONGEST_PART = 0.5  # m by which a part that is picked up later may stand out from the robot


def empty_map(
    world: World, name: str, resolution: float, padding: float, clearance: float
) -> VoxelMap:
    """Check a user's values, and make a map with them. Raises RequestError."""
    resolution = checked_length(resolution, "resolution", name)
    if not FINEST <= resolution <= COARSEST:
        raise RequestError(
            f"the resolution of {name!r} must be from {FINEST:g} to {COARSEST:g} m, "
            f"not {resolution:g}"
        )
    return VoxelMap(
        name=name,
        root=world.tree.root,
        rows=np.empty((0, VOXEL_SIZE)),
        resolution=resolution,
        padding=checked_length(padding, "padding", name, may_be_zero=True),
        clearance=checked_length(clearance, "clearance", name, may_be_zero=True),
    )


def map_after_frame(
    state: SceneState,
    empty: VoxelMap,
    points: NDArray[np.float32],
    T_root_sensor: Array,
    positions: Mapping[str, float] | None,
) -> VoxelMap:
    """The sensor's next map, with the settings of `empty`. Raises RequestError."""
    world = state.world
    old = _map_to_update(world, empty)
    known = [*world.parts, *world.obstacles.values()]
    if positions is None:  # a link that is taken to be elsewhere would hide what is there
        known = [body for body in known if body.is_fixed]
    variables = world.tree.frames.variables
    q = state.positions.copy()
    for name, position in (positions or {}).items():
        if name in variables:  # a mimic joint follows its leader
            q[variables[name]] = position
    frame = SensorFrame(
        points=points,
        T_root_sensor=T_root_sensor,
        known=known,
        T_frames=world.tree.frames.poses(q),
        reach=_reach(world) + _LONGEST_PART + empty.clearance,
    )
    new = updated(old, frame)
    _ = new.body  # built on this thread, and not in the next check
    return new


def maps_after_edit(
    state: SceneState, edited: World, forgotten: Collection[str]
) -> dict[str, VoxelMap]:
    """The latest maps, less what they show of the obstacles that are new in `edited`."""
    maps = {name: each for name, each in state.world.maps.items() if name not in forgotten}
    if not maps:
        return maps
    before = state.world.obstacles
    new = [body for name, body in edited.obstacles.items() if before.get(name) is not body]
    fixed = [body for body in new if body.is_fixed]
    return {name: each.without(fixed, np.eye(4)[None]) for name, each in maps.items()}


def _map_to_update(world: World, empty: VoxelMap) -> VoxelMap:
    name = empty.name
    if name in world.obstacles:
        message = f"{name!r} is another obstacle; remove it first, or choose another name"
        raise RequestError(message, Cause(bodies=(name,)))
    old = world.maps.get(name)
    if old is None:
        if len(world.maps) >= MAX_SENSORS:
            raise RequestError(f"cannot add {name!r}: the limit is {MAX_SENSORS} point clouds")
        return empty
    if old.resolution != empty.resolution:
        raise RequestError(
            f"{name!r} has a resolution of {old.resolution:g} m; remove it before you change that"
        )
    return replace(empty, rows=old.rows, T_root_sensor=old.T_root_sensor)


def _reach(world: World) -> float:
    """A distance from the root link that no point of the robot or of a held part can pass."""
    tree = world.tree
    frames = tree.frames.frames
    distances = [0.0]
    for frame in frames[1:]:
        joint = tree.variables[int(frame.variable)]
        travel = abs(frame.multiplier) * max(-joint.lower, joint.upper) if frame.prismatic else 0.0
        step = float(np.linalg.norm(frame.position)) + travel + abs(frame.offset) * frame.prismatic
        distances.append(distances[int(frame.parent)] + step)
    bodies = [body for body in (*world.parts, *world.obstacles.values()) if not body.is_fixed]
    return max((distances[body.frame] + body.reach for body in bodies), default=0.0)
