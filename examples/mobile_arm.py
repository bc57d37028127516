"""An arm on a planar base, which moves only when the arm cannot reach alone. It needs no ROS.

To run it: `python examples/mobile_arm.py`.
"""

from pathlib import Path

import numpy as np

from ik_node import PoseTask, Robot, TaskSolver
from ik_node.collision import Scene

URDF = Path(__file__).parents[1] / "resource/demo_arm.urdf"


def pointing_down(x, y, z):
    pose = np.diag([1.0, -1.0, -1.0, 1.0])
    pose[:3, 3] = x, y, z
    return pose


robot = Robot.from_urdf(URDF).with_base("planar", joint="base", frame="odom")
scene = Scene(robot)
scene.add_box("table", size=(0.6, 1.0, 0.2), pose=pointing_down(2.0, 0.5, 0.1))
solver = TaskSolver(robot, [PoseTask("tool0")], joint_weights={"base": 1e4}, scene=scene)

q = np.zeros(len(solver.joint_names))
for position in [(0.4, 0.0, 0.3), (0.5, 0.2, 0.3), (2.0, 0.5, 0.3), (1.8, 0.4, 0.3)]:
    solution = solver.solve([pointing_down(*position)], q)
    if not solution.success:
        raise SystemExit(solution.message)
    q = solution.q
    joints = dict(zip(solver.joint_names, q, strict=True))
    x, y, _ = robot.base_pose(joints)[:3, 3]
    print(f"tool at {position}: base at x = {x:+.3f} m, y = {y:+.3f} m")
