"""The exceptions that the client raises for a motion."""

from collections.abc import Iterable

from ik_node.cause import Cause
from ik_node.errors import RequestError
from ik_node.status import Status


class MotionError(Exception):
    """A motion was refused, or did not arrive.

    Attributes:
        status: The kind of failure.
        message: The reason, for people. Programs should read the other attributes.
        failed_waypoint: The index of the waypoint at which a path failed, or None.
        bodies: The links and obstacles that would touch, if that is the cause.
        failed_joint: The joint that is the cause, or None.
        progress: How far the move got, from 0 to 1. It is 0 if the move was refused, and None if
            the node has not said.
        waypoint: The index of the waypoint that a path was heading for when it ended, or None.
    """

    def __init__(
        self,
        status: Status,
        message: str,
        failed_waypoint: int | None = None,
        bodies: Iterable[str] = (),
        failed_joint: str | None = None,
        progress: float | None = None,
        waypoint: int | None = None,
    ) -> None:
        self.status = status
        self.message = message
        self.failed_waypoint = failed_waypoint
        self.bodies = tuple(bodies)
        self.failed_joint = failed_joint
        self.progress = progress
        self.waypoint = waypoint
        self.args = (status, message)  # for pickle, which restores the other attributes itself

    def __str__(self) -> str:
        return f"{self.status.name}: {self.message}"


class NodeTimeout(MotionError):
    """The node is absent, has fallen silent or was restarted. The status is `NOT_READY`."""


class NodeRestarted(NodeTimeout):
    """The node that a request was sent to has been replaced by another."""


class InvalidMotion(MotionError, RequestError):
    """A motion had a bad argument that only the node could check, such as a misspelt frame."""

    @property
    def cause(self) -> Cause:  # type: ignore[override]
        return Cause(waypoint=self.failed_waypoint, bodies=self.bodies, joint=self.failed_joint)


def node_timeout(message: str) -> NodeTimeout:
    return NodeTimeout(Status.NOT_READY, message)


def node_restarted(node: str) -> NodeRestarted:
    return NodeRestarted(Status.NOT_READY, f"{node} was restarted, or a second one has started")
