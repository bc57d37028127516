"""A task of one's own: keep an elbow above a height, while the hand follows a line.

It needs no ROS. In the checkout, run `python examples/own_task.py`.
"""

from math import inf
from pathlib import Path

import numpy as np

from ik_node import PoseTask, Robot, Task, TaskSolver


class Above(Task):
    """Keep a link at or above the height that is the task's target."""

    bounds = (0, inf)  # any error of 0 or more will do

    def error(self, kinematics, target):
        return kinematics.pose(self.links[0])[2, 3] - target

    def jacobian(self, kinematics, target):  # without this, the solver takes finite differences
        return kinematics.jacobian(self.links[0])[2]


robot = Robot.from_urdf(Path(__file__).parents[1] / "resource/demo_two_arms.urdf")
solver = TaskSolver(robot, [PoseTask("left_tool"), Above("left_forearm")])
hand = robot.chain(tip="left_tool")
elbow = robot.chain(tip="left_forearm")
q = np.zeros(len(solver.joint_names))
target = hand.fk(q)

for least_height in (0.3, 0.45, 0.5):
    for _ in range(100):  # move the hand to the left by 5 cm
        target[1, 3] += 0.0005
        solution = solver.step([target, least_height], q, dt=0.01)
        q = solution.q
    height = elbow.fk(q[: len(elbow.joint_names)])[2, 3]
    print(f"at least {least_height} m: {solution.message}, with the elbow at {height:.3f} m")
