"""A closed linkage: turn the crank of a four-bar, and the coupler and the rocker follow.

It needs no ROS. In the checkout, run `python examples/four_bar.py`.
"""

from math import nan

import numpy as np

from ik_node import LoopTask, PostureTask, Robot, TaskSolver

# A URDF is a tree, so the loop is cut where the coupler meets the rocker.
URDF = """<robot name="four_bar">
  <link name="ground"/><link name="crank"/><link name="coupler"/><link name="rocker"/>
  <joint name="crank" type="continuous">
    <parent link="ground"/><child link="crank"/><axis xyz="0 0 1"/>
  </joint>
  <joint name="coupler" type="continuous">
    <parent link="crank"/><child link="coupler"/><axis xyz="0 0 1"/><origin xyz="0.1 0 0"/>
  </joint>
  <joint name="rocker" type="continuous">
    <parent link="ground"/><child link="rocker"/><axis xyz="0 0 1"/><origin xyz="0.4 0 0"/>
  </joint>
</robot>"""

loop = LoopTask("coupler", "rocker", point=(0.35, 0, 0), other_point=(0.3, 0, 0))
solver = TaskSolver(Robot.from_urdf(URDF), [loop, PostureTask()])

q = [0, 1, 2]  # roughly closed, with the coupler above the ground and not below
for degrees in range(0, 361, 30):
    solution = solver.solve([None, [np.radians(degrees), nan, nan]], seed=q)  # NaN is free
    q = solution.q
    print(f"crank {degrees:3}°: rocker {np.degrees(q[2]):5.1f}°, {solution.message}")
