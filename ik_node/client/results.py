"""What the client returns and raises."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.ros.convert.messages import seconds_of
from ik_node.status import UNCHECKED_NOTE, Status

_BAD_INPUT = (Status.INVALID_REQUEST, Status.UNKNOWN_FRAME)


class MotionError(Exception):
    """A motion was refused, or did not arrive. On a path, `failed_waypoint` may say where."""

    def __init__(self, status: Status, message: str, failed_waypoint: int | None = None) -> None:
        super().__init__(status, message, failed_waypoint)
        self.status, self.message, self.failed_waypoint = status, message, failed_waypoint

    def __str__(self) -> str:
        return f"{self.status.name}: {self.message}"


class NodeTimeout(MotionError):
    """The node is absent, has fallen silent or was restarted. The status is `NOT_READY`."""


class NodeRestarted(NodeTimeout):
    """Another node answers than the one that a request was sent to."""

    @classmethod
    def of(cls, node: str) -> "NodeRestarted":
        return cls(Status.NOT_READY, f"{node} was restarted, or a second one has started")


class InvalidMotion(MotionError, RequestError):
    """A bad argument that only the node could tell, such as a misspelt frame."""


def no_answer(message: str) -> NodeTimeout:
    return NodeTimeout(Status.NOT_READY, message)


def error_of(answer: Any) -> MotionError:
    kind = InvalidMotion if answer.status in _BAD_INPUT else MotionError
    return kind(Status(answer.status), answer.message, _failed_waypoint(answer))


def check_valid(answer: Any) -> None:
    """For a request that moves nothing, and whose other failures are results."""
    if answer.status in _BAD_INPUT:
        raise RequestError(answer.message)


def _failed_waypoint(answer: Any) -> int | None:
    index: int = getattr(answer, "failed_waypoint", -1)
    return None if index < 0 else index


@dataclass(frozen=True)
class _Outcome:
    status: Status
    message: str

    @property
    def success(self) -> bool:
        return self.status is Status.OK


@dataclass(frozen=True)
class MotionResult(_Outcome):
    """How near the measured tool came. Only with `allow_approximate` can it be no success."""

    position_error: float  # m
    orientation_error: float  # rad


@dataclass(frozen=True)
class JointSolution(_Outcome):
    """Joint values that reach the target, or else the closest ones found and the reason."""

    joint_positions: dict[str, float]
    position_error: float  # m
    orientation_error: float  # rad


@dataclass(frozen=True, eq=False)
class PlannedPath(_Outcome):
    """A path as the node would run it: a row of `q` for each of `times`, in seconds."""

    fraction: float  # of the path that could be planned
    failed_waypoint: int | None
    joint_names: tuple[str, ...]
    times: Array
    q: Array
    waypoint_times: Array

    @property
    def duration(self) -> float:
        return float(self.times.max(initial=0.0))


def motion_result(answer: Any) -> MotionResult:
    errors = answer.position_error, answer.orientation_error
    return MotionResult(Status(answer.status), answer.message, *errors)


def joint_solution(answer: Any, position_error: float, orientation_error: float) -> JointSolution:
    check_valid(answer)
    positions = dict(zip(answer.solution.name, answer.solution.position, strict=True))
    errors = position_error, orientation_error
    return JointSolution(Status(answer.status), answer.message, positions, *errors)


def batch_solutions(answer: Any) -> list[JointSolution]:
    """The node gives no message for each target, so each has its status in words."""
    check_valid(answer)
    if not answer.success:
        raise error_of(answer)
    names, solutions = answer.joint_names, []
    solved = "solved" + (UNCHECKED_NOTE if answer.message.endswith(UNCHECKED_NOTE) else "")
    rows = np.reshape(answer.positions, (-1, len(names))).tolist()
    columns = map(Status, answer.statuses), rows, answer.position_errors, answer.orientation_errors
    for status, row, metres, radians in zip(*columns, strict=True):
        message = solved if status is Status.OK else status.name.lower().replace("_", " ")
        positions = dict(zip(names, row, strict=True))
        solutions.append(JointSolution(status, message, positions, metres, radians))
    return solutions


def planned_path(answer: Any) -> PlannedPath:
    check_valid(answer)
    names, points = tuple(answer.trajectory.joint_names), answer.trajectory.points
    return PlannedPath(
        Status(answer.status),
        answer.message,
        answer.fraction,
        _failed_waypoint(answer),
        names,
        np.array([seconds_of(point.time_from_start) for point in points]),
        np.array([point.positions for point in points]).reshape(len(points), len(names)),
        np.array(answer.waypoint_times),
    )
