"""Rank the grasps around a can that stands by a wall, and go to the one that is nearest.

To run it:
1. Start `ik demo --keep`.
2. Paste the `unset` and `export` lines that it prints into a second terminal.
3. There, run `python examples/rank_grasps.py`.
"""

from math import pi, radians

from ik_node.client import Arm, make_pose

CAN = make_pose(0.45, 0.15, 0.06)
ANGLES = range(0, 360, 30)  # degrees around the can


def grasp_from(angle):
    """The tool's pose at this angle: tilted 45° down, and 12 cm short of the can's centre."""
    return CAN @ make_pose(pitch=0.75 * pi, yaw=radians(angle)) @ make_pose(z=-0.12)


def largest_motion(start, end):
    """How far the joint that moves most has to go."""
    return max(abs(end[joint] - start[joint]) for joint in end)


with Arm() as arm:
    arm.scene.add_cylinder("can", radius=0.03, length=0.12, pose=CAN)
    arm.scene.add_box("wall", size=(0.4, 0.02, 0.3), pose=make_pose(0.45, 0.25, 0.15))

    start = arm.joint_positions
    solutions = arm.solve_batch([grasp_from(angle) for angle in ANGLES])
    motions = {}
    for angle, solution in zip(ANGLES, solutions, strict=True):
        if solution.success:
            motions[angle] = largest_motion(start, solution.joint_positions)
        else:
            print(f"{angle:3}°: {solution.message}")

    ranked = sorted(motions, key=motions.get)
    for angle in ranked:
        print(f"{angle:3}°: a joint turns {motions[angle]:.2f} rad")
    arm.move_to(grasp_from(ranked[0]))

    arm.scene.remove("can")
    arm.scene.remove("wall")
