"""Obstacles from markers."""

from collections.abc import Callable

from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ik_node.collision.scene import Scene, editing
from ik_node.errors import IKError, RequestError
from ik_node.model.poses import Array, check_quaternion, checked_array, pose_from_quaternion

# The link that a header's frame is fixed to, and T_link_frame. It raises IKError if there is none.
Locate = Callable[[Header], tuple[str, Array]]


def apply_markers(
    scene: Scene, markers: MarkerArray, locate: Locate, clearance: float = 0.0
) -> list[str]:
    """Add, move and delete obstacles named `ns/id`, all at once. Says why of each one refused."""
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
                elif marker.action == Marker.DELETEALL:
                    for other in draft.obstacles.keys() - draft.grasps.keys():
                        namespace, from_marker, _ = other.rpartition("/")
                        if from_marker and marker.ns in ("", namespace):
                            draft.remove(other)
                else:
                    raise RequestError(f"action {marker.action} is not ADD, DELETE or DELETEALL")
            except IKError as error:
                refusals.append(f"marker {name[:80]!r} is refused: {error}")
    return refusals


def _add_marker(scene: Scene, name: str, marker: Marker, locate: Locate, clearance: float) -> None:
    if marker.type not in (Marker.CUBE, Marker.SPHERE, Marker.CYLINDER):
        raise RequestError(f"type {marker.type} is not CUBE (1), SPHERE (2) or CYLINDER (3)")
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
    else:
        scene.add_cylinder(name, max(x, y) / 2, z, pose, clearance=clearance, link=link)
