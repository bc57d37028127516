"""Print where the tool can point down, 10 cm above the table. `ik reach` draws finer maps.

To run it:
1. Start `ik demo --keep`.
2. Paste the `unset` and `export` lines that it prints into a second terminal.
3. There, run `python examples/reachability_map.py`.
"""

import numpy as np

from ik_node.client import Arm, make_pose

GRID = np.linspace(0.9, -0.9, 19)  # m; on the screen, +x is up and +y is left

with Arm() as arm:
    for x in GRID:
        poses = [make_pose(x, y, 0.1, roll=np.pi) for y in GRID]
        solutions = arm.solve_batch(poses, mode="speed", timeout=0.005)
        marks = ["#" if solution.success else "." for solution in solutions]
        print(f"{x:+.1f}", *marks)
