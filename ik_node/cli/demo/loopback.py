"""Isolation of a demo from any real arm: a ROS domain of its own, on this machine only."""

import os
import random
import shlex
import socket
from contextlib import ExitStack

from ik_node.errors import IKError

# Above 101, a domain's ports are in Linux's ephemeral port range.
_DOMAINS = range(30, 102)
# Each of these can make DDS contact other hosts, whatever the discovery range is.
_DISCOVERY_VARIABLES = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_ENVIRONMENT_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "NDDS_DISCOVERY_PEERS",
    "ROS2_EASY_MODE",
    "ROS_DISCOVERY_SERVER",
    "ROS_STATIC_PEERS",
)


def isolate(stack: ExitStack, domain: int | None = None) -> list[str]:
    """Keep this process, and the children that it starts later, on loopback and in one domain.

    Args:
        stack: Holds the reservation of the domain until it is closed.
        domain: The ROS domain to use. By default, one that no node on this machine uses.

    Returns:
        The shell commands that isolate another terminal in the same way. They assume nothing about
        the variables that it has.

    Raises:
        IKError: If the middleware cannot be kept on loopback, or no domain is free.
    """
    middleware = os.environ.get("RMW_IMPLEMENTATION", "")
    if "zenoh" in middleware:
        # It ignores the discovery range. ROS has loaded it by now, so we cannot choose another.
        raise IKError(
            f"the demo cannot keep {middleware} on this machine; "
            "run `unset RMW_IMPLEMENTATION` and start it again"
        )

    exported = {
        "ROS_DOMAIN_ID": str(_reserve_domain(stack) if domain is None else domain),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "SKIP_DEFAULT_XML_FILE": "1",  # or Fast DDS reads a profile from the working directory
    }
    if os.environ.get("ROS_DISTRO") == "humble":
        # Humble has no discovery range. Later releases warn of this variable, or ignore it.
        exported["ROS_LOCALHOST_ONLY"] = "1"
    removed = list(_DISCOVERY_VARIABLES)
    if middleware:
        exported["RMW_IMPLEMENTATION"] = middleware
    else:
        removed.append("RMW_IMPLEMENTATION")

    for name in removed:
        os.environ.pop(name, None)
    os.environ.update(exported)
    assignments = [f"{name}={shlex.quote(value)}" for name, value in exported.items()]
    return [f"unset {' '.join(removed)}", f"export {' '.join(assignments)}"]


def _reserve_domain(stack: ExitStack) -> int:
    """Find a ROS domain in which no node runs on this machine, and reserve it.

    A DDS node binds its domain's multicast discovery port, the first unicast one, or both. Holding
    the TCP port of the same number keeps two demos that start together from choosing one domain.
    """
    for domain in random.sample(_DOMAINS, len(_DOMAINS)):
        multicast_port = 7400 + 250 * domain
        unicast_port = multicast_port + 10
        reservation = socket.socket()
        try:
            reservation.bind(("127.0.0.1", unicast_port))
            for port in (multicast_port, unicast_port):
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            reservation.close()
        else:
            stack.enter_context(reservation)
            return domain
    raise IKError(
        f"the ROS domains {_DOMAINS[0]} to {_DOMAINS[-1]} are all in use on this machine; "
        "stop another demo and try again"
    )
