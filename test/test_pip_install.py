"""What keeps the pip install's Jazzy nodes away from the nodes of other releases."""

import os
import subprocess
import sys

import pytest

from ik_node import pip_install
from ik_node.dependencies import DependencyError
from support.robots import PROJECT

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"


@pytest.mark.parametrize(
    "program",
    [["-m", "ik_node"], [PROJECT / "scripts/ik", "demo"], ["-c", "import ik_node.client"]],
    ids=["node", "demo", "client"],
)
def test_nothing_starts_where_another_release_is_sourced(program):
    outcome = subprocess.run(
        [sys.executable, *program],
        env=os.environ | {"ROS_DISTRO": "humble", RANGE: "LOCALHOST"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    message = outcome.stderr.splitlines()[-1]
    assert outcome.returncode != 0
    assert "humble is sourced" in message and "colcon" in message


def test_discovery_stays_on_this_machine_until_the_user_chooses_a_range(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "7")
    monkeypatch.delenv(RANGE, raising=False)
    with pip_install.safe_discovery():
        assert os.environ[RANGE] == "LOCALHOST"
    assert RANGE not in os.environ

    monkeypatch.setenv(RANGE, "SUBNET")
    with pip_install.safe_discovery():
        assert os.environ[RANGE] == "SUBNET"


def test_on_a_machine_with_humble_the_user_must_choose_a_domain(monkeypatch, tmp_path):
    monkeypatch.setattr(pip_install, "_HUMBLE", tmp_path)
    monkeypatch.delenv("ROS_DOMAIN_ID", raising=False)
    with pytest.raises(DependencyError, match="ROS_DOMAIN_ID"), pip_install.safe_discovery():
        pass


def test_a_colcon_build_keeps_the_defaults_of_its_own_release(monkeypatch, tmp_path):
    monkeypatch.setattr(pip_install, "is_colcon_build", lambda: True)
    monkeypatch.setattr(pip_install, "_HUMBLE", tmp_path)
    monkeypatch.setenv("ROS_DISTRO", "humble")
    monkeypatch.delenv("ROS_DOMAIN_ID", raising=False)
    monkeypatch.delenv(RANGE, raising=False)
    pip_install.check_sourced_release()
    with pip_install.safe_discovery():
        assert RANGE not in os.environ
