"""Carry a part around a divider. Run it once beside a fresh `ik demo --pick-and-place --keep`."""

from math import pi

from ik_node import Waypoint
from ik_node.client import Arm, make_pose

PICK = make_pose(0.45, -0.25, 0.04, roll=pi)  # the gripper points down
PLACE = make_pose(0.45, 0.25, 0.04, roll=pi)
BACK = make_pose(z=-0.1)  # 10 cm back along the gripper
OPEN = {"finger": 0.04}  # m
CLOSED = {"finger": 0.02}

with Arm() as arm:
    arm.scene.allow_contact("left_finger", "part")
    arm.scene.allow_contact("right_finger", "part")
    arm.move_joints(OPEN)
    arm.follow_path([Waypoint(PICK @ BACK, "free"), PICK])  # "free" goes around obstacles
    arm.move_joints(CLOSED)
    arm.scene.attach("part")
    arm.follow_path([PICK @ BACK, Waypoint(PLACE @ BACK, "free"), PLACE], blend_radius=0.03)
    arm.scene.detach("part")
    arm.move_joints(OPEN)
    arm.move_line(PLACE @ BACK)
