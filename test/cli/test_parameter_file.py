import pytest

from ik_node import IKError
from ik_node.cli.demo.config import DemoConfig
from ik_node.config.parameter_file import read_parameters
from support.robots import DEMO

TWO_ARMS = """
/**:
  ros__parameters: {timeout: 1e-2, obstacles: {table: {shape: box}}}
left:
  ik_node:
    ros__parameters: {tip_link: a}
/right/ik_node:
  ros__parameters: {tip_link: b}
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / "arm.yaml"


def test_a_node_gets_the_sections_that_name_it(file):
    file.write_text(TWO_ARMS)
    shared = {"timeout": 0.01, "obstacles.table.shape": "box"}
    assert read_parameters(file) == shared
    assert read_parameters(file, "left") == shared | {"tip_link": "a"}
    assert read_parameters(file, "/right") == shared | {"tip_link": "b"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "sets nothing"),
        ("tip_link: a", "sets nothing"),
        ("ik_node:\n  ros__parameters: {tip_link: a}", "sets nothing for the node /left/ik_node"),
        ("a: [", "is not YAML"),
        ("a:\n\tb: 1", "is not YAML: line 2, column 1"),
        ("/**:\n  ros__parameters:\n    timeout: !degrees 1", "line 3: cannot read '!degrees 1'"),
        ("/**: &a\n  b: *a", "an alias inside its own anchor"),
    ],
)
def test_a_file_that_the_node_would_ignore_is_refused(file, text, cause):
    file.write_text(text)
    with pytest.raises(IKError, match=cause):
        read_parameters(file, "left")


def test_a_real_arms_file_keeps_its_settings_in_a_demo_but_not_its_controller(file):
    file.write_text(
        "ik_node:\n  ros__parameters:\n    tip_link: hand\n    tool_offset: [0.0, 0.0, -0.12]\n"
        "    velocity_scale: 0.1\n    trajectory_topic: real/commands\n"
        "    controller_type: position\n    use_sim_time: true\n"
        "    controller_names: [real]\n    controllers: {real: {joints: [elbow]}}\n"
    )
    config = DemoConfig.load({"urdf_file": str(DEMO.path)}, str(file))
    parameters = config.node_parameters
    assert config.arm.chain.fk([0] * 5)[:3, 3] == pytest.approx([0.38, 0, 0.43])
    assert parameters["velocity_scale"] == 0.1
    assert parameters["trajectory_topic"] == "sim_arm/joint_trajectory"
    assert not {"controller_type", "use_sim_time"} & set(parameters)
    assert not [name for name in parameters if name.startswith("controller")]


def test_a_repeated_section_loses_nothing(tmp_path):
    section = "/**:\n  ros__parameters:\n    obstacles:\n      {}: {{shape: box}}\n    label: {}\n"
    file = tmp_path / "arm.yaml"
    file.write_text(section.format("wall", "old") + section.format("table", "2026-13-45"))
    assert read_parameters(file) == {
        "obstacles.wall.shape": "box",
        "obstacles.table.shape": "box",
        "label": "2026-13-45",
    }


def test_an_encoding_that_ros_refuses_is_refused_in_a_launch_file(tmp_path):
    file = tmp_path / "arm.yaml"
    file.write_text("# 90°\n/**:\n  ros__parameters:\n    tip_link: a\n", encoding="cp1252")
    with pytest.raises(IKError, match="not plain UTF-8"):
        read_parameters(file)
