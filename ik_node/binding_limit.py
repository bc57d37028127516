"""The limit that decides how long a motion takes."""

from dataclasses import dataclass

JOINT_LIMITS = ("velocity", "acceleration", "jerk")
TOOL_SPEED = "tool_speed"
WAYPOINT_SPEED = "waypoint_speed"


@dataclass(frozen=True)
class BindingLimit:
    """The limit to raise first for a quicker motion. As a string, it is a remark for people.

    Attributes:
        kind: "velocity", "acceleration" or "jerk" of a joint; "tool_speed" for `max_tool_speed`;
            or "waypoint_speed" for the `speed` or `angular_speed` of waypoints.
        joint: The joint whose limit it is, or None for the last two kinds.
    """

    kind: str
    joint: str | None = None

    def __str__(self) -> str:
        if self.kind == TOOL_SPEED:
            return "limited by max_tool_speed"
        if self.kind == WAYPOINT_SPEED:
            return "limited by the waypoints' speed"
        return f"limited by the {self.kind} of joint {self.joint!r}"
