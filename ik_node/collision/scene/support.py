"""Supports: the bodies that a held part may be set down on.

A part that rests on a table is within the table's clearance, so it counts as in collision. If the
pair were exempt, the part could be pushed through the table. Instead the part is checked against a
*stand-in*: a copy of the table, moved away until the part is collision-free where it was picked up,
and slightly further.
"""

from dataclasses import dataclass, replace

import numpy as np

from ik_node.collision.check.narrow import MARGIN
from ik_node.collision.check.separation import SolidPair, shifted
from ik_node.collision.scene.body import Body, make_body
from ik_node.collision.shapes.mesh import LoadedMesh
from ik_node.collision.solids.meshes import from_surface
from ik_node.collision.solids.solids import Surface
from ik_node.model.poses import Array
from ik_node.model.tree import Tree

_TOLERANCE = 0.001  # m by which a part may come closer to a support than it was
_MAX_OVERLAP = 0.01  # m; a part that overlaps a body by more does not rest on it
_MAX_SIDES = 4  # that a part may be near at once, such as the floor and the walls of a bin
_RESOLUTION = 5e-4  # m
_IDENTITY = np.eye(4)


@dataclass(frozen=True, eq=False)
class Support:
    """A body that a held part rested on, or that the user named.

    Attributes:
        body: The obstacle, or the link's shape.
        T_body_part: The part's pose when it was picked up; None unless it rested on the body.
        stand_ins: What the part is checked against, each with the clearance for that pair. If
            there are none, the body itself is checked.
        named: Whether the user named it.
    """

    body: Body
    T_body_part: Array | None = None
    stand_ins: tuple[Body, ...] = ()
    named: bool = False


def support_of(tree: Tree, part: Body, body: Body, T_body_part: Array) -> Support:
    """Make the stand-ins for a body that the part is near. It has none if the part is not.

    A concave mesh gets a second stand-in, its walls, which stay in place and keep their clearance.
    """
    clearance = max(part.clearance, body.clearance)
    near = clearance + MARGIN + _TOLERANCE
    reduced_clearance = clearance
    shift = np.zeros(3)
    walls: Body | None = body  # what is left of the body, without the sides found so far
    for sides in range(_MAX_SIDES + 1):
        if walls is None:
            break
        solids = SolidPair(part.solid, T_body_part, walls.solid, _IDENTITY)
        if solids.distance(near) >= near:
            break
        distance, on_part, direction = solids.nearest(_RESOLUTION)
        point = on_part + distance * direction
        normal = -direction  # out of the body
        if distance < -_MAX_OVERLAP:
            return Support(body)
        spare = distance - MARGIN - _TOLERANCE
        reduced_clearance = min(reduced_clearance, max(spare, 0.0))
        shift += max(-spare - float(shift @ normal), 0.0) * normal
        walls = _above_plane(tree, walls, point, normal) if sides < _MAX_SIDES else None
    if walls is body:
        return Support(body)
    shape = replace(body.shape, pose=body.shape.pose @ shifted(_IDENTITY, -shift))
    stand_ins = [make_body(tree, body.name, shape, body.solid, reduced_clearance)]
    if walls:
        stand_ins.append(replace(walls, clearance=clearance))
    return Support(body, T_body_part, tuple(stand_ins))


def named_support(tree: Tree, support: Support, up: Array) -> Support:
    """Lower each stand-in until the part may rest on top of the body. `up` is in its link."""
    body = support.body
    stand_ins = []
    for each in support.stand_ins or (body,):
        lowered = float((body.shape.pose - each.shape.pose)[:3, 3] @ up)
        pose = shifted(each.shape.pose, -max(MARGIN + _TOLERANCE - lowered, 0.0) * up)
        stand_ins.append(make_body(tree, body.name, replace(each.shape, pose=pose), each.solid))
    return replace(support, stand_ins=tuple(stand_ins), named=True)


def is_clear_of(support: Support, part: Body, T_link_part: Array) -> bool:
    """Whether the part, at that pose in the support's link, touches none of the stand-ins."""
    return all(
        SolidPair(part.solid, T_link_part, each.solid, each.shape.pose).distance(MARGIN) >= MARGIN
        for each in support.stand_ins
    )


def _above_plane(tree: Tree, body: Body, point: Array, normal: Array) -> Body | None:
    """The triangles of a body that rise above a plane, if there are any."""
    if body.solid.surface is None:
        return None
    vertices, faces = body.solid.surface
    rising = ((vertices - point) @ normal > _TOLERANCE)[faces].any(axis=1)
    if not rising.any():
        return None
    solid = from_surface(Surface(vertices, faces[rising]))
    shape = replace(body.shape, geometry=LoadedMesh(solid, file=None))
    return make_body(tree, body.name, shape, solid)
