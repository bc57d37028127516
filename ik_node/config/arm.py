"""The arm that the node commands: its chains, joints, limits, controllers and scene."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ik_node.caching import cached_property
from ik_node.cause import Cause
from ik_node.collision.scene.scene import Scene
from ik_node.config.arm_joints import ArmJoints
from ik_node.config.limit_warnings import limit_warnings
from ik_node.config.limits_file import ACCELERATION_FACTOR, VELOCITY_FACTOR, LimitsFile
from ik_node.config.motion_settings import MotionSettings
from ik_node.errors import DescriptionError, listing, unknown
from ik_node.model.chain import Chain
from ik_node.model.description import Description
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.model.robot import Robot, description_of
from ik_node.model.tree import Tree
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.limits import Limits


@dataclass(frozen=True, eq=False)
class Arm(ArmJoints):
    """Everything that the node commands: one arm, or two arms and a torso.

    The *controlled* joints are those of the chains, and come first in every array. The
    *auxiliary* joints, such as a gripper's, are the other joints that the controllers own.
    `config.assembly.assemble` makes an arm from a description and the settings.

    Attributes:
        robot: The robot, within all the position limits that apply.
        chain: The chain of `tip_link`, which single poses are for.
        tips: The chains of `tip_links`, or only `chain` if there are none.
        controlled: The joints of all those chains.
        controllers: For each controller, the indices in `joints` of the joints that it owns.
        scene: The scene, or None if collisions are not checked.
        file: The contents of the joint limits file.
        warnings: One for each limit that does not apply as it was written.
        unusable_shapes: Why there is no scene, if the description's shapes are at fault.
    """

    robot: Robot
    chain: Chain
    tips: tuple[Chain, ...]
    controlled: JointGroup
    controllers: Mapping[str, list[int]]
    scene: Scene | None
    file: LimitsFile
    warnings: tuple[str, ...]
    unusable_shapes: str = ""

    @classmethod
    def of(
        cls,
        robot: Robot,
        chain: Chain,
        settings: MotionSettings,
        file: LimitsFile | None = None,
        controllers: Mapping[str, Sequence[str]] | None = None,
        scene: Scene | None = None,
        tips: Sequence[Chain] = (),
    ) -> "Arm":
        """Make the arm of chains that exist already.

        `controllers` gives the joint names of each controller. By default, one controller owns
        exactly the controlled joints.
        """
        file = file or LimitsFile()
        tree = description_of(robot).tree
        controlled = JointGroup.of([chain, *tips])
        file.check_absent(controlled.joint_names)
        controllers = controllers or {"the controller": controlled.joint_names}
        owners = owners_of(controllers, tree, controlled.joint_names)
        names = list(dict.fromkeys([*controlled.joint_names, *owners]))
        joints = tuple(tree.joints[name] for name in names)
        for joint in joints:
            joint.check_soft_limits()
        limits = Limits.of(
            joints,
            settings.max_acceleration,
            settings.max_jerk,
            file.joints,
            acceleration_scale=file.factors.get(ACCELERATION_FACTOR, 1.0),
        )
        return cls(
            robot=robot,
            chain=chain,
            tips=tuple(tips) or (chain,),
            controlled=controlled,
            joints=joints,
            limits=limits,
            n=len(controlled.joint_names),
            controllers={name: sorted(map(names.index, own)) for name, own in controllers.items()},
            scene=scene,
            file=file,
            warnings=tuple(limit_warnings(joints, file)),
        )

    def with_controllers(
        self, controllers: Mapping[str, Sequence[str]], settings: MotionSettings
    ) -> "Arm":
        """Return the same arm, with its joints owned by these controllers."""
        arm = Arm.of(
            self.robot, self.chain, settings, self.file, controllers, self.scene, self.tips
        )
        warnings = tuple(dict.fromkeys([*self.warnings, *arm.warnings]))
        return replace(arm, warnings=warnings, unusable_shapes=self.unusable_shapes)

    def with_only(self, chain: Chain, settings: MotionSettings) -> "Arm":
        """Return an arm of one chain of the same robot, with no auxiliary joints."""
        return Arm.of(self.robot, chain, settings, self.file, scene=self.scene)

    @property
    def description(self) -> Description:
        return description_of(self.robot)

    @property
    def tree(self) -> Tree:
        return self.description.tree

    @cached_property
    def off_chain(self) -> tuple[str, ...]:
        """The names of the robot's other joints, whether or not a controller owns them."""
        names = (joint.name for joint in self.tree.variables)
        return tuple(name for name in names if name not in self.controlled.joint_names)

    @cached_property
    def chains(self) -> tuple[Chain, ...]:
        """`chain` and `tips`, each once."""
        return tuple(dict.fromkeys([self.chain, *self.tips]))

    @property
    def target_chains(self) -> tuple[Chain, ...]:
        """The chains that get a target in a demo or the view: several `tips`, or else `chain`."""
        return self.tips if len(self.tips) > 1 else (self.chain,)

    @property
    def velocity_factor(self) -> float | None:
        """The limits file's default for `velocity_scale`, if it has one."""
        return self.file.factors.get(VELOCITY_FACTOR)

    def tool_poses(self, q: ArrayLike) -> list[Array]:
        """Return T_base_tool of each of `target_chains`, at the controlled joints' positions."""
        q = np.asarray(q)
        return [chain.fk(q[self.controlled.columns(chain)]) for chain in self.target_chains]

    def columns_of(self, chain: Chain) -> list[int]:
        """Return the indices of the chain's joints. Raises Refusal if one is not controlled."""
        if others := [
            name for name in chain.joint_names if name not in self.controlled.joint_names
        ]:
            message = f"moving {chain.tip!r} needs {listing(others)}, which the node does not drive"
            raise Refusal(Status.INVALID_REQUEST, message, Cause(joint=others[0]))
        return self.controlled.columns(chain)


def owners_of(
    controllers: Mapping[str, Sequence[str]], tree: Tree, controlled: Sequence[str]
) -> dict[str, str]:
    """Return each joint's controller. Raises DescriptionError if a controlled joint has none."""
    variables = [joint.name for joint in tree.variables]
    owners: dict[str, str] = {}
    for owner, names in controllers.items():
        for name in names:
            if name not in variables:
                raise DescriptionError(f"{owner}: {unknown('joint', name, variables)}")
            if owners.get(name) == owner:
                raise DescriptionError(f"{owner} names a joint twice: {name!r}")
            if owners.setdefault(name, owner) != owner:
                raise DescriptionError(f"joint {name!r} belongs to both {owners[name]} and {owner}")
    if unowned := sorted(set(controlled).difference(owners)):
        if len(controllers) == 1:
            (only,) = controllers
            raise DescriptionError(f"{only} lacks the chain's {listing(unowned)}")
        raise DescriptionError(f"none of {', '.join(controllers)} owns {listing(unowned)}")
    return owners
