"""The mobile base under an arm. The node can solve for it, but does not drive it."""

from collections.abc import Mapping
from dataclasses import dataclass

from ik_node.config.arm import Arm
from ik_node.config.assembly import virtual_joint_of
from ik_node.config.node_settings import CollisionSettings
from ik_node.errors import RequestError
from ik_node.model.compound import mobile_joint_above
from ik_node.model.joint import Joint
from ik_node.model.poses import Array, inverse
from ik_node.model.robot import Robot, description_of
from ik_node.model.tree import Tree


@dataclass(frozen=True, eq=False)
class MobileBase:
    """A planar or floating joint. Its variables measure how far it moves from where it is now.

    Attributes:
        robot: The arm's robot, with those variables.
        joint: The joint, of the description or of the SRDF.
        base_link: The arm's base link, which the joint carries.
    """

    robot: Robot
    joint: Joint
    base_link: str

    @classmethod
    def of(cls, arm: Arm, settings: CollisionSettings) -> "MobileBase":
        """Find the joint. Raises an IKError if there is none, or if the SRDF cannot be read."""
        description = arm.description.with_base_free()
        joint = mobile_joint_above(arm.tree, arm.chain.base)
        if joint is None:
            virtual = virtual_joint_of(arm.robot, settings)
            if virtual is None or virtual.fixed:
                raise RequestError(
                    f"place_base needs a planar or floating joint above {arm.chain.base!r}: in the "
                    "description, or as the virtual joint of srdf_file or of the parameter "
                    "robot_description_semantic"
                )
            description = description.with_virtual_joint(virtual)
            joint = description.tree.compounds[virtual.name]
        return cls(Robot(description), joint, arm.chain.base)

    @property
    def tree(self) -> Tree:
        return description_of(self.robot).tree

    def mounting(self, positions: Mapping[str, float]) -> dict[str, float]:
        """The positions of any joints between this one and the arm's base link, as of a lift."""
        _, joints = self.tree.between(self.joint.child, self.base_link)
        leaders = (self.tree.joints[joint.coupling.leader] for joint in joints if joint.movable)
        return {joint.name: positions.get(joint.name, joint.rest) for joint in leaders}

    def base_link_pose(self, positions: Mapping[str, float]) -> Array:
        """The pose of the arm's base link in the link that the joint carries."""
        poses = self.tree.link_poses(positions)
        return inverse(poses[self.joint.child]) @ poses[self.base_link]

    def motion(self, positions: Mapping[str, float]) -> Array:
        """The carried link's new pose in its present one. A variable that is not given is zero."""
        at_rest = dict.fromkeys(self.tree.variables_of(self.joint.name), 0.0)
        return inverse(self.joint.origin) @ self.robot.base_pose(
            at_rest | dict(positions), self.joint.name
        )
