"""An SRDF for the two-armed demo robot, and a judge of its whole state."""

import itertools
from functools import cache

import numpy as np

from ik_node.model.robot import description_of
from support.judge import Judge
from support.robots import TWO_ARMS

TREE = description_of(TWO_ARMS.robot()).tree
JOINTS = [joint.name for joint in TREE.variables]
LEFT, RIGHT = ([name for name in JOINTS if name.startswith(side)] for side in ("left", "right"))
TORSO = ["torso_yaw", "torso_pitch"]

_NEIGHBOURS = "".join(
    f'<disable_collisions link1="{a}" link2="{b}"/>'
    for a, b in itertools.combinations(TREE.links, 2)
    if sum(map(len, TREE.between(a, b))) <= 3
)
SRDF = f"""<robot name="two_arms">
  <virtual_joint name="wheels" type="planar" parent_frame="odom" child_link="base_link"/>
  <group name="upper_body"><group name="arms"/><group name="torso"/></group>
  <group name="left_arm"><chain base_link="chest" tip_link="left_tool"/></group>
  <group name="right_arm"><chain base_link="chest" tip_link="right_tool"/></group>
  <group name="arms"><group name="left_arm"/><group name="right_arm"/></group>
  <group name="torso"><joint name="torso_yaw"/><link name="chest"/></group>
  <group name="left_and_head"><group name="left_arm"/><link name="neck"/></group>
  <group name="left_and_yaw"><group name="left_arm"/><joint name="torso_yaw"/></group>
  <end_effector name="left_hand" group="left_arm" parent_link="left_palm"/>
  <group_state name="home" group="left_arm"><joint name="left_elbow" value="0"/></group_state>
  <group_state name="home" group="torso"><joint name="torso_yaw" value="0"/></group_state>
  <group_state name="bent" group="left_arm"><joint name="left_elbow" value="-0.2"/></group_state>
  {_NEIGHBOURS}
</robot>"""


@cache
def _judge(base, link):
    return Judge(TWO_ARMS.path, base, link, JOINTS)


def pose(link, state, base="base_link"):
    """By Pinocchio. Joints that the state leaves out are at zero."""
    return _judge(base, link).fk([state.get(name, 0.0) for name in JOINTS])


def random_state(rng, names=JOINTS, within=0.4):
    return dict(zip(names, rng.uniform(-within, within, len(names)).tolist(), strict=True))


def assert_at(link, state, T, base="base_link"):
    np.testing.assert_allclose(pose(link, state, base), T, atol=2e-5)
