"""Rank the grasps around a can that stands by a wall, and go to the one of least motion.

Start `ik demo --keep`. In a second terminal, type the `export` lines that it prints, and then
`python examples/rank_grasps.py`.
"""

from math import pi, radians

from ik_node.client import Arm, make_pose

CAN = make_pose(0.45, 0.15, 0.06)
# From every side, tilted 45° down, and 12 cm short of the can's centre.
GRASPS = {
    degrees: CAN @ make_pose(pitch=0.75 * pi, yaw=radians(degrees)) @ make_pose(z=-0.12)
    for degrees in range(0, 360, 30)
}

with Arm() as arm:
    arm.scene.add_cylinder("can", 0.03, 0.12, CAN)
    arm.scene.add_box("wall", (0.4, 0.02, 0.3), make_pose(0.45, 0.25, 0.15))
    here, travel = arm.joint_positions, {}
    for degrees, solution in zip(GRASPS, arm.solve_batch(GRASPS.values()), strict=True):
        if solution.success:
            travel[degrees] = max(abs(q - here[j]) for j, q in solution.joint_positions.items())
        else:
            print(f"{degrees:3}°: {solution.message}")
    ranked = sorted(travel, key=travel.get)
    for degrees in ranked:
        print(f"{degrees:3}°: a joint turns {travel[degrees]:.2f} rad")

    arm.move_to(GRASPS[ranked[0]])
    arm.scene.remove("can")
    arm.scene.remove("wall")
