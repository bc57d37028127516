"""Watching for what should stop a motion, or keep it from starting."""

from ik_node.errors import listing
from ik_node.model.poses import Array
from ik_node.motion.arm import Arm
from ik_node.motion.errand import distances
from ik_node.motion.feedback import SILENCE, Feedback
from ik_node.motion.gate import CHECKED_AHEAD, Gate
from ik_node.motion.progress import Progress
from ik_node.motion.settings import MotionSettings
from ik_node.refusal import Refusal
from ik_node.status import Status


class Astray(Refusal):
    """The arm is not where its command is."""


def check_states(feedback: Feedback, now: float, names: tuple[str, ...]) -> None:
    if lacking := feedback.lacking(now, names):
        message = f"no joint states in the last {SILENCE:g} s for {listing(lacking)}"
        raise Refusal(Status.NOT_READY, message)


def check_tracking(arm: Arm, progress: Progress, max_error: float) -> None:
    off = progress.deviation
    if off.max() > max_error:
        message = (
            f"joint {arm.joint_names[off.argmax()]!r} is {off.max():.3f} off its commanded path"
        )
        raise Astray(Status.NOT_FOLLOWING, f"{message}; is something else moving the arm?")
    if progress.stalled:
        raise Astray(
            Status.NOT_FOLLOWING,
            "the arm makes no progress; the controller may be inactive, or its speed set to 0",
        )


def check_jump(previous: Array, target: Array, settings: MotionSettings, oriented: bool) -> None:
    metres, radians = distances(previous, target)
    if 0 < settings.max_target_jump < metres:
        raise Refusal(Status.TOO_FAR, f"the pose jumps {metres:.3f} m, past max_target_jump")
    if 0 < settings.max_target_turn < radians and oriented:
        raise Refusal(Status.TOO_FAR, f"the pose turns {radians:.3f} rad, past max_target_turn")


class Lookout:
    """Checks the running command anew when the scene changes, a slice on each tick."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._revision = self._gate.scene_revision()
        self._command = -1
        self._left = 0.0  # seconds at the end of the command that are not checked yet

    def distrust(self) -> None:
        """The command was planned in an earlier scene."""
        self._revision = -1

    def check(self, progress: Progress, command: int) -> None:
        revision, path = self._gate.scene_revision(), progress.path
        if revision != self._revision or (self._left and command != self._command):
            self._left = path.duration - progress.reached
        self._revision, self._command = revision, command
        if self._left:
            start, self._left = path.duration - self._left, max(self._left - CHECKED_AHEAD, 0.0)
            self._gate.check_contact(path, start, path.duration - self._left)
