"""Find joint values for a pose, or the reason that there are none. Nothing moves.

To run it:
1. Start `ik demo --keep`.
2. Paste the `unset` and `export` lines that it prints into a second terminal.
3. There, run `python examples/solve.py`.
"""

from math import pi

from ik_node.client import Arm, make_pose

with Arm() as arm:
    for x in (0.4, 1.5):
        solution = arm.solve(make_pose(x, 0.1, 0.3, roll=pi))  # the tool points down
        print(f"x = {x} m: {solution.status.name}, {solution.message}")
        if solution.success:
            for name, position in solution.joint_positions.items():
                print(f"  {name}: {position:.5f}")
