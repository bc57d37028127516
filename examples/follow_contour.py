"""Run the tool round a slot, two lines and two half circles, at a steady speed.

To run it:
1. Start `ik demo --keep`.
2. Paste the `unset` and `export` lines that it prints into a second terminal.
3. There, run `python examples/follow_contour.py`.
"""

from math import pi

from ik_node import Waypoint
from ik_node.client import Arm, make_pose

SPEED = 0.15  # m/s
HEIGHT = 0.1  # m


def down(x, y, z=HEIGHT):
    """A pose with the tool pointing down."""
    return make_pose(x, y, z, roll=pi)


path = [
    # A joint move lets the node choose the IK solution from which the whole path can be followed.
    Waypoint(down(0.4, -0.05, HEIGHT + 0.05), "joint"),
    down(0.4, -0.05),  # a bare pose is reached along a straight line
    down(0.4, 0.05),
    Waypoint(down(0.46, 0.05), "arc", via=(0.43, 0.08, HEIGHT), speed=SPEED),
    down(0.46, -0.05),
    Waypoint(down(0.4, -0.05), "arc", via=(0.43, -0.08, HEIGHT), speed=SPEED),
    down(0.4, -0.05, HEIGHT + 0.05),
]

with Arm() as arm:
    plan = arm.plan_path(path, speed=SPEED)
    print(f"It will take {plan.duration:.1f} s.")
    result = arm.follow_path(path, speed=SPEED)
    print(result.message)
