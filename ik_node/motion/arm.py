"""The fixed facts about the arm that a node drives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ik_node.errors import DescriptionError, listing, unknown
from ik_node.model.chain import Chain
from ik_node.model.joint import Joint
from ik_node.model.robot import Robot, description_of
from ik_node.model.tree import Tree
from ik_node.motion.limits import Limits, Overrides, narrowed, read_overrides
from ik_node.motion.settings import MotionSettings

if TYPE_CHECKING:
    from ik_node.collision import Scene


@dataclass(frozen=True, eq=False)
class Arm:
    tree: Tree
    chain: Chain
    joints: tuple[Joint, ...]  # the controller's: the chain's first, then the spare ones
    limits: Limits  # of those joints, at full speed
    scene: "Scene | None" = None

    @classmethod
    def of(
        cls,
        robot: Robot,
        chain: Chain,
        settings: MotionSettings,
        overrides: Overrides | None = None,
        controller_joints: Sequence[str] = (),
        scene: "Scene | None" = None,
    ) -> "Arm":
        tree = description_of(robot).tree
        variables = {joint.name: joint for joint in tree.variables}
        for name in controller_joints:
            if name not in variables:
                raise DescriptionError(f"controller_joints: {unknown('joint', name, variables)}")
        if len(set(controller_joints)) < len(controller_joints):
            raise DescriptionError("controller_joints names a joint twice")
        if controller_joints and (left := set(chain.joint_names).difference(controller_joints)):
            raise DescriptionError(f"controller_joints lacks the chain's {listing(sorted(left))}")
        joints = tuple(
            map(variables.__getitem__, dict.fromkeys([*chain.joint_names, *controller_joints]))
        )
        return cls(tree, chain, joints, Limits.of(joints, settings, overrides or {}), scene)

    @cached_property
    def joint_names(self) -> tuple[str, ...]:
        return tuple(joint.name for joint in self.joints)

    @property
    def n(self) -> int:
        """The number of joints on the chain."""
        return len(self.chain.joint_names)


def with_limits_file(robot: Robot, file: str) -> tuple[Robot, Overrides]:
    """The robot within the file's position limits, so the solver keeps them too; and the rest."""
    if not file:
        return robot, {}
    description = description_of(robot)
    tree = description.tree
    overrides = read_overrides(Path(file), list(tree.joints))
    joints = {name: narrowed(j, overrides) if j.movable else j for name, j in tree.joints.items()}
    return Robot(replace(description, tree=Tree(tree.links, joints))), overrides
