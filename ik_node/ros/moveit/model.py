"""The robot as MoveIt sees it: groups of joints, in a state of all its joints."""

import copy
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from ik_node.collision.scene.scene import Scene
from ik_node.config.arm import Arm
from ik_node.errors import check_name, listing, unknown
from ik_node.model.chain import Chain
from ik_node.model.compound import local_root
from ik_node.model.group import JointGroup
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.model.robot import Robot
from ik_node.model.semantics import Group, Semantics
from ik_node.ros.convert.messages import FURTHEST
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal, refused_as
from ik_node.ros.moveit.semantic_text import made_up_groups

RobotState = Mapping[str, float]  # the position of every independent joint


class RobotModel:
    """Groups, links and chains by MoveIt's rules. Any thread may use it. Raises MoveItRefusal."""

    def __init__(self, arm: Arm, semantics: Semantics, gripper_joint: str = "") -> None:
        self.arm = arm
        self.tree = arm.tree
        self.semantics = semantics  # replaced if an SRDF comes on its topic
        self.made_up_groups = made_up_groups(arm, gripper_joint)
        self._defaults = {joint.name: _default(joint) for joint in self.tree.variables}
        self._moving = [joint for joint in self.tree.joints.values() if joint.movable]
        self.joint_names = [joint.name for joint in self._moving]
        self.whole = Group("the robot", tuple(self._defaults), ())
        self._own = Group("the node's chain", arm.controlled.joint_names, (arm.chain.tip,))
        self._span = lru_cache(64)(self._find_span)
        self._chain = lru_cache(64)(self._build_chain)
        poses = self.tree.link_poses({})
        # Only TF knows where the links above a mobile base's joint are, so those are not fixed.
        self.world_link = local_root(self.tree, arm.chain.base)
        self.fixed = {link: poses[link] for link in self.tree.rigid_with(self.world_link)}

    def group(self, name: str) -> Group:
        """The group of that name. Without an SRDF, an unknown name means the node's joints."""
        groups = self.semantics.groups
        if groups and name not in groups:
            raise MoveItRefusal(ErrorCode.INVALID_GROUP_NAME, unknown("group", name, groups))
        return (groups or self.made_up_groups).get(name, self._own)

    @property
    def frame(self) -> str:
        """MoveIt's planning frame, which an empty frame_id means."""
        virtual = self.semantics.virtual_joint
        return virtual.frame if virtual and not virtual.fixed else self.tree.root

    def link(self, name: str) -> str:
        with refused_as(ErrorCode.INVALID_LINK_NAME):
            check_name(name, "the link")
            return self.tree.link(name)

    def tip(self, group: Group, name: str) -> str:
        """The link of that name, or for an empty name the group's tip."""
        if name:
            return self.link(name)
        if len(group.tips) > 1:
            message = f"group {group.name!r} ends in {listing(group.tips)}; name the link"
            raise MoveItRefusal(ErrorCode.INVALID_LINK_NAME, message)
        return group.tips[0]

    def state(self, measured: RobotState, given: Mapping[str, float]) -> dict[str, float]:
        """The measured joint values, replaced by the given ones. Mimic joints are left out."""
        state = {**self._defaults, **measured}
        for name, position in given.items():
            if name not in self.tree.joints:
                message = f"the robot state: {unknown('joint', name, self.joint_names)}"
                raise MoveItRefusal(ErrorCode.INVALID_ROBOT_STATE, message)
            if abs(position) >= FURTHEST:
                message = f"the robot state: the position of {name!r} must be under {FURTHEST:g}"
                raise MoveItRefusal(ErrorCode.INVALID_ROBOT_STATE, message)
            if name in state:
                state[name] = position
        return state

    def positions(self, state: RobotState) -> list[float]:
        """The position of each of `joint_names`, which has the mimic joints too."""
        return [self.tree.position(j, state) if j.mimic else state[j.name] for j in self._moving]

    def pose(self, link: str, state: RobotState) -> Array:
        """T_root_link."""
        if link in self.fixed:
            return self.fixed[link]
        return self.tree.frames.link_pose(link, state)

    def chain(self, group: Group, link: str, state: RobotState) -> Chain:
        """The group's joints that move the link. Other joints between them stay as they are."""
        base, others = self._span(group, link)
        return self._chain(base, link, tuple((name, state[name]) for name in others))

    def scene(self, state: RobotState, wanted: bool = True) -> Scene | None:
        """A copy of the node's scene as it is now, with the robot in that state."""
        if not wanted:
            return None
        if self.arm.scene is None:
            message = "no collision checks: avoid_collisions is false, or the log says why"
            raise MoveItRefusal(ErrorCode.COLLISION_CHECKING_UNAVAILABLE, message)
        scene = copy.copy(self.arm.scene)  # which shares all its bodies
        scene.set_joint_positions(state)
        return scene

    def _find_span(self, group: Group, link: str) -> tuple[str, list[str]]:
        """The link below which the group moves this one, and the other joints between the two."""
        joints = [joint for joint in self.tree.between(self.tree.root, link)[1] if joint.movable]
        drivers = [joint.mimic.leader if joint.mimic else joint.name for joint in joints]
        own = [i for i, driver in enumerate(drivers) if driver in group.joint_names]
        if not own:
            message = f"no joint of group {group.name!r} moves link {link!r}"
            raise MoveItRefusal(ErrorCode.INVALID_LINK_NAME, message)
        base = joints[own[0]].parent if own[0] else local_root(self.tree, link)
        return base, [name for name in drivers[own[0] :] if name not in group.joint_names]

    def _build_chain(self, base: str, link: str, locked: tuple[tuple[str, float], ...]) -> Chain:
        joints = self.tree.locked(dict(locked)).joints
        return Robot(self.arm.description.with_joints(joints)).chain(base, link)


def joint_group(joints: Sequence[Joint]) -> JointGroup:
    """The names and the limits of these joints."""
    lower, upper = np.array([(joint.lower, joint.upper) for joint in joints]).T
    return JointGroup(tuple(joint.name for joint in joints), lower, upper)


def _default(joint: Joint) -> float:
    """MoveIt's default position, for a joint that has no state."""
    return 0.0 if joint.lower <= 0 <= joint.upper else (joint.lower + joint.upper) / 2
