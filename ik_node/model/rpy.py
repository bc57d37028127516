"""Roll, pitch and yaw of a rotation, for output that people read. It needs no ROS."""

import math

from ik_node.model.poses import Array, pose_from_rpy


def rpy_of(T: Array, resolution: float = 1e-12) -> list[float]:
    """The angles from which `pose_from_rpy` builds the same rotation, at any pitch.

    At a pitch of ±90° (gimbal lock), roll and yaw turn about the same axis, and the usual formulas
    give rounding noise for both. Here roll is the rotation that remains after yaw and pitch.

    Args:
        T: A 4×4 pose, or a 3×3 rotation.
        resolution: A pitch within this many radians of ±90° counts as ±90°. Yaw is then 0.

    Returns:
        Roll, pitch and yaw, in radians.
    """
    sin_pitch = -T[2, 0]
    cos_pitch = math.hypot(T[0, 0], T[1, 0])
    if cos_pitch < resolution:
        pitch = math.copysign(math.pi / 2, sin_pitch)
        yaw = 0.0
    else:
        pitch = math.atan2(sin_pitch, cos_pitch)
        yaw = math.atan2(T[1, 0], T[0, 0])
    R_roll = pose_from_rpy((0, 0, 0), (0, pitch, yaw))[:3, :3].T @ T[:3, :3]
    return [math.atan2(R_roll[2, 1], R_roll[1, 1]), pitch, yaw]


def rounded_degrees_of(T: Array) -> list[float]:
    """Roll, pitch and yaw to a tenth of a degree, without -0 and -180."""
    angles = rpy_of(T, resolution=math.radians(0.05))
    rounded = [round(math.degrees(angle), 1) + 0.0 for angle in angles]
    return [180.0 if angle == -180 else angle for angle in rounded]
