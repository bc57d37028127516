"""The shape and the pose that one marker gives an obstacle."""

import numpy as np
from visualization_msgs.msg import Marker

from ik_node.collision.scene import checks
from ik_node.collision.scene.body import Body
from ik_node.collision.scene.draft import Draft
from ik_node.collision.scene.scene import Scene, editing
from ik_node.collision.solids.meshes import Source, is_gone_file
from ik_node.errors import RequestError
from ik_node.model.poses import Array, check_quaternion, checked_array, pose_from_quaternion
from ik_node.model.shapes import Triangles
from ik_node.ros.convert.scene_markers import vertices_of

MAX_LISTED_TRIANGLES = 50_000  # in all, since every message on ~/scene repeats them

_TYPES = {
    getattr(Marker, kind): kind
    for kind in ("CUBE", "SPHERE", "CYLINDER", "MESH_RESOURCE", "TRIANGLE_LIST")
}


def checked_marker_pose(marker: Marker) -> Array:
    """Check the marker's type, scale and pose, and return T_frame_obstacle."""
    if marker.type not in _TYPES:
        known = ", ".join(f"{kind} ({number})" for number, kind in _TYPES.items())
        raise RequestError(f"type {marker.type} is none of {known}")
    x, y, z = _scale_of(marker)
    if min(x, y, z) <= 0:
        raise RequestError(f"its scale ({x:g}, {y:g}, {z:g}) must be above 0 along every axis")
    p = marker.pose.position
    o = marker.pose.orientation
    xyzw = (o.x, o.y, o.z, o.w) if any((o.x, o.y, o.z, o.w)) else (0, 0, 0, 1)  # as RViz has it
    check_quaternion(xyzw, "its orientation")
    return pose_from_quaternion(checked_array((p.x, p.y, p.z), (3,), "its position"), xyzw)


def add_shape(
    scene: Scene,
    name: str,
    marker: Marker,
    link: str,
    pose: Array,
    clearance: float,
    former: Body | None,
) -> None:
    """Add the marker's shape to the scene, at `pose` in `link`.

    `former` is the last obstacle of that name. Its mesh serves if the marker's file has gone.
    """
    # A scale holds diameters. Where they differ, the obstacle encloses what RViz shows.
    x, y, z = size = _scale_of(marker)
    if marker.type == Marker.CUBE:
        scene.add_box(name, size, pose, clearance=clearance, link=link)
    elif marker.type == Marker.SPHERE:
        scene.add_sphere(name, max(size) / 2, pose, clearance=clearance, link=link)
    elif marker.type == Marker.CYLINDER:
        scene.add_cylinder(name, max(x, y) / 2, z, pose, clearance=clearance, link=link)
    elif marker.type == Marker.TRIANGLE_LIST:
        with editing(scene) as draft:
            source = _triangles(draft, name, marker)
            scene.add_mesh(name, source, pose, scale=size, clearance=clearance, link=link)
    elif former and is_gone_file(former.shape.geometry, marker.mesh_resource, size):
        pose = checks.checked_placement(pose, name)
        clearance = checks.checked_length(clearance, "clearance", name, may_be_zero=True)
        with editing(scene) as draft:
            draft.add(draft.moved(former, link, pose, clearance))
    else:
        scene.add_mesh(name, marker.mesh_resource, pose, scale=size, clearance=clearance, link=link)


def _scale_of(marker: Marker) -> Array:
    return checked_array((marker.scale.x, marker.scale.y, marker.scale.z), (3,), "its scale")


def _triangles(draft: Draft, name: str, marker: Marker) -> Source:
    count, left_over = divmod(len(marker.points), 3)
    if left_over:
        raise RequestError(f"its {len(marker.points):,} points are not three for each triangle")
    others = (body.shape.geometry for body in draft.obstacles.values() if body.name != name)
    count += sum(len(m.faces) for m in others if isinstance(m, Triangles) and not m.file)
    if count > MAX_LISTED_TRIANGLES:
        raise RequestError(
            f"the scene would have {count:,} triangles from lists, past the limit of "
            f"{MAX_LISTED_TRIANGLES:,}; send a large mesh as a MESH_RESOURCE"
        )
    return vertices_of(marker), np.arange(len(marker.points)).reshape(-1, 3)
