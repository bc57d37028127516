"""What `Arm` returns, made from the node's responses."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ik_node.binding_limit import BindingLimit
from ik_node.client.errors import InvalidMotion, MotionError
from ik_node.client.obstacle_names import user_name
from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.ros.convert.messages import seconds_of
from ik_node.status import UNCHECKED_NOTE, Status

_BAD_INPUT = (Status.INVALID_REQUEST, Status.UNKNOWN_FRAME)


@dataclass(frozen=True)
class _Result:
    status: Status
    message: str
    bodies: tuple[str, ...] = field(default=(), kw_only=True)
    failed_joint: str | None = field(default=None, kw_only=True)

    @property
    def success(self) -> bool:
        """Whether `status` is `OK`."""
        return self.status is Status.OK


@dataclass(frozen=True)
class MotionResult(_Result):
    """The result of a move. It can lack `success` only with `allow_approximate`.

    Attributes:
        status: `OK`, or why the target was only approached.
        message: The same in words.
        bodies: The links and obstacles that would touch, if that is the cause.
        failed_joint: The joint that is the cause, or None.
        position_error: From the measured tool to the target, in metres.
        orientation_error: The same in radians.
        binding_limit: The limit to raise first for a quicker move, or None if none binds.
    """

    position_error: float
    orientation_error: float
    binding_limit: BindingLimit | None = None


@dataclass(frozen=True)
class JointSolution(_Result):
    """Joint values that reach the target, or else the closest ones found and the reason.

    Attributes:
        status: `OK`, or why there is no solution.
        message: The same in words.
        bodies: The links and obstacles that would touch, if that is the cause. Empty in a batch.
        failed_joint: The joint that is the cause, or None. Always None in a batch.
        joint_positions: By name, in radians or metres.
        position_error: From the tool at these joint values to the target, in metres.
        orientation_error: The same in radians.
        unchecked: Whether collisions went unchecked because the robot's shapes cannot be used.
        base_pose: From `place_base`, the 4×4 pose of the mobile base in the frame that it moves in.
        base_moves: Whether that is not where it stands now.
    """

    joint_positions: dict[str, float]
    position_error: float
    orientation_error: float
    unchecked: bool = False
    base_pose: Array | None = field(default=None, compare=False)
    base_moves: bool = False


@dataclass(frozen=True, eq=False)
class PlannedPath(_Result):
    """A path as the node would run it.

    Attributes:
        status: `OK`, or why the path cannot be followed.
        message: The same in words.
        bodies: The links and obstacles that would touch, if that is the cause.
        failed_joint: The joint that is the cause, or None.
        fraction: The share of the path that could be planned, from 0 to 1.
        failed_waypoint: The index of the waypoint at which it failed, or None.
        joint_names: The columns of `q`.
        times: The N times of the trajectory's points, in seconds.
        q: N×n joint values, a row for each time.
        waypoint_times: When each waypoint is passed, in seconds.
        binding_limit: The limit to raise first for a quicker path, or None if none binds.
    """

    fraction: float
    failed_waypoint: int | None
    joint_names: tuple[str, ...]
    times: Array
    q: Array
    waypoint_times: Array
    binding_limit: BindingLimit | None = None

    @property
    def duration(self) -> float:
        """In seconds. It is 0 for a path that failed."""
        return float(self.times.max(initial=0.0))


def motion_result(result: Any) -> MotionResult:
    return MotionResult(
        **_common_fields(result),
        position_error=result.position_error,
        orientation_error=result.orientation_error,
        binding_limit=_binding_limit_of(result),
    )


def motion_error(result: Any) -> MotionError:
    """The exception for an action's result that is a failure."""
    kind = InvalidMotion if result.status in _BAD_INPUT else MotionError
    return kind(
        **_common_fields(result),
        failed_waypoint=failed_waypoint_of(result),
        progress=result.progress,
        waypoint=getattr(result, "waypoint", None),
    )


def joint_solution(response: Any, position_error: float, orientation_error: float) -> JointSolution:
    _check_request_was_valid(response)
    return JointSolution(
        **_common_fields(response),
        joint_positions=dict(zip(response.solution.name, response.solution.position, strict=True)),
        position_error=position_error,
        orientation_error=orientation_error,
        unchecked=response.unchecked,
    )


def batch_solutions(response: Any) -> list[JointSolution]:
    _check_request_was_valid(response)
    if not response.success:
        raise MotionError(Status(response.status), response.message)
    names = response.joint_names
    rows = np.reshape(response.positions, (-1, len(names))).tolist()
    return [
        JointSolution(
            status=status,
            message=_batch_message(status, response.unchecked),
            joint_positions=dict(zip(names, rows[index], strict=True)),
            position_error=response.position_errors[index],
            orientation_error=response.orientation_errors[index],
            unchecked=response.unchecked,
        )
        for index, status in enumerate(map(Status, response.statuses))
    ]


def planned_path(result: Any) -> PlannedPath:
    _check_request_was_valid(result)
    names = tuple(result.trajectory.joint_names)
    points = result.trajectory.points
    return PlannedPath(
        **_common_fields(result),
        fraction=result.fraction,
        failed_waypoint=failed_waypoint_of(result),
        joint_names=names,
        times=np.array([seconds_of(point.time_from_start) for point in points]),
        q=np.array([point.positions for point in points]).reshape(len(points), len(names)),
        waypoint_times=np.array(result.waypoint_times),
        binding_limit=_binding_limit_of(result),
    )


def failed_waypoint_of(result: Any) -> int | None:
    index: int = getattr(result, "failed_waypoint", -1)  # only a path's result has the field
    return None if index < 0 else index


def _binding_limit_of(result: Any) -> BindingLimit | None:
    if not result.binding_limit:
        return None
    return BindingLimit(result.binding_limit, result.binding_joint or None)


def _common_fields(response: Any) -> dict[str, Any]:
    return {
        "status": Status(response.status),
        "message": response.message,
        "bodies": tuple(map(user_name, response.bodies)),
        "failed_joint": response.failed_joint or None,
    }


def _batch_message(status: Status, unchecked: bool) -> str:
    """The node gives no message for each target of a batch, so put its status in words."""
    if status is not Status.OK:
        return status.name.lower().replace("_", " ")
    return "solved" + UNCHECKED_NOTE if unchecked else "solved"


def _check_request_was_valid(response: Any) -> None:
    """Raise for bad input to a request that moves nothing. Its other failures are results."""
    if response.status in _BAD_INPUT:
        raise RequestError(response.message)
