"""An SRDF for a robot that has none. MoveIt's C++ clients do not start without one."""

from itertools import combinations
from xml.etree.ElementTree import Comment, Element, SubElement, indent, tostring

from ik_node.collision.scene.scene import state_of
from ik_node.collision.scene.world import World
from ik_node.config.arm import Arm
from ik_node.config.gripper_settings import GripperSettings
from ik_node.model.semantics import Group
from ik_node.model.srdf import LinkPairs
from ik_node.motion.fingers import finger_links

MADE_UP = "made up by ik_node, which was given no SRDF"  # a comment, by which a node knows one

_ARM = "arm"
_GRIPPER = "gripper"


def made_up_groups(arm: Arm, gripper_joint: str) -> dict[str, Group]:
    """The groups `arm` and `gripper`, and one for each tip if there are several."""
    tips = tuple(chain.tip for chain in arm.target_chains)
    groups = [Group(_ARM, arm.controlled.joint_names, tips)]
    if len(arm.chains) > 1:
        groups += [Group(chain.tip, chain.joint_names, (chain.tip,)) for chain in arm.chains]
    if gripper_joint in arm.off_chain:
        fingers = tuple(finger_links(arm.tree, gripper_joint))
        groups.append(Group(_GRIPPER, (gripper_joint,), fingers))
    return {group.name: group for group in groups}


def made_up_srdf(arm: Arm, gripper: GripperSettings) -> str:
    """An SRDF with those groups, the gripper's states, and the pairs that are not checked."""
    srdf = Element("robot", name=arm.robot.name)
    srdf.append(Comment(f" {MADE_UP} "))
    groups = made_up_groups(arm, gripper.gripper_joint)
    for group in groups.values():
        element = SubElement(srdf, "group", name=group.name)
        if chain := next((c for c in arm.chains if c.joint_names == group.joint_names), None):
            SubElement(element, "chain", base_link=chain.base, tip_link=chain.tip)
        else:
            for name in group.joint_names:
                SubElement(element, "joint", name=name)
    if _GRIPPER in groups:
        parents = {"parent_link": arm.chain.tip, "parent_group": _ARM}
        SubElement(srdf, "end_effector", parents, name=_GRIPPER, group=_GRIPPER)
    if _GRIPPER in groups and gripper.stroke:
        for name, position in (("open", gripper.gripper_open), ("close", gripper.gripper_closed)):
            state = SubElement(srdf, "group_state", name=name, group=_GRIPPER)
            SubElement(state, "joint", name=gripper.gripper_joint, value=repr(position))
    pairs = unchecked_pairs(state_of(arm.scene).world) if arm.scene else set()
    for first, second in sorted(map(sorted, pairs)):
        SubElement(srdf, "disable_collisions", link1=first, link2=second, reason="Default")
    indent(srdf)
    return tostring(srdf, encoding="unicode")


def unchecked_pairs(world: World) -> LinkPairs:
    """The pairs of links with shapes that the SRDF, or the node's own choice, leaves out."""
    shapes = {part.name: i for i, part in enumerate(world.parts)}
    pairs = combinations(shapes, 2)
    return {frozenset((a, b)) for a, b in pairs if not world.checked[shapes[a], shapes[b]]}
