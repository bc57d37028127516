"""The demo's pick and place, as steps that never block, so that the view runs it too."""

import math
from collections.abc import Callable, Generator, Iterator
from functools import partial

import numpy as np

from ik_node.cli.demo.config import DemoConfig
from ik_node.client.demo_client import DemoClient
from ik_node.client.handle import SentGoal
from ik_node.model.poses import Array, pose_from_rpy
from ik_node.planning.waypoint import FREE, Waypoint
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.view.obstacles import Obstacles

_PART, _FINGERS = "part", ("left_finger", "right_finger")
_OPEN, _CLOSED = {"finger": 0.04}, {"finger": 0.02}  # m, half of the opening
_T_PART_GRASP = pose_from_rpy((0, 0, 0.01), (math.pi, 0, 0))
_LIFT, _BLEND, _SPEED = 0.1, 0.03, 0.2  # m, m and m/s, of the lines above the part's places

_Step = tuple[str, Callable[[], SentGoal]]  # what it does, and how it is started


class PickAndPlace:
    """Carries the part to the further of two places: where the parameters put it, and the mirror
    image of that across the divider. A part that is still held goes on to its place."""

    def __init__(self, client: DemoClient, obstacles: Obstacles, config: DemoConfig) -> None:
        self._client, self._obstacles, self._chain = client, obstacles, config.arm.chain
        x, y, z = config.node_parameters[f"obstacles.{_PART}.position"]
        self._places = [pose_from_rpy((x, side * y, z), (0, 0, 0)) for side in (1, -1)]
        self.step = ""
        self._goal = SentGoal(Status.OK, "Takes the part to the other side of the divider.")
        self._steps: Iterator[_Step] = iter(())
        self._sent, self._commands = SentGoal(Status.OK), 0

    @property
    def running(self) -> bool:
        return self._goal.running

    @property
    def failed(self) -> bool:
        return self._goal.failed

    @property
    def text(self) -> str:
        return f"{self.step.capitalize()}…" if self.running else self._goal.message

    def start(self) -> SentGoal:
        """The goal is that of the whole task. Call `advance` until it has ended."""
        self._goal, self._steps, self.step = SentGoal(), self._plan(), "look for the part"
        self._sent, self._commands = SentGoal(Status.OK), self._client.commands
        return self._goal

    def advance(self) -> None:
        if not self.running or self._sent.running:
            return
        try:
            if self._sent.status is not Status.OK:
                raise Refusal(self._sent.status, self._sent.message)
            if self._client.commands != self._commands:  # our next goal would undo a stop
                raise Refusal(Status.PREEMPTED, "interrupted")
            if not (self._client.scene_ready and self._obstacles.shapes):
                return
            self.step, send = next(self._steps)
        except Refusal as refusal:
            self._goal.status, self._goal.message = refusal.status, f"{self.step}: {refusal}"
        except StopIteration as done:
            self._goal.status, self._goal.message = Status.OK, done.value
        else:
            self._sent, self._commands = send(), self._client.commands

    def _plan(self) -> Generator[_Step, None, str]:
        client, part = self._client, self._obstacles.shapes.get(_PART)
        if part is None:
            raise Refusal(Status.INVALID_REQUEST, f"the scene has no obstacle {_PART!r}")
        held = part.link != self._chain.base
        if not held:
            self._places.sort(key=lambda T: math.dist(T[:3, 3], part.pose[:3, 3]))
        release = self._places[-1] @ _T_PART_GRASP
        yield from self._finger_contact("let the fingers touch the part", True)
        if not held:
            yield "open the gripper", partial(client.send_goal, _OPEN)
            yield "go to the part", partial(client.send_path, _approach(part.pose @ _T_PART_GRASP))
            yield "close the gripper", partial(client.send_goal, _CLOSED)
            yield "attach the part", partial(client.attach, _PART)
        lift = Waypoint(_above(self._tool(), release), speed=_SPEED, blend_radius=_BLEND)
        yield "carry it around the divider", partial(client.send_path, [lift, *_approach(release)])
        error = math.dist(self._tool()[:3, 3], release[:3, 3])
        yield "detach the part", partial(client.attach, _PART, detach=True)
        yield "open the gripper", partial(client.send_goal, _OPEN)
        yield (
            "back off",
            partial(client.send_path, [Waypoint(_above(release, release), speed=_SPEED)]),
        )
        yield from self._finger_contact("keep the fingers off the part", False)
        return f"the part is set down {error * 1e3:.3f} mm from its place"

    def _finger_contact(self, what: str, allow: bool) -> Iterator[_Step]:
        for finger in _FINGERS:
            yield what, partial(self._client.allow_contact, finger, _PART, allow)

    def _tool(self) -> Array:
        return self._chain.fk(self._client.positions(self._chain))


def _approach(grasp: Array) -> list[Waypoint]:
    """Around any obstacles to above the grasp, and then straight down."""
    return [
        Waypoint(_above(grasp, grasp), FREE, blend_radius=_BLEND),
        Waypoint(grasp, speed=_SPEED),
    ]


def _above(pose: Array, grasp: Array) -> Array:
    """The pose, raised until it is clear of the grasp's height."""
    raised = np.array(pose)
    raised[2, 3] = max(pose[2, 3], grasp[2, 3] + _LIFT)
    return raised
