"""The node that shows a target handle for each tip in RViz, as interactive markers."""

import math
import time
from functools import partial

from geometry_msgs.msg import Quaternion, Vector3
from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import (
    InteractiveMarker,
    InteractiveMarkerControl,
    InteractiveMarkerFeedback,
    Marker,
    MenuEntry,
)

from ik_node.client.handle import Handles, HandleState, StatusReport
from ik_node.client.handle_client import HandleClient
from ik_node.errors import IKError
from ik_node.ros.convert.messages import matrix_of, pose_message
from ik_node.ros.runtime.loop import Timer
from ik_node.ros.runtime.spin import run

BACK, STOP, RESUME, FOLLOW, ON_RELEASE = range(1, 6)  # the menu's entries

_SIZE = 0.18  # m
_PERIOD = 0.05  # s between updates
# A control acts along or about its own x axis; these turn that onto each of the marker's.
_HALF = math.sqrt(0.5)
_AXES = {
    "x": Quaternion(w=1.0),
    "y": Quaternion(z=_HALF, w=_HALF),
    "z": Quaternion(y=-_HALF, w=_HALF),
}


class MarkerNode(Node):
    def __init__(self) -> None:
        try:
            from interactive_markers import InteractiveMarkerServer
        except ImportError:
            raise IKError(
                "the marker needs the ROS package interactive_markers; "
                "without a ROS installation, `ik view` has a handle to drag"
            ) from None
        super().__init__("ik_marker")
        self._client = HandleClient(self)
        # At the default depth of 1, a press or a release is lost among the poses around it.
        self._server = InteractiveMarkerServer(
            self, "ik_marker", feedback_sub_qos=QoSProfile(depth=100)
        )
        self._handles: Handles | None = None
        self._appearances: dict[int, object] = {}
        Timer(_PERIOD, self._refresh)

    def _refresh(self) -> None:
        report = self._client.report
        # Without a node, dragging would do nothing. One that starts anew may have other tips.
        if self._handles and (report is None or len(report.tools) != len(self._handles.poses)):
            self._handles, self._appearances = None, {}
            self._server.clear()
        elif report is not None:
            self._handles = self._handles or Handles(self._client.follow, report)
            self._handles.observe(report, time.monotonic())
            for tip in range(len(report.tools)):
                self._show(self._handles, tip, report)
        self._server.applyChanges()

    def _show(self, handles: Handles, tip: int, report: StatusReport) -> None:
        name, state, pose = _name(tip), handles.state_of(tip), pose_message(handles.poses[tip])
        appearance = (report.frame, state, handles.follows, _caption(state, handles.report))
        if appearance != self._appearances.get(tip):
            self._appearances[tip] = appearance
            message = marker_message(handles, tip, report)
            self._server.insert(message, feedback_callback=partial(self._on_feedback, tip))
        elif tip not in handles.held and pose != self._server.get(name).pose:
            self._server.setPose(name, pose)

    def _on_feedback(self, tip: int, feedback: InteractiveMarkerFeedback) -> None:
        try:
            if self._handles is not None:
                apply_feedback(feedback, self._handles, tip, self._client, time.monotonic())
        except IKError as error:
            self.get_logger().warning(str(error), throttle_duration_sec=2.0)


def apply_feedback(
    feedback: InteractiveMarkerFeedback,
    handles: Handles,
    tip: int,
    client: HandleClient,
    now: float,
) -> None:
    """Apply a mouse or menu event from RViz to that tip's handle."""
    # RViz sends a pose before every press too. It may be stale, so only those of a drag count.
    if feedback.event_type == feedback.MOUSE_DOWN:
        handles.grab(tip, matrix_of(feedback.pose))
    elif feedback.event_type == feedback.POSE_UPDATE:
        handles.drag(tip, matrix_of(feedback.pose), now)
    elif feedback.event_type == feedback.MOUSE_UP:
        handles.release(tip, now)
    elif feedback.event_type == feedback.MENU_SELECT:
        entry = feedback.menu_entry_id
        if entry == BACK:
            handles.to_tools()
        elif entry == STOP:
            client.stop()
        elif entry == RESUME:
            client.resume()
        elif entry in (FOLLOW, ON_RELEASE):
            handles.follows = entry == FOLLOW


def marker_message(handles: Handles, tip: int, report: StatusReport) -> InteractiveMarker:
    """The marker for RViz. Its zero stamp keeps it, and RViz's feedback, in the base frame."""
    state = handles.state_of(tip)
    red, green, blue = (value / 255 for value in state.value)
    ball = Marker(
        type=Marker.SPHERE,
        scale=Vector3(x=_SIZE / 3, y=_SIZE / 3, z=_SIZE / 3),
        color=ColorRGBA(r=red, g=green, b=blue, a=0.8),
    )
    Control = InteractiveMarkerControl
    controls = [
        Control(name="ball", interaction_mode=Control.MOVE_3D, always_visible=True, markers=[ball])
    ]
    for axis, rotation in _AXES.items():
        for verb, mode in (("move", Control.MOVE_AXIS), ("rotate", Control.ROTATE_AXIS)):
            controls.append(
                Control(name=f"{verb}_{axis}", interaction_mode=mode, orientation=rotation)
            )
    titles = {
        BACK: "Back to the tool",
        STOP: "Stop",
        RESUME: "Resume",
        FOLLOW: f"[{'x' if handles.follows else ' '}] Follow while dragging",
        ON_RELEASE: f"[{' ' if handles.follows else 'x'}] Move on release",
    }
    marker = InteractiveMarker(
        name=_name(tip),
        description=_caption(state, handles.report),
        pose=pose_message(handles.poses[tip]),
        scale=_SIZE,
        controls=controls,
        menu_entries=[MenuEntry(id=entry, title=title) for entry, title in titles.items()],
    )
    marker.header.frame_id = report.frame
    return marker


def _name(tip: int) -> str:
    return f"target_{tip}" if tip else "target"


def _caption(state: HandleState, report: StatusReport) -> str:
    if state is HandleState.HALTED:
        return f"{report.status.name}: right-click to resume"
    if state is HandleState.APPROXIMATE:
        return report.shortfall
    return report.status.name if state is HandleState.REFUSED else ""


def main() -> int:
    return run(MarkerNode)


if __name__ == "__main__":
    raise SystemExit(main())
