"""The node that shows the target handle in RViz, as an interactive marker."""

import math
import time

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

from ik_node.errors import IKError
from ik_node.ros.client import NodeClient
from ik_node.ros.entities import every
from ik_node.ros.handle import Handle, HandleState, StatusReport
from ik_node.ros.messages import matrix_of, pose_message
from ik_node.ros.spin import run

NAME = "target"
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
        self._client = NodeClient(self)
        # At the default depth of 1, a press or a release is lost among the poses around it.
        self._server = InteractiveMarkerServer(
            self, "ik_marker", feedback_sub_qos=QoSProfile(depth=100)
        )
        self._handle: Handle | None = None
        self._appearance: object = None
        every(self, _PERIOD, self._refresh)

    def _refresh(self) -> None:
        report = self._client.report
        if report is None:  # hide the marker, since dragging it would do nothing
            self._handle = self._appearance = None
            self._server.erase(NAME)
        else:
            self._handle = self._handle or Handle(self._client.follow, report)
            self._handle.observe(report, time.monotonic())
            self._show(self._handle, report)
        self._server.applyChanges()

    def _show(self, handle: Handle, report: StatusReport) -> None:
        appearance = (report.frame, handle.state, handle.follows, _caption(handle, report))
        if appearance != self._appearance:
            self._appearance = appearance
            self._server.insert(marker_message(handle, report), feedback_callback=self._on_feedback)
        elif not handle.held and (pose := pose_message(handle.pose)) != self._server.get(NAME).pose:
            self._server.setPose(NAME, pose)

    def _on_feedback(self, feedback: InteractiveMarkerFeedback) -> None:
        try:
            if self._handle is not None:
                apply_feedback(feedback, self._handle, self._client, time.monotonic())
        except IKError as error:
            self.get_logger().warning(str(error), throttle_duration_sec=2.0)


def apply_feedback(
    feedback: InteractiveMarkerFeedback, handle: Handle, client: NodeClient, now: float
) -> None:
    """Apply a mouse or menu event from RViz to the handle."""
    # RViz sends a pose before every press too. It may be stale, so only those of a drag count.
    if feedback.event_type == feedback.MOUSE_DOWN:
        handle.grab(matrix_of(feedback.pose))
    elif feedback.event_type == feedback.POSE_UPDATE and handle.held:
        handle.drag(matrix_of(feedback.pose), now)
    elif feedback.event_type == feedback.MOUSE_UP:
        handle.release(now)
    elif feedback.event_type == feedback.MENU_SELECT:
        entry = feedback.menu_entry_id
        if entry == BACK:
            handle.to_tool()
        elif entry == STOP:
            client.stop()
        elif entry == RESUME:
            client.resume()
        elif entry in (FOLLOW, ON_RELEASE):
            handle.follows = entry == FOLLOW


def marker_message(handle: Handle, report: StatusReport) -> InteractiveMarker:
    """The marker for RViz. Its zero stamp keeps it, and RViz's feedback, in the base frame."""
    red, green, blue = (value / 255 for value in handle.state.value)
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
        FOLLOW: f"[{'x' if handle.follows else ' '}] Follow while dragging",
        ON_RELEASE: f"[{' ' if handle.follows else 'x'}] Move on release",
    }
    marker = InteractiveMarker(
        name=NAME,
        description=_caption(handle, report),
        pose=pose_message(handle.pose),
        scale=_SIZE,
        controls=controls,
        menu_entries=[MenuEntry(id=entry, title=title) for entry, title in titles.items()],
    )
    marker.header.frame_id = report.frame
    return marker


def _caption(handle: Handle, report: StatusReport) -> str:
    if handle.state is HandleState.HALTED:
        return f"{report.status.name}: right-click to resume"
    return report.status.name if handle.state is HandleState.REFUSED else ""


def main() -> int:
    return run(MarkerNode)


if __name__ == "__main__":
    raise SystemExit(main())
