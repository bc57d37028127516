"""Draw a circle with an SO-101, in a 50 Hz loop in the manner of LeRobot. It needs no ROS.

To run it: `python examples/so101_loop.py so101.urdf`, with the description of your arm.

It moves a stand-in. For the real arm, give `draw_circle` LeRobot's connected SO-101 follower, set
to use degrees. Its calibration must have the same zero as the description.
"""

import math
import sys
import time

import numpy as np

from ik_node import Robot, Servo, Status

PERIOD = 0.02  # s
RADIUS = 0.03  # m
SECONDS = 4.0  # for the circle


class StandIn:
    """An arm that is wherever it was last sent. It has the two methods of a LeRobot robot."""

    def __init__(self, joint_names):
        self.degrees = {f"{name}.pos": 0.0 for name in joint_names}

    def get_observation(self):
        return self.degrees

    def send_action(self, action):
        self.degrees = action


def draw_circle(robot, chain):
    keys = [f"{name}.pos" for name in chain.joint_names]
    observation = robot.get_observation()
    start = np.radians([observation[key] for key in keys])
    servo = Servo(chain, start, velocity_scale=0.15)  # with five joints, the position comes first

    target = chain.fk(start)
    centre = target[:3, 3] - (RADIUS, 0, 0)
    began = time.monotonic()
    for cycle in range(round((SECONDS + 0.5) / PERIOD)):  # half a second more, to come to rest
        angle = math.tau * min(cycle * PERIOD / SECONDS, 1.0)
        target[:3, 3] = centre + RADIUS * np.array([math.cos(angle), math.sin(angle), 0])
        step = servo.step(target, PERIOD)
        robot.send_action(dict(zip(keys, np.degrees(step.q), strict=True)))
        if step.status is not Status.OK:
            print(step.message)
        time.sleep(max(began + (cycle + 1) * PERIOD - time.monotonic(), 0))
    print(f"ended {1e3 * math.dist(chain.fk(step.q)[:3, 3], target[:3, 3]):.1f} mm from the start")


if __name__ == "__main__":
    chain = Robot.from_urdf(sys.argv[1]).chain("base_link", "gripper_frame_link")
    draw_circle(StandIn(chain.joint_names), chain)
