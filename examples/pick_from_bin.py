"""Pick a part from a bin that only a camera knows of.

Run it beside a fresh `ik demo --pick-and-place --camera --keep`.
"""

from math import pi

from ik_node import Waypoint
from ik_node.client import Arm, make_pose

FOUND = make_pose(0.35, -0.25, 0.025)  # where a detector would report the block
PICK = make_pose(0.35, -0.25, 0.035, roll=pi)  # the gripper points down
PLACE = make_pose(0.35, 0.25, 0.035, roll=pi)
BACK = make_pose(z=-0.12)  # along the gripper, and out of the bin

with Arm() as arm:
    # The camera's points are one obstacle. A name takes the block out of that.
    arm.scene.add_box("block", (0.04, 0.04, 0.05), FOUND)
    arm.scene.allow_contact("left_finger", "block")
    arm.scene.allow_contact("right_finger", "block")
    arm.move_joints({"finger": 0.04})
    arm.follow_path([Waypoint(PICK @ BACK, "free"), PICK])
    arm.move_joints({"finger": 0.02})
    arm.scene.attach("block")
    arm.follow_path([PICK @ BACK, Waypoint(PLACE @ BACK, "free"), PLACE], blend_radius=0.03)
    arm.scene.detach("block")
    arm.move_joints({"finger": 0.04})
    arm.move_line(PLACE @ BACK)
