"""Carry a part around a divider. Run it once beside a fresh `ik demo --pick-and-place --keep`."""

from math import pi

from ik_node.client import Arm, make_pose

GRASP = make_pose(0.45, -0.25, 0.04, roll=pi)  # of the gripper, which points down
PLACE = make_pose(0.45, 0.25, 0.03)  # of the part

with Arm() as arm:
    arm.pick("part", [GRASP])
    arm.place("part", [PLACE])
