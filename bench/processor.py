"""The node's processor time, at rest and in a stream, beside that of a bare rclpy listener."""

import time

import numpy as np
import psutil

from bench import PROJECT, page
from ik_node.msg import MotionState
from support.following import circle
from support.robots import DEMO
from support.ros import Cell, stamped

SECONDS = 10
STREAM_RATE = 50  # Hz
STATE_RATES = (100, 500)  # Hz


def run():
    rows = [row for rate in STATE_RATES for row in _measure(rate)]
    return page.table(["share of a core", "the node", "the bare listener", "ratio"], rows)


def _measure(state_rate):
    with Cell(DEMO, sim={"state_rate": float(state_rate)}) as cell:
        listener = cell.start("bench.bare_listener", {}, cwd=PROJECT)
        poses = _circle_from(cell.pose)
        cell.publish("target_pose", poses[0])
        cell.spin(3.0)
        processes = [psutil.Process(process.pid) for process in (cell.ik, listener)]
        assert cell.statuses[-1].state == MotionState.IDLE
        at_rest = _shares(processes, lambda: cell.spin(SECONDS))
        in_stream = _shares(processes, lambda: _stream(cell, poses))
        assert cell.statuses[-1].state == MotionState.FOLLOWING, cell.statuses[-1].message
    cases = {"at rest": at_rest, f"in a stream at {STREAM_RATE} Hz": in_stream}
    return [
        [f"{case}, states at {state_rate} Hz", f"{ours:.1%}", f"{bare:.1%}", f"{ours / bare:.2f}×"]
        for case, (ours, bare) in cases.items()
    ]


def _circle_from(start):
    pose_at = circle(start, speed=0.1)
    return [stamped(pose_at(step / STREAM_RATE)) for step in range(SECONDS * STREAM_RATE)]


def _stream(cell, poses):
    began = time.monotonic()
    for step, pose in enumerate(poses):
        cell.spin(began + step / STREAM_RATE - time.monotonic())
        cell.publish("target_pose", pose)


def _shares(processes, work):
    """The share of one core that each process takes, with all its threads, during the work."""

    def seconds():
        return np.array([sum(process.cpu_times()[:2]) for process in processes])

    began = time.monotonic()
    before = seconds()
    work()
    return (seconds() - before) / (time.monotonic() - began)
