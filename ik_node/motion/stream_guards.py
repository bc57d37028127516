"""The checks that make a stream safe for teleoperation. All are off by default."""

from ik_node.model.poses import Array, pose_distance
from ik_node.motion.settings import MotionSettings
from ik_node.refusal import Refusal
from ik_node.status import Status


def check_jump(previous: Array, target: Array, settings: MotionSettings, oriented: bool) -> None:
    metres, radians = pose_distance(previous, target)
    if 0 < settings.max_target_jump < metres:
        raise Refusal(Status.TOO_FAR, f"the pose jumps {metres:.3f} m, past max_target_jump")
    if 0 < settings.max_target_turn < radians and oriented:
        raise Refusal(Status.TOO_FAR, f"the pose turns {radians:.3f} rad, past max_target_turn")


def check_silence(seconds: float, settings: MotionSettings) -> None:
    if 0 < settings.target_timeout < seconds:
        raise Refusal(Status.STALE_TARGET, f"no usable target_pose for {seconds:.2f} s")
