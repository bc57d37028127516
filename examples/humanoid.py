"""A humanoid reaches for a point, with its feet planted and its weight between them.

It needs no ROS. In the checkout, run `python examples/humanoid.py`.
"""

from math import inf
from pathlib import Path

import numpy as np

from ik_node import CenterOfMassTask, PoseTask, PostureTask, Robot, TaskSolver


def pose_at(x, y, z):
    T = np.eye(4)
    T[:3, 3] = x, y, z
    return T


robot = Robot.from_urdf(Path(__file__).parents[1] / "resource/demo_humanoid.urdf")
robot = robot.with_base("floating")  # the pelvis is free; only the feet hold it
tasks = [
    PoseTask("left_sole"),
    PoseTask("right_sole"),
    CenterOfMassTask(tolerance=(0.03, 0.03, inf)),  # within 3 cm of its target, at any height
    PoseTask("right_hand", position_only=True, priority=2),  # the balance comes first
    PostureTask(priority=3),
]
solver = TaskSolver(robot, tasks)

bent = {"base/z": 0.77}
for side in ("left", "right"):
    bent |= {f"{side}_hip_pitch": -0.3, f"{side}_knee": 0.6, f"{side}_ankle_pitch": -0.3}
    bent |= {f"{side}_elbow": -0.5}
posture = np.array([bent.get(name, 0.0) for name in solver.joint_names])
stance = [pose_at(0, 0.1, 0), pose_at(0, -0.1, 0), np.zeros(3)]

q = solver.solve([*stance, pose_at(0.2, -0.2, 0.7), posture], seed=posture).q
for point in [(0.7, -0.2, 0.9), (0.45, -0.1, 0.2), (2.0, -0.2, 1.0)]:  # the last is too far
    balanced = True
    for _ in range(200):  # 2 s
        solution = solver.step([*stance, pose_at(*point), posture], q, dt=0.01)
        q = solution.q
        balanced &= solution.success
    pelvis = robot.base_pose(dict(zip(solver.joint_names, q, strict=True)))[:3, 3]
    print(f"{point}: balanced: {balanced}; the hand is {solution.position_errors[3]:.3f} m off")
    print(f"  the pelvis is at {pelvis.round(2)}")
