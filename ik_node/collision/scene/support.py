"""What a held part may be set down on: what it rested on, and what its user names.

A part on a table is within the table's clearance and margin, and so in contact. Exempting the pair
would let it be driven through. Instead the part is checked against a stand-in: the table, moved
away just so far that the part is free where it was picked up, and a little deeper.
"""

from dataclasses import dataclass, replace

import numpy as np

from ik_node.collision.check import narrow
from ik_node.collision.check.narrow import MARGIN
from ik_node.collision.scene.body import Body
from ik_node.collision.scene.skeleton import Skeleton
from ik_node.collision.solids.meshes import from_arrays
from ik_node.collision.solids.solids import Solid
from ik_node.model.poses import Array
from ik_node.model.shapes import Triangles

PLAY = 0.001  # m by which a part may come nearer to a support than it was
DEEPEST = 0.01  # m; a part that overlaps a body by more does not rest on it

_SIDES = 4  # that a part may be near at once, such as the floor and the walls of a bin
_RESOLUTION = 5e-4  # m
_HERE = np.eye(4)


@dataclass(frozen=True, eq=False)
class Support:
    body: Body
    T_body_part: Array | None  # when it was picked up; None unless it rested on the body
    stand_ins: tuple[Body, ...]  # whose clearance is that of the pair; without any, the body counts
    named: bool = False


def support_of(skeleton: Skeleton, part: Body, body: Body, T_body_part: Array) -> Support:
    """A concave mesh has a second stand-in, its walls, which stay put and keep their clearance."""
    clearance = least = max(part.clearance, body.clearance)
    reach, shift = clearance + MARGIN + PLAY, np.zeros(3)
    walls: Body | None = body
    for sides in range(_SIDES + 1):
        if (
            not walls
            or narrow.distance(part.solid, T_body_part, walls.solid, _HERE, reach) >= reach
        ):
            break
        distance, point, normal = _nearest(part.solid, T_body_part, walls.solid, reach)
        if distance < -DEEPEST:
            return Support(body, None, ())
        spare = distance - MARGIN - PLAY
        least = min(least, max(spare, 0.0))
        shift += max(-spare - float(shift @ normal), 0.0) * normal
        walls = _above(skeleton, walls, point, normal) if sides < _SIDES else None
    if walls is body:
        return Support(body, None, ())
    shape = replace(body.shape, pose=body.shape.pose @ narrow.shifted(_HERE, -shift))
    moved = skeleton.body(body.name, shape, body.solid, least)
    kept = (replace(walls, clearance=clearance),) if walls else ()
    return Support(body, T_body_part, (moved, *kept))


def named_support(skeleton: Skeleton, support: Support, up: Array) -> Support:
    """The same, with every stand-in so low that the part may rest on top. `up` is in their link."""
    body, stand_ins = support.body, []
    for each in support.stand_ins or (body,):
        lowered = float((body.shape.pose - each.shape.pose)[:3, 3] @ up)
        pose = narrow.shifted(each.shape.pose, -max(MARGIN + PLAY - lowered, 0.0) * up)
        stand_ins.append(skeleton.body(body.name, replace(each.shape, pose=pose), each.solid, 0.0))
    return replace(support, stand_ins=tuple(stand_ins), named=True)


def leaves_free(support: Support, part: Body, T_link_part: Array) -> bool:
    """Whether the part, at that pose in the support's link, is clear of all the stand-ins."""
    return all(
        narrow.distance(part.solid, T_link_part, each.solid, each.shape.pose, 2 * MARGIN) >= MARGIN
        for each in support.stand_ins
    )


def _nearest(part: Solid, T_part: Array, body: Solid, reach: float) -> tuple[float, Array, Array]:
    """The distance, negative in contact; the body's nearest point; and the normal out of that."""
    lift = np.zeros(3)
    if narrow.distance(part, T_part, body, _HERE, reach) < _RESOLUTION:  # too near for a normal
        lift = narrow.separating_shift(part, T_part, body, _HERE, _RESOLUTION)
        lift *= 1 + _RESOLUTION / np.linalg.norm(lift)
    distance, point, normal = narrow.nearest(body, _HERE, part, narrow.shifted(T_part, lift), reach)
    return distance - float(lift @ normal), np.array(point), np.array(normal)


def _above(skeleton: Skeleton, body: Body, point: Array, normal: Array) -> Body | None:
    """The triangles of a mesh that rise above a plane, if there are any."""
    if not isinstance(mesh := body.shape.geometry, Triangles):
        return None
    rising = ((mesh.vertices - point) @ normal > PLAY)[mesh.faces].any(axis=1)
    if not rising.any():
        return None
    geometry, solid = from_arrays(mesh.vertices, mesh.faces[rising])
    return skeleton.body(body.name, replace(body.shape, geometry=geometry), solid)
