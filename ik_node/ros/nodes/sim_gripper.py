"""The action of the simulated gripper."""

import asyncio
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.node import Node

from ik_node.ros.convert.gripper_actions import GripperAction, GripperState
from ik_node.ros.runtime.action import ActionServer, Execution, GoalHandle
from ik_node.ros.runtime.entities import full_topic_name
from ik_node.sim.gripper import GoalEnd, GripperBehaviour, SimulatedGripper

_CYCLE = 0.01  # s


class SimGripperAction:
    """Serves `gripper_action`. `settings` gives the node's present parameters."""

    def __init__(
        self, node: Node, gripper: SimulatedGripper, settings: Callable[[], GripperBehaviour]
    ) -> None:
        self._gripper = gripper
        self._settings = settings
        self._messages = GripperAction(settings().gripper_type)
        self._active: GoalHandle | None = None
        name = full_topic_name(node, settings().gripper_action)
        ActionServer(node, self._messages.type, name, self)

    def digest(self, goal: Any) -> float | None:
        return self._messages.target_of(goal)

    def accept(self, digested: float | None) -> Execution | None:
        if digested is None or not math.isfinite(digested):
            return None
        return partial(self._run, digested)

    async def _run(self, target: float, handle: GoalHandle) -> tuple[bool, Any]:
        gripper = self._gripper
        if self._active:  # a new goal cancels the old one
            self._active.status.status = GoalStatus.STATUS_CANCELING
        self._active = handle
        gripper.start(target)
        end = None
        while not (end or handle.is_cancel_requested):
            await asyncio.sleep(_CYCLE)
            end = None if handle.is_cancel_requested else gripper.goal_end(self._settings())
        if self._active is handle:
            self._active = None
            if end is None:
                gripper.hold()
        if end is None:
            return False, self._messages.result(GripperState())
        reached = end is GoalEnd.REACHED
        state = GripperState(gripper.position, stalled=not reached, reached_goal=reached)
        return reached or self._settings().gripper_allow_stalling, self._messages.result(state)
