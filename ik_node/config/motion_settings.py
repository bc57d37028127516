"""The settings for how the arm moves. Each field declares one parameter of the node."""

import math
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ik_node.config.controller_kinds import CONTROLLER_KINDS, DEFAULT_KIND

T = TypeVar("T")

SAG = 0.03  # rad or m; gravity or friction may keep any joint this far from its command
SLOWEST_SCALE = 0.01


def setting(
    default: T,
    description: str,
    allowed: tuple[float, float] | tuple[str, ...] | None = None,
    live: bool = False,
) -> T:
    """Declare a parameter with its range or choices. A `live` one may change at run time."""
    metadata: dict[str, Any] = {"description": description, "allowed": allowed, "live": live}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class MotionSettings:
    velocity_scale: float = setting(
        0.3, "Share of each joint's velocity limit to use.", (SLOWEST_SCALE, 1.0), live=True
    )
    max_acceleration: float = setting(
        3.0, "The limit of every joint, in rad/s² or m/s².", (0.01, 1e3)
    )
    max_jerk: float = setting(30.0, "The limit of every joint, in rad/s³ or m/s³.", (0.1, 1e5))
    joint_limits_file: str = setting("", "A MoveIt joint_limits.yaml, which overrides the limits.")
    soft_limits: bool = setting(True, "Keep to the description's `safety_controller`.")
    max_tool_speed: float = setting(
        0.0, "The limit of the tool point, in m/s; 0 is off.", (0.0, 100.0)
    )
    max_joint_travel: float = setting(
        math.pi, "A goal that turns a joint further is refused, in rad.", (1e-3, 1e3), live=True
    )
    plan_around_obstacles: bool = setting(
        False, "Plan a detour for a goal whose direct path is blocked.", live=True
    )
    max_replans: int = setting(
        0, "How often a goal is planned again after a new obstacle stops it.", (0, 100), live=True
    )
    obstacle_wait: float = setting(
        0.0,
        "How long a goal waits for a new obstacle to go, before it replans or fails, in s.",
        (0.0, 3600.0),
        live=True,
    )
    planning_timeout: float = setting(
        1.0, "The longest search for a detour, in s.", (0.01, 10.0), live=True
    )
    goal_tolerance: float = setting(
        0.005, "How near the measured tool must settle to a goal, in m.", (1e-6, 10.0), live=True
    )
    goal_orientation_tolerance: float = setting(
        0.02, "The same for its orientation, in rad.", (1e-6, 4.0), live=True
    )
    max_tracking_error: float = setting(
        0.2, "A joint this far off its commanded path halts the arm, in rad or m.", (0.01, 10.0)
    )
    target_timeout: float = setting(
        0.0,
        "Brake and halt if a stream is silent this long, in s; 0 is off.",
        (0.0, 60.0),
        live=True,
    )
    max_target_jump: float = setting(
        0.0,
        "Refuse a streamed pose this far from the last, in m; 0 is off.",
        (0.0, 100.0),
        live=True,
    )
    max_target_turn: float = setting(
        0.0, "The same for its orientation, in rad; 0 is off.", (0.0, 4.0), live=True
    )
    max_leader_offset: float = setting(
        0.5,
        "Refuse a stream that begins this far from the arm, or jumps so far, in rad or m.",
        (1e-3, 1e3),
        live=True,
    )
    velocity_timeout: float = setting(
        0.1,
        "A velocity input that is silent this long counts as zero, in s.",
        (0.01, 10.0),
        live=True,
    )
    target_filter_cutoff: float = setting(
        0.0,
        "Smooths a shaky stream of poses or joint values, in Hz; 0 is off.",
        (0.0, 1e3),
        live=True,
    )
    on_contact: str = setting(
        "stop", "What a stream does at an obstacle.", ("stop", "slide"), live=True
    )
    deadman_topic: str = setting("", "A `std_msgs/Bool` without which no topic moves the arm.")
    deadman_timeout: float = setting(
        0.1, "The deadman is released if silent this long, in s.", (0.01, 10.0)
    )
    controller_type: str = setting(
        DEFAULT_KIND,
        "The kind of controller. All but `trajectory` get a setpoint on every tick.",
        tuple(CONTROLLER_KINDS),
    )
    update_rate: float = setting(
        100.0, "How often the arm is watched and a setpoint is sent, in Hz.", (20.0, 1e3)
    )

    @property
    def largest_sag(self) -> float:
        """The most that a joint is taken to hang below its command, in rad or m."""
        return 0.6 * self.max_tracking_error

    @property
    def most_missed(self) -> float:
        """The travel that a joint may miss before it counts as blocked, in rad or m."""
        return max(SAG, 0.15 * self.max_tracking_error)
