"""What one sensor has seen, as a kind of shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ik_node.caching import cached_property
from ik_node.collision.check import narrow
from ik_node.collision.check.packing import address_of_kernel
from ik_node.collision.check.pieces import PIECE_SIZE
from ik_node.collision.scene.body import Body
from ik_node.collision.sensing.kernels import load_fill_tree, load_find_near
from ik_node.collision.sensing.level import lowered_where_level
from ik_node.collision.sensing.voxels import HIGH, LOW
from ik_node.collision.shapes.drawing import Drawing, Figure
from ik_node.collision.shapes.geometry import Geometry, Shape
from ik_node.collision.solids.solids import Solid
from ik_node.collision.solids.tree import split_in_halves
from ik_node.model.frames import ROOT
from ik_node.model.poses import Array
from ik_node.simd.memory import address_of

_FIRST_RADIUS = 0.002  # m; the search for the place of a contact starts within this distance
_IDENTITY = np.eye(4)


@dataclass(frozen=True, eq=False)
class Voxels(Geometry):
    """Boxes along the root link's axes. There is at least one."""

    rows: Array  # a `Voxel` in each

    kind = "point cloud"
    is_widespread = True

    def solid(self, urdf: Path | None) -> Solid:
        order, nodes = split_in_halves(centres(self.rows))
        tree = np.empty(len(nodes) * PIECE_SIZE)
        load_fill_tree()(self.rows, order, nodes, tree)
        return Solid(tree=tree, centre=tree[:3], half=tree[3:6])

    def drawing(self) -> Drawing:
        """Only the centres, since a marker with all their faces would be too large."""
        return Drawing(Figure.TRIANGLE_LIST, vertices=centres(self.rows))

    def name_at_contact(self, name: str, other: Body, T_frames: Array) -> str:
        """Add the place of one of the voxels that are nearest to the other body."""
        radius = _FIRST_RADIUS
        while not (near := are_near(self.rows, [other], T_frames, radius)).any():
            radius *= 2
        places = centres(self.rows[near])
        middle = np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()
        placed = _NameWithPlace(name)
        placed.place = "({:.2f}, {:.2f}, {:.2f})".format(*places[middle].round(2) + 0.0)
        return placed


class _NameWithPlace(str):
    """To a program it is the sensor's name. A message that quotes it also says where."""

    place: str

    def __repr__(self) -> str:
        return f"what {str(self)!r} has seen at {self.place}"


@dataclass(frozen=True, eq=False)
class VoxelMap:
    """A sensor's map. Each frame makes a new one. Lengths are in metres.

    Attributes:
        name: The sensor's.
        root: The link that it is in.
        rows: A `Voxel` in each.
        resolution: The side of the cube that a voxel lies in.
        padding: What is this near to a known body is taken to be that body.
        clearance: The distance that the robot keeps from it.
        T_root_sensor: Where the last frame was taken.
    """

    name: str
    root: str
    rows: Array
    resolution: float
    padding: float
    clearance: float
    T_root_sensor: Array | None = None

    @cached_property
    def body(self) -> Body | None:
        """None if the map is empty."""
        return self._body_of(self.rows)

    @cached_property
    def stand_in(self) -> Body | None:
        """For a held part that may be set down on its level surfaces. Those are lowered."""
        depth = self.padding / 2 + self.clearance + narrow.MARGIN
        return self._body_of(lowered_where_level(self.rows, self.resolution, depth))

    def without(self, bodies: Sequence[Body], T_frames: Array) -> "VoxelMap":
        """The map less what it has seen of these bodies."""
        near = are_near(self.rows, bodies, T_frames, self.padding)
        return replace(self, rows=self.rows[~near]) if near.any() else self

    def is_beside(self, body: Body, T_frames: Array) -> bool:
        """Whether the map begins where the body's padding ends, as a surface under it does."""
        width = self.padding + math.sqrt(3) * self.resolution
        return bool(are_near(self.rows, [body], T_frames, width).any())

    def _body_of(self, rows: Array) -> Body | None:
        if not len(rows):
            return None
        geometry = Voxels(rows)
        return Body(
            name=self.name,
            shape=Shape(link=self.root, pose=_IDENTITY, geometry=geometry),
            solid=geometry.solid(None),
            clearance=self.clearance,
            frame=ROOT,
            pose=_IDENTITY,
        )


def centres(rows: Array) -> Array:
    """Of the voxels, N×3."""
    return np.asarray((rows[:, LOW] + rows[:, HIGH]) / 2)


def are_near(
    rows: Array, bodies: Sequence[Body], T_frames: Array, within: float
) -> NDArray[np.bool_]:
    """Whether each voxel is within this distance of any of the bodies."""
    is_near = np.zeros(len(rows), dtype=np.int64)
    if bodies:
        poses = T_frames[:, :3].swapaxes(1, 2).reshape(len(T_frames), -1)
        distance = address_of_kernel(narrow.load_distance)
        scratch = np.empty(PIECE_SIZE)
        table = np.array([body.row for body in bodies])
        within = max(within, 2 * narrow.NOISE)
        load_find_near()(rows, table, poses, within, distance, address_of(scratch), is_near)
    return is_near.astype(np.bool_)
