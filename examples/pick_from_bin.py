"""Empty a bin that only a camera knows of. Run it beside `ik demo --bin-picking --keep`."""

from math import pi

from ik_node.client import Arm, make_pose

# 30 poses of the gripper in a block's own frame, best first. A detector has named the blocks.
GRASPS = [
    make_pose(z=height, yaw=yaw) @ make_pose(roll=pi + tilt)
    for tilt in (0.0, 0.2, -0.2, 0.4, -0.4)
    for height in (0.005, 0.015)
    for yaw in (0.0, pi / 2, pi)
]
# Poses of a block on the table. One that is taken is passed over.
PLACES = [make_pose(x, y, 0.025) for y in (0.35, 0.25) for x in (0.25, 0.37, 0.49)]

with Arm() as arm:
    for name in arm.scene.obstacles:
        if name.startswith("block"):
            used = arm.pick(name, GRASPS, frame=name, place=PLACES)
            print(f"{name}: grasp {used.grasp}, place {used.place}")
