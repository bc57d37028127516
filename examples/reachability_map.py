"""Print where the tool can point down, 10 cm above the table. `ik reach` draws finer maps.

Start `ik demo --keep`. In a second terminal, type the `export` lines that it prints, and then
`python examples/reachability_map.py`.
"""

import numpy as np

from ik_node.client import Arm, make_pose

XS = YS = np.linspace(0.9, -0.9, 19)  # m; ahead is up, and left is left

with Arm() as arm:
    poses = [make_pose(x, y, 0.1, roll=np.pi) for x in XS for y in YS]
    solutions = arm.solve_batch(poses, mode="speed", timeout=0.005)

marks = np.reshape(["#" if solution.success else "." for solution in solutions], (len(XS), -1))
for x, row in zip(XS, marks, strict=True):
    print(f"{x:+.1f}", *row)
