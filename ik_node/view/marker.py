"""The node that shows a target handle for each tip in RViz, as interactive markers."""

import time
from concurrent.futures import Future
from enum import IntEnum
from functools import partial
from typing import Any, NoReturn

from rcl_interfaces.srv import GetParameters
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile
from visualization_msgs.msg import (
    InteractiveMarker,
    InteractiveMarkerFeedback,
    MenuEntry,
)

from ik_node.client import services
from ik_node.client.core import Client
from ik_node.client.monitors import StatusMonitor, StatusReport
from ik_node.client.streams import StreamPublishers
from ik_node.errors import IKError
from ik_node.ros.convert.messages import matrix_of, pose_message
from ik_node.ros.runtime.spin import run
from ik_node.view.handles import Handles
from ik_node.view.marker_look import MarkerLook, caption_of, size_for

_PERIOD = 0.05  # s between updates


class Menu(IntEnum):
    """The ids of the entries in a marker's menu."""

    BACK_TO_TOOL = 1
    STOP = 2
    RESUME = 3
    FOLLOW_DRAG = 4
    MOVE_ON_RELEASE = 5


class MarkerNode(Node):
    """Shows the handles of the `ik_node` in its namespace, and passes RViz's events to them."""

    def __init__(self) -> None:
        try:
            from interactive_markers import InteractiveMarkerServer
        except ImportError:
            raise IKError(
                "the marker needs the ROS package interactive_markers; "
                "without a ROS installation, `ik view` has a handle to drag"
            ) from None
        super().__init__("ik_marker")
        # At the default depth of 1, a press or a release is lost among the poses around it.
        self._server = InteractiveMarkerServer(
            self, "ik_marker", feedback_sub_qos=QoSProfile(depth=100)
        )
        self._handles: Handles | None = None
        self._size = 0.0
        self._tip_links: Future[Any] | None = None  # the node's answer
        self._appearances: dict[int, object] = {}
        self._client = Client(domain=self.context.get_domain_id())
        self._status = StatusMonitor(self._client.connection)
        self._streams = StreamPublishers(self._client.connection)
        # A steady clock runs on while simulated time is paused.
        self.create_timer(_PERIOD, self._refresh, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def destroy_node(self) -> None:
        self._client.close()
        super().destroy_node()

    def _refresh(self) -> None:
        report = self._status.report
        # Without a node, dragging would do nothing. A restarted one may have other tips.
        if self._handles and (report is None or len(report.tools) != len(self._handles.poses)):
            self._handles = None
            self._appearances = {}
            self._server.clear()
        elif report is not None:
            self._handles = self._handles or self._new_handles(report)
            self._handles.observe(report, time.monotonic())
            for tip in range(len(report.tools)):
                self._show(self._handles, tip, report)
        self._server.applyChanges()

    def _new_handles(self, report: StatusReport) -> Handles:
        self._size = size_for(report.tools)
        self._tip_links = None
        return Handles(self._streams.send_poses, report)

    def _link_of(self, tip: int) -> str:
        """That tip's name, or nothing until the node has given its `tip_links`."""
        connection = self._client.connection
        answer = self._tip_links
        if answer is None or (answer.done() and answer.exception()):
            if connection.is_ready:
                request = GetParameters.Request(names=["tip_links"])
                self._tip_links = connection.call(services.GET_PARAMETERS, request)
            return ""
        values = answer.result().values if answer.done() else []
        links = values[0].string_array_value if values else []
        return links[tip] if tip < len(links) else ""

    def _show(self, handles: Handles, tip: int, report: StatusReport) -> None:
        """Send the whole marker if its appearance has changed, and else only its pose."""
        name = _name(tip)
        look = MarkerLook(
            state=handles.state_of(tip),
            caption=caption_of(handles, tip),
            name=self._link_of(tip) if len(report.tools) > 1 else "",
            size=self._size,
        )
        pose = pose_message(handles.poses[tip])
        appearance = (report.frame, look, handles.follows_drag)
        if appearance != self._appearances.get(tip):
            self._appearances[tip] = appearance
            message = marker_message(handles, tip, report.frame, look)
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
    client: Client,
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
        if entry == Menu.BACK_TO_TOOL:
            handles.return_to_tools()
        elif entry == Menu.STOP:
            client.stop()
        elif entry == Menu.RESUME:
            client.resume()
        elif entry in (Menu.FOLLOW_DRAG, Menu.MOVE_ON_RELEASE):
            handles.follows_drag = entry == Menu.FOLLOW_DRAG


def marker_message(handles: Handles, tip: int, frame: str, look: MarkerLook) -> InteractiveMarker:
    """Make one tip's marker. Its zero stamp keeps it, and RViz's feedback, in the base frame."""
    titles = {
        Menu.BACK_TO_TOOL: "Back to the tool",
        Menu.STOP: "Stop",
        Menu.RESUME: "Resume",
        Menu.FOLLOW_DRAG: f"{_checkbox(handles.follows_drag)} Follow while dragging",
        Menu.MOVE_ON_RELEASE: f"{_checkbox(not handles.follows_drag)} Move on release",
    }
    marker = InteractiveMarker(
        name=_name(tip),
        pose=pose_message(handles.poses[tip]),
        scale=look.size,
        controls=look.controls(),
        menu_entries=[MenuEntry(id=entry.value, title=title) for entry, title in titles.items()],
    )
    marker.header.frame_id = frame
    return marker


def _checkbox(checked: bool) -> str:
    return "[x]" if checked else "[ ]"


def _name(tip: int) -> str:
    return f"target_{tip}" if tip else "target"


def main() -> NoReturn:
    run(MarkerNode)


if __name__ == "__main__":
    main()
