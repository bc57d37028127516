"""Obstacles from markers."""

from collections.abc import Callable

import numpy as np
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ik_node.collision.meshes import Source
from ik_node.collision.scene import Scene, editing
from ik_node.errors import IKError, RequestError
from ik_node.model.poses import Array, check_quaternion, checked_array, pose_from_quaternion
from ik_node.model.shapes import Triangles
from ik_node.ros.scene_markers import vertices_of

MAX_LISTED_TRIANGLES = 50_000  # in all, since every message on ~/scene repeats them

_TYPES = {
    getattr(Marker, kind): kind
    for kind in ("CUBE", "SPHERE", "CYLINDER", "MESH_RESOURCE", "TRIANGLE_LIST")
}

# The link that a header's frame is fixed to, and T_link_frame. It raises IKError if there is none.
Locate = Callable[[Header], tuple[str, Array]]


def apply_markers(
    scene: Scene, markers: MarkerArray, locate: Locate, clearance: float = 0.0, whole: bool = False
) -> list[str]:
    """Add, move and delete obstacles named `ns/id`, all at once. Says why of each one refused.

    With `whole`, it raises for the first of those, and applies none.
    """
    refusals = []
    located: dict[str, tuple[str, Array]] = {}

    def locate_once(header: Header) -> tuple[str, Array]:
        if header.frame_id not in located:
            located[header.frame_id] = locate(header)
        return located[header.frame_id]

    with editing(scene) as draft:
        for marker in markers.markers:
            name = f"{marker.ns}/{marker.id}"
            try:
                if marker.action == Marker.ADD:  # MODIFY is the same number
                    _add_marker(scene, name, marker, locate_once, clearance)
                elif marker.action == Marker.DELETE:
                    if name in draft.obstacles:
                        draft.remove(name)
                elif marker.action == Marker.DELETEALL:  # which often precedes a repeated ADD
                    for other in draft.obstacles.keys() - draft.grasps.keys():
                        namespace, from_marker, _ = other.rpartition("/")
                        if from_marker and marker.ns in ("", namespace):
                            draft.remove(other)
                else:
                    raise RequestError(f"action {marker.action} is not ADD, DELETE or DELETEALL")
            except IKError as error:
                refusals.append(f"marker {name[:80]!r} is refused: {error}")
                if whole:
                    raise RequestError(f"{refusals[0]}; the scene is as it was") from None
    return refusals


def _add_marker(scene: Scene, name: str, marker: Marker, locate: Locate, clearance: float) -> None:
    if marker.type not in _TYPES:
        known = ", ".join(f"{kind} ({number})" for number, kind in _TYPES.items())
        raise RequestError(f"type {marker.type} is none of {known}")
    p, o, s = marker.pose.position, marker.pose.orientation, marker.scale
    x, y, z = size = checked_array((s.x, s.y, s.z), (3,), "its scale")
    if min(size) <= 0:
        raise RequestError(f"its scale ({x:g}, {y:g}, {z:g}) must be above 0 along every axis")
    xyzw = (o.x, o.y, o.z, o.w) if any((o.x, o.y, o.z, o.w)) else (0, 0, 0, 1)  # as RViz has it
    check_quaternion(xyzw, "its orientation")
    position = checked_array((p.x, p.y, p.z), (3,), "its position")
    link, T_link_frame = locate(marker.header)
    pose = T_link_frame @ pose_from_quaternion(position, xyzw)
    # A scale holds diameters. Where they differ, the obstacle encloses what RViz shows.
    if marker.type == Marker.CUBE:
        scene.add_box(name, size, pose, clearance=clearance, link=link)
    elif marker.type == Marker.SPHERE:
        scene.add_sphere(name, max(size) / 2, pose, clearance=clearance, link=link)
    elif marker.type == Marker.CYLINDER:
        scene.add_cylinder(name, max(x, y) / 2, z, pose, clearance=clearance, link=link)
    else:
        listed = marker.type == Marker.TRIANGLE_LIST
        source = _triangles(scene, name, marker) if listed else marker.mesh_resource
        scene.add_mesh(name, source, pose, scale=size, clearance=clearance, link=link)


def _triangles(scene: Scene, name: str, marker: Marker) -> Source:
    count, left_over = divmod(len(marker.points), 3)
    if left_over:
        raise RequestError(f"its {len(marker.points):,} points are not three for each triangle")
    with editing(scene) as draft:
        others = (body.shape.geometry for body in draft.obstacles.values() if body.name != name)
        count += sum(len(m.faces) for m in others if isinstance(m, Triangles) and not m.file)
    if count > MAX_LISTED_TRIANGLES:
        raise RequestError(
            f"the scene would have {count:,} triangles from lists, past the limit of "
            f"{MAX_LISTED_TRIANGLES:,}; send a large mesh as a MESH_RESOURCE"
        )
    return vertices_of(marker), np.arange(len(marker.points)).reshape(-1, 3)
