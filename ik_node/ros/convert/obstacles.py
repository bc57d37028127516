"""The shape and the pose that one marker gives an obstacle."""

from visualization_msgs.msg import Marker

from ik_node.collision.scene.body import Body
from ik_node.collision.scene.draft import Draft
from ik_node.collision.scene.scene import Scene, add_obstacle, editing
from ik_node.collision.shapes.kinds import geometry_of
from ik_node.collision.shapes.mesh import listed_triangles, replaces_deleted_file
from ik_node.errors import RequestError
from ik_node.model.poses import Array, check_quaternion, checked_array, pose_from_quaternion
from ik_node.ros.convert.scene_markers import FIGURES, drawing_of

MAX_LISTED_TRIANGLES = 50_000  # in all, since every message on ~/scene repeats them


def checked_marker_pose(marker: Marker) -> Array:
    """Check the marker's type, scale and pose, and return T_frame_obstacle."""
    if marker.type not in FIGURES:
        known = ", ".join(f"{figure.name} ({number})" for number, figure in FIGURES.items())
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
    with editing(scene) as draft:
        if marker.type == Marker.TRIANGLE_LIST:
            _check_triangles(draft, name, marker)
        geometry = geometry_of(drawing_of(marker))
        if former and replaces_deleted_file(former.shape.geometry, geometry):
            geometry = former.shape.geometry
        add_obstacle(scene, name, geometry, pose, clearance, link)


def _scale_of(marker: Marker) -> Array:
    return checked_array((marker.scale.x, marker.scale.y, marker.scale.z), (3,), "its scale")


def _check_triangles(draft: Draft, name: str, marker: Marker) -> None:
    count, left_over = divmod(len(marker.points), 3)
    if left_over:
        raise RequestError(f"its {len(marker.points):,} points are not three for each triangle")
    others = (body.shape.geometry for body in draft.obstacles.values() if body.name != name)
    count += sum(map(listed_triangles, others))
    if count > MAX_LISTED_TRIANGLES:
        raise RequestError(
            f"the scene would have {count:,} triangles from lists, past the limit of "
            f"{MAX_LISTED_TRIANGLES:,}; send a large mesh as a MESH_RESOURCE"
        )
