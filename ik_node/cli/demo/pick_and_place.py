"""The demo's pick and place. Its steps never block, so that the view can run it too."""

import math
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ik_node.cli.demo.config import DemoConfig
from ik_node.model.poses import Array, inverse, pose_from_rpy
from ik_node.planning.waypoint import FREE, Waypoint
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.view.sent_goal import SentGoal
from ik_node.view.session import Session

_PART = "part"
_FINGERS = ("left_finger", "right_finger")
_OPEN = {"finger": 0.04}  # m, half of the opening
_CLOSED = {"finger": 0.005}  # the part stops the fingers
_T_PART_GRASP = pose_from_rpy((0, 0, 0.01), (math.pi, 0, 0))

# Of the straight lines above the two locations.
_LIFT = 0.1  # m
_BLEND_RADIUS = 0.03  # m
_SPEED = 0.2  # m/s

_SET_DOWN = 0.005  # m from its destination, within which a loose part has arrived


class _Step(NamedTuple):
    description: str
    start: Callable[[], SentGoal]


class PickAndPlace:
    """Carries the part from one of two locations to the other.

    These are where the parameters put the part, and the mirror image of that across the divider.
    A run that follows an unfinished one has the same destination, and does only what is left.

    Attributes:
        step: The description of the present step.
    """

    def __init__(self, session: Session, config: DemoConfig) -> None:
        self.step = ""
        self._session = session
        self._commands = session.commands
        self._chain = config.arm.chain
        x, y, z = config.node_parameters[f"obstacles.{_PART}.position"]
        self._locations = [pose_from_rpy((x, side * y, z), (0, 0, 0)) for side in (1, -1)]
        self._goal = SentGoal(Status.OK)
        self._destination: Array | None = None  # the part's pose, until a run has succeeded
        self._steps: Iterator[_Step] = iter(())
        self._step_goal = SentGoal(Status.OK)
        self._command_count = 0  # just after our latest command

    @property
    def running(self) -> bool:
        return self._goal.running

    @property
    def failed(self) -> bool:
        return self._goal.failed

    @property
    def is_unfinished(self) -> bool:
        """Whether a run has begun, and none has succeeded since."""
        return self._destination is not None

    @property
    def text(self) -> str:
        """The present step, or how the last run ended."""
        if self.running:
            return f"{self.step.capitalize()}…"
        if self._goal.interrupted:
            return f"Interrupted at the step: {self.step}"
        return self._goal.message

    def start(self) -> SentGoal:
        """Start a run, and return its goal. Call `advance` until that has ended."""
        self.step = "look for the part"
        self._goal = SentGoal()
        self._steps = self._plan()
        self._step_goal = SentGoal(Status.OK)
        self._command_count = self._commands.count
        return self._goal

    def advance(self) -> None:
        """Start the next step, if the present one has ended."""
        if not self.running or self._step_goal.running:
            return
        try:
            if self._step_goal.status is not Status.OK:
                raise Refusal(self._step_goal.status, self._step_goal.message)
            if self._commands.count != self._command_count:  # our next goal would undo a stop
                raise Refusal(Status.PREEMPTED, "interrupted")
            if not self._session.obstacles.shapes:
                return
            step = next(self._steps)
        except Refusal as refusal:
            self._goal.end(refusal.status, f"{self.step}: {refusal}")
        except StopIteration as done:
            self._goal.end(Status.OK, done.value)
        else:
            self.step = step.description
            self._step_goal = step.start()
            self._command_count = self._commands.count

    def _plan(self) -> Generator[_Step, None, str]:
        """Yield each step once the one before has succeeded, and return the final message."""
        commands = self._commands
        part = self._session.obstacles.shapes.get(_PART)
        if part is None:
            raise Refusal(Status.INVALID_REQUEST, f"the scene has no obstacle {_PART!r}")
        is_held = part.link != self._chain.base
        T_part = self._part_in_gripper() if is_held else part.pose
        if self._destination is None:
            self._destination = max(self._locations, key=partial(_distance, T_part))
        T_destination = self._destination
        T_release = T_destination @ _T_PART_GRASP

        yield from self._finger_contact("let the fingers touch the part", allow=True)
        if is_held or _distance(T_part, T_destination) > _SET_DOWN:
            if not is_held:
                approach = _approach(T_part @ _T_PART_GRASP)
                yield _Step("open the gripper", partial(commands.move_joints, _OPEN))
                yield _Step("go to the part", partial(commands.follow_path, approach))
                yield _Step("close the gripper", partial(commands.move_joints, _CLOSED))
                yield _Step("attach the part", partial(commands.attach, _PART))
            carry = self._carry_to(T_release)
            yield _Step("carry it around the divider", partial(commands.follow_path, carry))
            T_part = self._part_in_gripper()
            yield _Step("detach the part", partial(commands.attach, _PART, detach=True))

        yield _Step("open the gripper", partial(commands.move_joints, _OPEN))
        retreat = [Waypoint(_above(self._tool_pose(), T_release), speed=_SPEED)]
        yield _Step("back off", partial(commands.follow_path, retreat))
        yield from self._finger_contact("keep the fingers off the part", allow=False)
        self._destination = None
        error = _distance(T_part, T_destination)
        return f"the part is set down {error * 1e3:.3f} mm from its target"

    def _carry_to(self, T_release: Array) -> list[Waypoint]:
        """Lift the part and go over, unless an interrupted run has come that far."""
        T_tool = self._tool_pose()
        if math.dist(T_tool[:2, 3], T_release[:2, 3]) < _SET_DOWN:
            return [Waypoint(T_release, speed=_SPEED)]
        lift = Waypoint(_above(T_tool, T_release), speed=_SPEED, blend_radius=_BLEND_RADIUS)
        return [lift, *_approach(T_release)]

    def _finger_contact(self, description: str, allow: bool) -> Iterator[_Step]:
        for finger in _FINGERS:
            yield _Step(description, partial(self._commands.allow_contact, finger, _PART, allow))

    def _tool_pose(self) -> Array:
        return self._chain.fk(self._session.joints.of(self._chain.joint_names))

    def _part_in_gripper(self) -> Array:
        return self._tool_pose() @ inverse(_T_PART_GRASP)


def _distance(T_a: Array, T_b: Array) -> float:
    return math.dist(T_a[:3, 3], T_b[:3, 3])


def _approach(T_grasp: Array) -> list[Waypoint]:
    """Go around any obstacles to above the grasp, and then straight down."""
    return [
        Waypoint(_above(T_grasp, T_grasp), FREE, blend_radius=_BLEND_RADIUS),
        Waypoint(T_grasp, speed=_SPEED),
    ]


def _above(T: Array, T_grasp: Array) -> Array:
    """The pose `T`, raised to at least `_LIFT` above the grasp."""
    raised = np.array(T)
    raised[2, 3] = max(T[2, 3], T_grasp[2, 3] + _LIFT)
    return raised
