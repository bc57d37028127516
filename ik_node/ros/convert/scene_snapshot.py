"""The scene as markers from which a node can make the very same scene."""

from collections.abc import Iterable

from visualization_msgs.msg import Marker

from ik_node.collision.scene.body import Body
from ik_node.collision.scene.grasp_record import record_of
from ik_node.collision.scene.state import SceneState
from ik_node.collision.scene.world import World
from ik_node.ros.convert.marker_details import Details, text_of
from ik_node.ros.convert.scene_markers import color_of, marker_of
from ik_node.ros.runtime.workers import with_pauses
from ik_node.ros.scene.marker_editor import MarkerEditor


def first_marker(state: SceneState, started_at: int) -> Marker:
    """The DELETEALL that begins a whole scene. It holds what belongs to no single obstacle."""
    details = Details(
        started_at=started_at,
        revision=state.edits,
        allowed_contacts=sorted(map(sorted, state.world.allowed)),
    )
    return Marker(action=Marker.DELETEALL, text=text_of(details))


def obstacle_markers(
    editor: MarkerEditor, world: World, bodies: Iterable[Body], earlier: dict[Body, Marker]
) -> dict[Body, Marker]:
    """Make a marker for each body. Those in `earlier` are used again, since making one is slow."""
    markers = {}
    for body in with_pauses(bodies):
        held = body.name in world.grasps
        is_ground = body.is_fixed and body.pose[2, 3] <= 0  # its centre is not above the root
        marker = earlier.get(body) or marker_of(body.name, body.shape)
        marker.color = color_of(body.name, held, is_ground)
        following = editor.following.get(body)
        details = Details(
            name=body.name,
            clearance=body.clearance,
            grasp=record_of(world, body.name) if held else None,
            frame=following.frame if following else None,
            pose_in_frame=following.T_frame_obstacle.tolist() if following else None,
        )
        marker.text = text_of(details)
        markers[body] = marker
    return markers
