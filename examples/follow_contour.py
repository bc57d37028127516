"""Run the tool round a slot, two lines and two half circles, at a steady speed.

Start `ik demo --keep`. In a second terminal, type the `export` lines that it prints, and then
`python examples/follow_contour.py`.
"""

from math import pi

from ik_node import Waypoint
from ik_node.client import Arm, make_pose

SPEED = 0.15  # m/s
HEIGHT = 0.1  # m


def down(x, y, z=HEIGHT):
    return make_pose(x, y, z, roll=pi)


path = [
    Waypoint(down(0.4, -0.05, HEIGHT + 0.05), "joint"),  # on a branch that suits all the rest
    down(0.4, -0.05),
    down(0.4, 0.05),
    Waypoint(down(0.46, 0.05), "arc", via=(0.43, 0.08, HEIGHT), speed=SPEED),
    down(0.46, -0.05),
    Waypoint(down(0.4, -0.05), "arc", via=(0.43, -0.08, HEIGHT), speed=SPEED),
    down(0.4, -0.05, HEIGHT + 0.05),
]

with Arm() as arm:
    print(f"It will take {arm.plan_path(path, speed=SPEED).duration:.1f} s.")
    print(arm.follow_path(path, speed=SPEED).message)
