"""The launch files' arguments and refusals. test_upstream_manual.py runs the manual's lines."""

import json
import os
import sys
from pathlib import Path

import pytest
import yaml
from rcl_interfaces.srv import GetParameters

from support.commands import Command, needs
from support.demo_hands import LEFT
from support.robots import DEMO, PROJECT
from support.ros import Client

pytestmark = needs("ros2launch")


def test_arguments_outrank_the_file_in_a_namespace(tmp_path):
    with Client() as client:
        given = {"tip_link": "hand", "base_link": "turret", "controller_type": "position"}
        sections = {f"{client.namespace}/ik_node": {"ros__parameters": given}}
        (tmp_path / "arm.yaml").write_text(yaml.safe_dump(sections))
        (tmp_path / "my arm.urdf").write_text(DEMO.path.read_text().replace('"tool0"', '"007"'))
        line = (
            f"ros2 launch ik_node ik.launch.py namespace:={client.namespace} params_file:=arm.yaml "
            "'urdf_file:=my arm.urdf' tip_link:=007 controller:=forward use_sim_time:=True"
        )
        with Command(line, tmp_path) as launch:
            launch.wait_for("ready")
            names = ["tip_link", "base_link", "trajectory_topic", "use_sim_time"]
            answer = client.call(
                GetParameters, "ik_node/get_parameters", GetParameters.Request(names=names)
            )
    values = [value.string_value or value.bool_value for value in answer.values]
    assert values == ["007", "turret", "forward/commands", True]


def test_lists_of_tips_and_controllers_stay_text(tmp_path):
    (tmp_path / "robot.urdf").write_text(LEFT.path.read_text().replace('"left_tool"', '"007"'))
    with Client() as client:
        line = (
            f"ros2 launch ik_node ik.launch.py namespace:={client.namespace} urdf_file:=robot.urdf "
            "'tip_links:=007 right_tool' 'controller_names:=on off'"
        )
        with Command(line, tmp_path):
            request = GetParameters.Request(names=["tip_links", "controller_names"])
            answer = client.call(GetParameters, "ik_node/get_parameters", request)
    values = [value.string_array_value for value in answer.values]
    assert values == [["007", "right_tool"], ["on", "off"]]


def test_xacro_arguments_reach_the_node_and_the_simulated_arm(tmp_path):
    text = DEMO.path.read_text().replace('"tool0"', '"$(arg tool)_$(arg side)"')
    (tmp_path / "arm.xacro").write_text(text)
    line = (
        "ros2 launch ik_node demo.launch.py urdf_file:=arm.xacro marker:=false rviz:=false "
        """xacro_arguments:="tool:='my tool' side:=007" """
    )
    with Command(line, tmp_path) as launch:
        launch.wait_for("to 'my tool_007'")
        launch.wait_for("listening on")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("ik.launch.py params_file:=absent.yaml", "no parameter file 'absent.yaml'"),
        ("ik.launch.py marker:=maybe", "'maybe'"),
        ("demo.launch.py tip_link:=tool", "did you mean 'tool0'"),
    ],
)
def test_a_bad_argument_starts_nothing(arguments, cause):
    with Command(f"ros2 launch ik_node {arguments}") as launch:
        assert launch.wait() != 0
        assert cause in launch.output and "process started" not in launch.output


def test_the_demo_tells_rviz_and_the_state_publisher_about_the_arm(tmp_path):
    """Stand-ins record their command lines; neither program is run."""
    for package in ("rviz2", "robot_state_publisher"):
        index = tmp_path / "share/ament_index/resource_index/packages" / package
        program = tmp_path / "lib" / package / package
        for file in (index, program):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.touch(0o755)
        record = f"json.dump(sys.argv, open({str(tmp_path / package)!r}, 'w'))"
        program.write_text(f"#!{sys.executable}\nimport json, sys\n{record}\n")
    prefixes = os.pathsep.join([str(tmp_path), os.environ["AMENT_PREFIX_PATH"]])
    line = "ros2 launch ik_node demo.launch.py namespace:=left base_link:=turret marker:=false"
    kernels = os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")  # compiled already
    variables = {"AMENT_PREFIX_PATH": prefixes, "HOME": str(tmp_path), "XDG_CACHE_HOME": kernels}
    with Command(line, **variables) as launch:
        launch.wait_for("joints from 'turret'")
    rviz, frames = (
        json.loads((tmp_path / p).read_text()) for p in ("rviz2", "robot_state_publisher")
    )

    def after(flag, words):
        return Path(words[words.index(flag) + 1])

    assert "__ns:=/left" in rviz and "__ns:=/left" in frames
    assert after("-f", rviz).name == "turret"
    config = after("-d", rviz)  # which RViz offers to save over
    assert config == tmp_path / ".rviz2/ik_node.rviz"
    assert config.read_text() == (PROJECT / "config/ik.rviz").read_text()
    (section,) = yaml.safe_load(after("--params-file", frames).read_text()).values()
    assert section["ros__parameters"]["robot_description"] == DEMO.path.read_text()

    config.write_text("saved by the user")
    with Command(line, **variables) as launch:
        launch.wait_for("[rviz2-")
    assert config.read_text() == "saved by the user"
