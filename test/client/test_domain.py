"""Which ROS domain a client joins, where `rclpy.init` and the environment name different ones."""

import os
from contextlib import ExitStack
from unittest.mock import patch

import pytest

from ik_node.cli.demo.loopback import isolate
from ik_node.client import Arm, NodeTimeout
from ik_node.view.session import Session
from support.ros import Client


@pytest.fixture
def program():
    """A running node, after which the environment has been moved to a domain of a demo."""
    with Client() as client, patch.dict(os.environ), ExitStack() as stack:
        isolate(stack)
        yield client


def test_the_demo_and_the_view_stay_in_their_own_domain(program):
    with Session([]) as session:
        assert session.connection.node.domain == int(os.environ["ROS_DOMAIN_ID"])


def test_an_arm_joins_the_domain_of_its_program(program):
    domain = program.node.context.get_domain_id()
    with pytest.raises(NodeTimeout, match=f"in ROS domain {domain} "):
        Arm(program.namespace, timeout=0.1)
