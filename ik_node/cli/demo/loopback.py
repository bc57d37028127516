"""The environment that keeps a demo's nodes away from those of a real arm."""

import os
import random
import shlex
import socket
from contextlib import ExitStack

from ik_node.errors import IKError

# Above 101, a domain's ports are in Linux's ephemeral port range.
_DOMAINS = range(30, 102)
# Each of these can make DDS contact other hosts, whatever the discovery range.
_DISCOVERY_VARIABLES = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_STATIC_PEERS",
)


def loopback_variables() -> dict[str, str]:
    humble = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **humble}


def isolate(stack: ExitStack) -> list[str]:
    """Move this process and its later children to a free domain on loopback, held by `stack`.

    Returns the commands that put a shell there too.
    """
    variables = {"ROS_DOMAIN_ID": str(_claim_domain(stack)), **loopback_variables()}
    removed = [name for name in _DISCOVERY_VARIABLES if os.environ.pop(name, None)]
    os.environ.update(variables)
    exports = [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]
    return [*(f"unset {name}" for name in removed), *exports]


def _claim_domain(stack: ExitStack) -> int:
    """Reserve a ROS domain in which no node runs on this machine.

    A domain's first node binds this UDP port. Holding the TCP port of the same number keeps two
    demos that start together from choosing the same domain.
    """
    for domain in random.sample(_DOMAINS, len(_DOMAINS)):
        address, claim = ("127.0.0.1", 7410 + 250 * domain), socket.socket()
        try:
            claim.bind(address)
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind(address)
        except OSError:
            claim.close()
        else:
            stack.enter_context(claim)
            return domain
    raise IKError("found no free ROS domain on 127.0.0.1")
