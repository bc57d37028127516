"""Two arms through the real node, with simulated controllers or real ones."""

import contextlib
import time
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseArray
from sensor_msgs.msg import JointState

from ik_node.msg import MotionState
from support.carrying import HANDS, JOINTS, hand_poses, round_a_circle, strain
from support.robots import TWO_ARMS
from support.ros import Cell, stamped
from support.ros2_control import LAG
from support.splicing import watching


def two_armed(kind, controllers, node=None, **arm):
    """A `Cell` or a `RealCell`, 50 ms behind its commands. The node finds the joints by itself."""
    both = {"tip_links": HANDS, "controller_names": list(controllers)}
    if kind is Cell:
        arm |= {f"controllers.{name}.joints": list(own) for name, own in controllers.items()}
        return Cell(TWO_ARMS, node, arm | {"lag": LAG}, both)
    arm = {"rate": 200} | arm  # more states would be too many for this process to read
    arm |= {"several": controllers, "joints": JOINTS, "initial_positions": [0.0] * len(JOINTS)}
    return kind(TWO_ARMS, node, arm, both)


def pose_array(poses, frame=""):
    message = PoseArray(poses=[stamped(T).pose for T in poses])
    message.header.frame_id = frame
    return message


@dataclass
class Carried:
    strain: float  # m
    jump: float  # rad, of any reference
    moved: float  # m, by the left hand


def carry(cell, controllers, duration):
    """Round the circle at 50 Hz, and a stop in mid-motion; judged by the controllers' states."""
    assert cell.move_to(joints=JointState(name=JOINTS, position=[0.0] * len(JOINTS))).result.success
    assert cell.trigger("resume").success
    path = round_a_circle(hand_poses(np.zeros(len(JOINTS))))
    messages = [pose_array(path(i / 50)) for i in range(round(50 * duration))]
    cell.publish("target_poses", messages[0])
    with contextlib.ExitStack() as stack:
        watched = [stack.enter_context(watching(cell, name)) for name in controllers]
        start = time.time()
        for i, message in enumerate(messages):
            cell.spin(start + i / 50 - time.time())
            cell.publish("target_poses", message)
        assert cell.statuses[-1].state == MotionState.FOLLOWING, cell.statuses[-1].message
        cell.trigger("stop")
        cell.wait_for(MotionState.HALTED)
    named = {}
    times = watched[0].times
    assert all(not each.path[-1, 1].any() for each in watched), "the states end in mid-motion"
    for each in watched:  # only where no state is missing, or the interpolation would stray
        after = each.times.searchsorted(times).clip(1, len(each.times) - 1)
        times = times[each.times[after] - each.times[after - 1] < 0.03]
    for each, own in zip(watched, controllers.values(), strict=True):
        for name, values in zip(own, each.path[:, 0].T, strict=True):
            named[name] = np.interp(times, each.times, values)
    postures = np.array([named[name] for name in JOINTS]).T
    moved = np.linalg.norm((hand_poses(postures[-1]) - path(0))[0, :3, 3])
    return Carried(strain(postures), max(each.jump for each in watched), moved)
