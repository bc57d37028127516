"""What RViz draws for a handle: arrows and rings, a ball in the state's colour, and labels.

RViz cannot draw a marker on top of the robot. So the ball and the labels belong to controls that
face the viewer, and stand out towards the camera, along the control's -x axis.
"""

import itertools
import math
import textwrap
from typing import NamedTuple

from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import InteractiveMarkerControl as Control
from visualization_msgs.msg import Marker

from ik_node.client.monitors import Poses
from ik_node.status import Status
from ik_node.view.handles import Handles, HandleState, shortfall_caption, title_of

_SIZE = 0.18  # m; the arrows reach 0.9 of this from the centre
_SMALLEST = 0.08  # m
_SHARE_OF_SPACING = 0.45  # of the distance between two tools, so that their arrows do not meet
_BALL_AHEAD = 0.12  # m towards the camera; more than half of a gripper's width
_LABEL_AHEAD = 0.3  # m
_LINE_HEIGHT = 0.026  # m
_LETTER_WIDTH = 0.47  # of the line's height, on average
_LINE_LENGTH = 24  # letters
_MAX_LINES = 7

# A control acts along or about its own x axis; these rotate it onto each axis of the marker.
_HALF = math.sqrt(0.5)
_AXES = {
    "x": Quaternion(w=1.0),
    "y": Quaternion(z=_HALF, w=_HALF),
    "z": Quaternion(y=-_HALF, w=_HALF),
}


class MarkerLook(NamedTuple):
    """`name` is written below the handle, and `caption` above it. Either may be empty."""

    state: HandleState
    caption: str
    name: str = ""
    size: float = _SIZE

    def controls(self) -> list[Control]:
        ball = Marker(
            type=Marker.SPHERE,
            pose=Pose(position=Point(x=-_BALL_AHEAD)),
            scale=Vector3(x=self.size / 3, y=self.size / 3, z=self.size / 3),
            color=self._color,
        )
        labels = [*self._label(self.name, side=-1), *self._label(self.caption, side=1)]
        controls = [_facing("ball", Control.MOVE_3D, [ball])]
        if labels:
            controls.append(_facing("labels", Control.NONE, labels))
        for axis, rotation in _AXES.items():
            for verb, mode in (("move", Control.MOVE_AXIS), ("rotate", Control.ROTATE_AXIS)):
                controls.append(
                    Control(name=f"{verb}_{axis}", interaction_mode=mode, orientation=rotation)
                )
        return controls

    @property
    def _color(self) -> ColorRGBA:
        red, green, blue = (value / 255 for value in self.state.value)
        return ColorRGBA(r=red, g=green, b=blue, a=1.0)

    def _label(self, text: str, side: int) -> list[Marker]:
        """White text on a plate of the state's colour, above (1) or below (-1) the handle."""
        text = text.encode("ascii", "replace").decode()  # RViz's font has nothing else
        lines = textwrap.wrap(
            text, _LINE_LENGTH, break_on_hyphens=False, max_lines=_MAX_LINES, placeholder="..."
        )
        if not lines:
            return []
        width = (_LETTER_WIDTH * max(map(len, lines)) + 1) * _LINE_HEIGHT
        height = (len(lines) + 0.4) * _LINE_HEIGHT
        z = side * (self.size + height / 2)
        plate = Marker(
            type=Marker.CUBE,
            pose=Pose(position=Point(x=-_LABEL_AHEAD, z=z)),
            scale=Vector3(x=0.001, y=width, z=height),
            color=self._color,
        )
        # RViz does not centre a text of several lines, so each line is a marker.
        top = z + (len(lines) - 1) / 2 * _LINE_HEIGHT
        return [plate, *(_line(line, top - row * _LINE_HEIGHT) for row, line in enumerate(lines))]


def size_for(tools: Poses) -> float:
    """The size at which the handles of these tools do not overlap, in metres."""
    pairs = itertools.combinations(tools, 2)
    spacing = min((math.dist(a[:3, 3], b[:3, 3]) for a, b in pairs), default=math.inf)
    return max(min(_SIZE, _SHARE_OF_SPACING * spacing), _SMALLEST)


def caption_of(handles: Handles, tip: int) -> str:
    """Why that tip's tool is not at its handle. It is empty if all is well, or another's fault."""
    state = handles.state_of(tip)
    report = handles.report
    if state is not handles.state:
        return ""
    if report.paused and tip == 0:
        return "Paused (right-click to resume)"
    if state is HandleState.HALTED and tip == 0:
        reason = "" if report.status is Status.STOPPED else f": {report.message}"
        return f"Halted (right-click to resume){reason}"
    if state is HandleState.APPROXIMATE:
        return shortfall_caption(report)
    if state is not HandleState.REFUSED:
        return ""
    # A new caption replaces the whole marker, which jerks a drag. Distances would change all along.
    if tip in handles.held and not report.bodies:
        return title_of(report.status)
    return f"{title_of(report.status)}: {report.message}"


def _line(text: str, z: float) -> Marker:
    return Marker(
        type=Marker.TEXT_VIEW_FACING,
        pose=Pose(position=Point(x=-_LABEL_AHEAD - 0.003, z=z)),
        scale=Vector3(x=0.4 * _LINE_HEIGHT, z=_LINE_HEIGHT),  # x is the width of a space
        color=ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0),
        text=text,
    )


def _facing(name: str, mode: int, markers: list[Marker]) -> Control:
    return Control(
        name=name,
        interaction_mode=mode,
        orientation_mode=Control.VIEW_FACING,
        always_visible=True,
        markers=markers,
    )
