"""A node with the same action twice: as `ours`, and as `rclpys` on rclpy's own server.

A goal's `timeout` is how long it runs, and it succeeds unless its `mode` is "fail".
"""

import asyncio
import threading
import time

import rclpy
from rclpy.action import ActionServer as RclpyActionServer
from rclpy.action import CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import MultiThreadedExecutor
from rclpy.node import Node

from ik_node.action import MoveTo
from ik_node.ros.runtime.action import ActionServer
from ik_node.ros.runtime.spin import run

PERIOD = 0.01


class Ours:
    def digest(self, goal):
        return goal

    def accept(self, goal):
        async def execute(handle):
            end = time.monotonic() + goal.timeout
            while time.monotonic() < end and not handle.is_cancel_requested:
                handle.publish_feedback(MoveTo.Feedback(progress=0.5))
                await asyncio.sleep(PERIOD)
            succeeded = goal.mode != "fail" and not handle.is_cancel_requested
            return succeeded, MoveTo.Result(message=goal.mode)

        return execute


def execute_on_rclpys(handle):
    goal = handle.request
    end = time.monotonic() + goal.timeout
    while time.monotonic() < end and not handle.is_cancel_requested:
        handle.publish_feedback(MoveTo.Feedback(progress=0.5))
        time.sleep(PERIOD)
    if handle.is_cancel_requested:
        handle.canceled()
    elif goal.mode == "fail":
        handle.abort()
    else:
        handle.succeed()
    return MoveTo.Result(message=goal.mode)


class TwoActions(Node):
    def __init__(self):
        super().__init__("two_actions")
        ActionServer(self, MoveTo, "ours", Ours())
        other = rclpy.create_node("rclpys")
        RclpyActionServer(
            other,
            MoveTo,
            "rclpys",
            execute_on_rclpys,
            cancel_callback=lambda handle: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )
        executor = MultiThreadedExecutor(num_threads=8)
        executor.add_node(other)
        threading.Thread(target=executor.spin, daemon=True).start()


if __name__ == "__main__":
    run(TwoActions)
