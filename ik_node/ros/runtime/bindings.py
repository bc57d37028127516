"""All the private names of rclpy that we use.

rclpy's public interface reads a message only inside its executor. That wakes up for every message,
and deserializes a request of any size while a stop has to wait. So we call its bindings directly.
They take no lock, since an entity is destroyed only after its reader and the event loop have ended.
"""

from typing import Any, NamedTuple

from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.service import Service
from rclpy.subscription import Subscription

from ik_node.dependencies import DependencyError

_NEEDED = {
    "WaitSet": ("clear_entities", "add_guard_condition", "add_service", "add_subscription", "wait"),
    "Subscription": ("take_message",),
    "Service": ("service_take_request",),
}
_FOREVER = -1


def check_bindings() -> None:
    """Raise a DependencyError if this release of rclpy lacks a binding that we call."""
    for class_name, methods in _NEEDED.items():
        for method in methods:
            if not hasattr(getattr(rclpy_implementation, class_name, None), method):
                raise _missing(f"_rclpy.{class_name}.{method}")


def parameter_overrides(node: Node) -> dict[str, Any]:
    """The values that the command line and the parameter files give, declared or not."""
    if not hasattr(node, "_parameter_overrides"):
        raise _missing("Node._parameter_overrides")
    return {name: parameter.value for name, parameter in node._parameter_overrides.items()}


def _missing(name: str) -> DependencyError:
    return DependencyError(
        f"this release of rclpy has no {name}, which ik_node needs; upgrade ik_node, or use a "
        "release of ROS that its manual lists"
    )


class TakenMessage(NamedTuple):
    """A message, and two times in nanoseconds on the system clock. A time is 0 if unknown."""

    message: Any
    sent_at: int
    received_at: int


class TakenRequest(NamedTuple):
    request: Any
    header: Any  # for `Service.send_response`
    sequence_number: int  # each client counts its own requests


def take_message(subscription: Subscription) -> TakenMessage | None:
    """Take the oldest message that waits, if there is one."""
    taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if not taken:
        return None
    message, info = taken
    sent_at = info.get("source_timestamp") or 0
    received_at = info.get("received_timestamp") or 0
    return TakenMessage(message, sent_at, received_at)


def take_request(service: Service) -> TakenRequest | None:
    """Take and deserialize the oldest request that waits, if there is one."""
    request, header = service.handle.service_take_request(service.srv_type.Request)
    if header is None:
        return None
    return TakenRequest(request, header, header.request_id.sequence_number)


class Waiter:
    """Blocks one thread until a subscription or a service has something to take."""

    def __init__(self, node: Node, entity: Subscription | Service) -> None:
        self._entity = entity
        self._guard = GuardCondition(None, None, node.context)
        # The sizes are of subscriptions, guard conditions, timers, clients, services and events.
        self._wait_set = rclpy_implementation.WaitSet(1, 1, 0, 0, 1, 0, node.context.handle)

    def wait(self) -> None:
        """Return when there may be something to take, or after `wake`."""
        self._wait_set.clear_entities()
        self._wait_set.add_guard_condition(self._guard.handle)
        if isinstance(self._entity, Service):
            self._wait_set.add_service(self._entity.handle)
        else:
            self._wait_set.add_subscription(self._entity.handle)
        self._wait_set.wait(_FOREVER)

    def wake(self) -> None:
        """End the present wait, or else the next one. Any thread may call this."""
        self._guard.trigger()

    def destroy(self) -> None:
        self._wait_set.destroy_when_not_in_use()
        self._guard.destroy()
