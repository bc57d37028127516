"""The client's own ROS node, and the thread that spins it.

No callback runs on a caller's thread. So any thread may use the client, even from one of its own
ROS callbacks, and a KeyboardInterrupt never strikes inside the executor.
"""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import rclpy
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import SubscriptionEventCallbacks
from rclpy.utilities import get_default_context

from ik_node.client.services import SERVICES
from ik_node.pip_install import safe_discovery

TICK_PERIOD = 0.1  # s
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_SERVICE_QOS = QoSProfile(depth=100)
_CLOSE_TIMEOUT = 5.0  # s


@dataclass(frozen=True)
class Subscription:
    """A topic to read. While `is_wanted` is false, its messages stay in the queue of DDS."""

    message_type: type
    topic: str
    callback: Callable[[Any], object]
    qos: QoSProfile
    raw: bool = False
    is_wanted: Callable[[], bool] = lambda: True


def best_effort(depth: int = 1) -> QoSProfile:
    """A profile that matches both reliable and best-effort publishers."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def program_domain() -> int | None:
    """The ROS domain of the program's `rclpy.init`, or None if its ROS is not running."""
    context = get_default_context()
    return context.get_domain_id() if context.ok() else None


class RosNode:
    """A node in a ROS context of its own, with a client for each of `SERVICES`.

    On SIGINT or SIGTERM, rclpy's handler shuts down every context of the process. Requests can
    still be sent then, but nothing is received. So the node is created again, in a new context,
    and `generation` counts how often that has happened.

    All callbacks run on the node's thread, and hold `lock`.

    Args:
        prefix: What precedes the names of all topics and services.
        domain: The ROS domain. With None, it is `ROS_DOMAIN_ID`.
        on_tick: Called every `TICK_PERIOD`.
        on_shutdown: Called when the context has been shut down, before the node is replaced.
        after_callback: Called after every callback.
    """

    def __init__(
        self,
        prefix: str,
        domain: int | None,
        on_tick: Callable[[], None],
        on_shutdown: Callable[[], None],
        after_callback: Callable[[], None],
    ) -> None:
        self.lock = threading.RLock()
        self.generation = 0
        self.closed = False
        self._prefix = prefix
        self._on_tick = on_tick
        self._on_shutdown = on_shutdown
        self._after_callback = after_callback
        self._subscriptions: list[Subscription] = []
        self._services = dict(SERVICES)
        self._cycles = 0
        self._cycles_wanted = 0
        self._open(domain)
        self.domain: int = self._context.get_domain_id()
        self._thread = threading.Thread(target=self._spin, name="ik_client", daemon=True)
        self._thread.start()

    @property
    def is_up(self) -> bool:
        """Whether the context is running, so that messages are received."""
        return bool(self._context.ok())

    def close(self) -> None:
        with self.lock:
            if self.closed:
                return
            self.closed = True
            self._wake.trigger()
        if threading.current_thread() is not self._thread:  # a finalizer may run on any thread
            self._thread.join(_CLOSE_TIMEOUT)

    def full_name(self, topic: str) -> str:
        """The topic's absolute name, after remapping."""
        with self.lock:
            return str(self._node.resolve_topic_name(self._prefixed(topic)))

    def subscribe(self, subscription: Subscription) -> None:
        with self.lock:
            self._subscriptions.append(subscription)
            self._create_subscription(subscription)

    def create_publisher(self, message_type: type, topic: str, qos: QoSProfile | int = 1) -> Any:
        """Create a publisher. It is not replaced after a shutdown, which must end all streams."""
        with self.lock:
            return self._node.create_publisher(message_type, self._prefix + topic, qos)

    def send(self, service: str, request: Any, on_response: Callable[[Any], object]) -> None:
        with self.lock:
            future = self._clients[service].call_async(request)
            future.add_done_callback(lambda done: self._run(on_response, done.result()))

    def add_service(self, name: str, kind: Any) -> None:
        """Make another node's service known to `send`, unless it is known already."""
        with self.lock:
            if self._services.get(name) is not kind:
                self._services[name] = kind
                self._clients[name] = self._create_client(name)

    def services(self) -> list[tuple[str, list[str]]]:
        """The full names and the types of all services that have been discovered."""
        with self.lock, self._ignoring_shutdown():
            return list(self._node.get_service_names_and_types())
        return []

    def services_are_ready(self, names: Iterable[str] = SERVICES) -> bool:
        with self.lock, self._ignoring_shutdown():
            return all(self._clients[name].service_is_ready() for name in names)
        return False

    def publisher_ids(self, full_name: str) -> set[bytes]:
        """The identities of a topic's publishers, or none while the context is shut down."""
        with self.lock, self._ignoring_shutdown():
            publishers = self._node.get_publishers_info_by_topic(full_name)
            return {bytes(publisher.endpoint_gid) for publisher in publishers}
        return set()

    def drain(self, depth: int) -> Callable[[], bool]:
        """Deliver up to `depth` queued messages of each wanted subscription.

        The executor takes one message from each subscription in a cycle, so this runs enough
        cycles. Two more allow for the cycle that is under way, and for the order within the last.

        Returns:
            A function that says whether this is done.
        """
        with self.lock:
            last_cycle = self._cycles + depth + 2
            self._cycles_wanted = max(self._cycles_wanted, last_cycle)
            self._wake.trigger()
        return lambda: self._cycles >= last_cycle

    def _open(self, domain: int | None) -> None:
        context = rclpy.Context()
        with safe_discovery():
            context.init(initialize_logging=False, domain_id=domain)
        name = f"ik_client_{uuid.uuid4().hex[:8]}"
        self._node = Node(
            name,
            context=context,
            cli_args=["--ros-args", "-r", f"__node:={name}"],  # overrides the program's own name
            parameter_overrides=[Parameter("use_sim_time", value=False)],
            start_parameter_services=False,
            enable_rosout=False,
        )
        self._clients = {name: self._create_client(name) for name in self._services}
        for subscription in self._subscriptions:
            self._create_subscription(subscription)
        steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._node.create_timer(TICK_PERIOD, partial(self._run, self._on_tick), clock=steady_clock)
        self._wake = self._node.create_guard_condition(partial(self._run, self._count_cycle))
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self._node)
        self._context = context

    def _prefixed(self, name: str) -> str:
        return name if name.startswith("/") else self._prefix + name

    def _create_client(self, name: str) -> Any:
        kind = self._services[name]
        return self._node.create_client(kind, self._prefixed(name), qos_profile=_SERVICE_QOS)

    def _create_subscription(self, subscription: Subscription) -> None:
        self._node.create_subscription(
            subscription.message_type,
            self._prefix + subscription.topic,
            lambda message: self._run(subscription.callback, message),
            subscription.qos,
            callback_group=_WhileWanted(subscription.is_wanted),
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=subscription.raw,
        )

    def _run(self, callback: Callable[..., object], *arguments: Any) -> None:
        with self.lock:
            if not self.closed:
                callback(*arguments)
                self._after_callback()

    def _count_cycle(self) -> None:
        self._cycles += 1
        if self._cycles < self._cycles_wanted:
            self._wake.trigger()

    def _spin(self) -> None:
        while not self.closed:
            try:
                if self.is_up:
                    with self._ignoring_shutdown():
                        self._executor.spin_once()
                else:
                    self._run(self._reopen)
            except Exception:  # goals are supervised on this thread, so it must go on
                logging.getLogger(__name__).exception("internal error in the client of ik_node")
                time.sleep(TICK_PERIOD)
        with self.lock:
            _destroy(self._executor, self._node)

    def _reopen(self) -> None:
        self._on_shutdown()
        old_executor = self._executor
        old_node = self._node
        self._open(self.domain)
        self.generation += 1
        self._wake.trigger()  # continues a `drain`
        _destroy(old_executor, old_node)

    @contextmanager
    def _ignoring_shutdown(self) -> Iterator[None]:
        """Suppress the errors of a context that is shut down. Their types are private to rclpy."""
        try:
            yield
        except Exception:
            if self.is_up:
                raise


class _WhileWanted(ReentrantCallbackGroup):
    def __init__(self, is_wanted: Callable[[], bool]) -> None:
        super().__init__()
        self._is_wanted = is_wanted

    def can_execute(self, entity: object) -> bool:
        return self._is_wanted()


def _destroy(executor: SingleThreadedExecutor, node: Node) -> None:
    context = node.context
    node.destroy_node()
    executor.shutdown()
    context.try_shutdown()
    context.destroy()
