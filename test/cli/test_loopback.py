"""The isolation of the demos, and the lines that they print for a second terminal."""

import os
import socket
import subprocess
from contextlib import ExitStack
from unittest import mock

import pytest

from ik_node import IKError
from ik_node.cli.demo import loopback

# From the manuals of ROS 2, Fast DDS and Cyclone DDS: settings that name other hosts.
PEERS = dict.fromkeys(
    [
        "CYCLONEDDS_URI",
        "FASTDDS_DEFAULT_PROFILES_FILE",
        "FASTDDS_ENVIRONMENT_FILE",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
        "ROS2_EASY_MODE",
        "ROS_DISCOVERY_SERVER",
        "ROS_STATIC_PEERS",
    ],
    "127.0.0.1",
)


def isolated(**variables):
    """The environment of a demo that starts with those variables, and the lines that it prints."""
    with mock.patch.dict(os.environ, variables, clear=True), ExitStack() as stack:
        lines = loopback.isolate(stack)
        return dict(os.environ), lines


@pytest.mark.parametrize("release", ["humble", "jazzy", "kilted", "lyrical"])
def test_the_demo_stays_on_loopback_in_a_domain_of_its_own(release):
    demo, _ = isolated(ROS_DISTRO=release, ROS_DOMAIN_ID="0", **PEERS)
    assert not PEERS.keys() & demo.keys()
    assert demo["ROS_DOMAIN_ID"] != "0"
    assert demo["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert demo.get("ROS_LOCALHOST_ONLY") == ("1" if release == "humble" else None)


@pytest.mark.parametrize("middleware", [{}, {"RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}])
def test_the_lines_give_a_second_terminal_the_same_settings_whatever_it_had(middleware):
    demo, lines = isolated(ROS_DISTRO="humble", **middleware)
    before = PEERS | {
        "ROS_DISTRO": "humble",
        "ROS_DOMAIN_ID": "0",
        "ROS_LOCALHOST_ONLY": "0",
        "RMW_IMPLEMENTATION": "rmw_zenoh_cpp",
    }
    script = "\n".join([*lines, "/usr/bin/env"])
    output = subprocess.check_output(["/bin/sh", "-c", script], env=before, text=True)
    after = dict(line.split("=", 1) for line in output.splitlines())
    assert {name: after[name] for name in after if name in before | demo} == demo


def test_a_middleware_that_ignores_the_discovery_range_is_refused():
    with pytest.raises(IKError, match="unset RMW_IMPLEMENTATION"):
        isolated(RMW_IMPLEMENTATION="rmw_zenoh_cpp")


@pytest.mark.parametrize("port", [9900, 9910])  # of domain 10, by the RTPS specification
def test_a_domain_with_a_node_is_not_chosen(monkeypatch, port):
    monkeypatch.setattr(loopback, "_DOMAINS", [10])
    assert isolated()[0]["ROS_DOMAIN_ID"] == "10"
    with socket.socket(type=socket.SOCK_DGRAM) as node:
        node.bind(("127.0.0.1", port))
        with pytest.raises(IKError, match="all in use"):
            isolated()
