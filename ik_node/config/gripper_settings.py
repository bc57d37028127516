"""How a gripper is driven, and when it holds something. The client uses this too."""

from dataclasses import dataclass

from ik_node.config.motion_settings import setting

# Of the stroke. A Robotiq 2F-85 that closes on nothing stops 1% short of its closed position.
_LEAST_GRIP = 0.03
_POSITIONS = (-1e6, 1e6)


@dataclass(frozen=True)
class GripperSettings:
    """Parameters of the node, which its clients read. The simulated arm takes them too."""

    gripper_action: str = setting(
        "", "The gripper's action. If empty, `gripper_joint` is one of the controllers' joints."
    )
    gripper_joint: str = setting("", "The joint that moves the fingers.")
    gripper_open: float = setting(0.0, "Its position when open, in m or rad.", _POSITIONS)
    gripper_closed: float = setting(0.0, "Its position when closed on nothing.", _POSITIONS)
    gripper_max_effort: float = setting(
        0.0, "The effort that is sent with each goal, in N or N·m; 0 sets none.", (0.0, 1e6)
    )
    gripper_timeout: float = setting(
        5.0, "How long a move of the gripper may take, in s.", (0.01, 3600.0)
    )

    @property
    def stroke(self) -> float:
        """From open to closed, with its sign. It is 0 if those positions are not set."""
        return self.gripper_closed - self.gripper_open

    def is_near(self, position: float, other: float) -> bool:
        """Whether two positions of the joint differ by too little to hold anything."""
        return abs(position - other) <= _LEAST_GRIP * abs(self.stroke)

    def holds(self, position: float, target: float) -> bool:
        """Whether fingers that rest at `position` have met something while closing to `target`.

        The result's flags do not tell this. A thin part is within the controller's tolerance, some
        grippers stall on their own fingers, and some drivers set no flag at all.
        """
        is_short = (target - position) * self.stroke > 0 and not self.is_near(position, target)
        return is_short and not self.is_near(position, self.gripper_open)
