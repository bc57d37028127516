"""Calls to the node's services, and whether the node is still there.

Nothing here uses an executor: the calling thread polls for its answer. So any thread may call, from
a callback too, and a cancel still goes out once rclpy's signal handler has shut all contexts down.
"""

import math
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import rclpy
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.utilities import get_default_context
from rclpy.validate_topic_name import validate_topic_name

from ik_node.client.results import NodeRestarted, no_answer
from ik_node.errors import RequestError
from ik_node.msg import MotionState
from ik_node.pip_install import LOCAL_DISCOVERY_NOTE, discovery_is_limited, safe_discovery
from ik_node.ros.runtime.entities import REQUESTS, PolledSubscription, best_effort

T = TypeVar("T")

_FIRST_PAUSE, _LONGEST_PAUSE = 1e-4, 0.005  # s between polls
_RECENT = 0.25  # s; the node's status comes at 20 Hz
_LATEST = best_effort(1)


class Connection:
    """A context and a node of its own. `services` are the types of all that will be called."""

    def __init__(self, namespace: str, timeout: float, services: Mapping[str, type]) -> None:
        self.timeout, self._prefix = timeout, namespace and namespace.rstrip("/") + "/"
        try:
            validate_topic_name(f"{self._prefix}ik_node")
        except InvalidTopicNameException:
            raise RequestError(f"{namespace!r:.80} is no valid namespace") from None
        self.lock, self._closed = threading.RLock(), False
        self._context, program = rclpy.Context(), get_default_context()
        domain = program.get_domain_id() if program.ok() else None
        with safe_discovery():
            self._context.init(initialize_logging=False, domain_id=domain)
        name = f"ik_client_{uuid.uuid4().hex[:8]}"
        self._node = Node(
            name,
            context=self._context,
            cli_args=["--ros-args", "-r", f"__node:={name}"],  # or the program's name would win
            start_parameter_services=False,
            enable_rosout=False,
        )
        self._clients = {
            name: self._node.create_client(kind, self._prefix + name, qos_profile=REQUESTS)
            for name, kind in services.items()
        }
        self._answers: dict[tuple[str, int], Any] = {}
        self._status = self.subscribe(MotionState, "ik_node/status")
        self._heard_at = -math.inf
        self.status: Any = None  # the latest that was read
        self.name = self._status.topic.removesuffix("/status")
        self._place = f"{self.name} in ROS domain {self._context.get_domain_id()}"

    @property
    def shut_down(self) -> bool:
        """As rclpy's handler of SIGINT and SIGTERM leaves it."""
        return not self._context.ok()

    def close(self) -> None:
        with self.lock:
            if not self._closed:
                self._closed = True
                self._node.destroy_node()
                self._context.try_shutdown()
                self._context.destroy()

    def subscribe(
        self, kind: type, topic: str, qos: QoSProfile = _LATEST, raw: bool = False
    ) -> PolledSubscription:
        return PolledSubscription(self._node, kind, self._prefix + topic, qos, raw)

    def wait_for_node(self) -> None:
        """Wait for a fresh status, since a stalled node would obey a request later."""

        def ready() -> bool:
            if time.monotonic() - self._heard_at > _RECENT:
                return False
            return self.shut_down or all(c.service_is_ready() for c in self._clients.values())

        with self.lock:
            self._check_open()
            self._status.take()  # of unknown age
        problem = f"found no node {self._place}"
        advice = "is it running? Its first start is slow" if self.status is None else "it is gone"
        if self.status is None and discovery_is_limited():
            advice += f"; {LOCAL_DISCOVERY_NOTE}"
        self.poll(ready, self.timeout, problem, advice)

    def next_status(self) -> Any:
        """Wait for a status that is newer than this call."""
        with self.lock:
            self._check_open()
            self._status.take()
            old = self.status
        self.poll(lambda: self.status is not old, self.timeout, f"no status from {self._place}")
        return self.status

    def request(self, service: str, request: Any, work: float = 0.0) -> Any:
        """Call a service that may be busy for `work` seconds."""
        self.wait_for_node()
        return self.call(service, request, work)

    def call(self, service: str, request: Any, work: float = 0.0) -> Any:
        return self.answer(service, self.send(service, request), work)

    def send(self, service: str, request: Any) -> int:
        """Returns the number by which to wait for the answer."""
        with self.lock:
            self._check_open()
            return int(self._clients[service].handle.send_request(request))

    def answer(
        self, service: str, number: int, work: float, check: Callable[[], None] = lambda: None
    ) -> Any:
        """Wait for the answer to the request with that number, or until `check` raises."""
        nodes = self._nodes()

        def answered() -> Any:
            client = self._clients[service]
            while (taken := client.handle.take_response(client.srv_type.Response))[0]:
                self._answers[service, taken[0].request_id.sequence_number] = taken[1]
            if (answer := self._answers.pop((service, number), None)) is None:
                check()
                if nodes and self._nodes() - nodes:  # the new one never heard the request
                    raise NodeRestarted.of(self._place)
            return answer

        return self.poll(answered, self.timeout + work, f"no answer to {service} at {self._place}")

    def poll(
        self, ready: Callable[[], T | None], patience: float, problem: str, advice: str = ""
    ) -> T:
        """Call `ready` until it gives a true value, and return that.

        Raises NodeTimeout after `patience` seconds, or if the node falls silent.
        """
        began, pause = time.monotonic(), _FIRST_PAUSE
        while True:
            with self.lock:
                self._check_open()
                now = time.monotonic()
                if taken := self._status.take():
                    self.status, self._heard_at = taken[0], now
                if value := ready():
                    return value
            if now - began > patience:
                raise no_answer(f"{problem} within {patience:g} s{advice and '; ' + advice}")
            if now - max(began, self._heard_at) > self.timeout:
                raise no_answer(f"{self._place} has been silent for {self.timeout:g} s")
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)

    def queued(self, subscription: PolledSubscription) -> list[Any]:
        """The messages that have come since it was last read."""
        with self.lock:
            self._check_open()
            return [message for message, _ in iter(subscription.take, None)]

    def _nodes(self) -> set[bytes]:
        """The identities of the nodes that publish the status."""
        with self.lock:
            if self.shut_down:
                return set()
            return {bytes(each.endpoint_gid) for each in self._status.publishers()}

    def _check_open(self) -> None:
        if self._closed:
            raise RequestError("this Arm is closed")
