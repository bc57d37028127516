"""The joints that one controller owns."""

from dataclasses import dataclass

from ik_node.config.arm import Arm, without_whole_turns
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.trajectory.limits import Limits


@dataclass(frozen=True, eq=False)
class ControllerJoints:
    """Some of an arm's joints. The first `n` are controlled, and the others are auxiliary."""

    joints: tuple[Joint, ...]
    joint_names: tuple[str, ...]
    limits: Limits  # at full speed
    continuous: list[int]  # the indices of the continuous joints
    n: int

    @classmethod
    def of(cls, arm: Arm, columns: list[int]) -> "ControllerJoints":
        """Take the arm's joints at these indices, which must be in ascending order."""
        return cls(
            joints=tuple(arm.joints[column] for column in columns),
            joint_names=tuple(arm.joint_names[column] for column in columns),
            limits=arm.limits[columns],
            continuous=[i for i, column in enumerate(columns) if column in arm.continuous],
            n=sum(column < arm.n for column in columns),
        )

    def difference(self, a: Array, b: Array) -> Array:
        """Return a − b for the first joints or for all, without whole turns of continuous ones."""
        return without_whole_turns(a - b, self.continuous)
