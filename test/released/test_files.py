"""What users stored with a release opens, whole. The files under version_*/ never change."""

import csv
import io
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from ik_node.cli.main import main
from ik_node.cli.tables.path_table import read_path_table
from ik_node.config.assembly import assemble_without_scene
from ik_node.config.node_settings import NodeSettings
from ik_node.config.parameter_file import read_parameters
from ik_node.msg import MotionState
from support.judge import Judge
from support.robots import DEMO, PROJECT, TWO_ARMS
from support.ros import NODE, SIM, Client

FILES = Path(__file__).parent


def stored(*patterns):
    files = [file for pattern in patterns for file in sorted(FILES.glob(pattern))]
    assert files
    return pytest.mark.parametrize("file", files, ids=lambda file: str(file.relative_to(FILES)))


def arm_with(file):
    return assemble_without_scene(DEMO.robot(), NodeSettings(joint_limits_file=str(file)))


@stored("version_1/limits/*")
def test_a_limits_file_gives_the_limits_that_it_gave(file):
    limits = arm_with(file).limits
    assert list(limits.velocity[:3]) == [1.5, 2.5, 0.7]
    assert list(limits.acceleration[:3]) == [4, 3, 3]
    assert list(limits.jerk[:3]) == [30, 100, 30]
    assert list(limits.lower[1:3]) == [-0.5, -2.6] and list(limits.upper[1:3]) == [1.9, 1.1]


def test_a_limits_file_keeps_its_units_its_deceleration_and_its_factors():
    arm = arm_with(FILES / "version_2/limits/degrees.yaml")
    limits = arm.limits
    assert list(limits.velocity[:3]) == pytest.approx([math.pi / 2, 2.5, 0.7])
    assert list(limits.acceleration) == [2, 3, 3, 5, 5, 5]
    assert list(limits.jerk[:3]) == [30, 100, 30]
    assert [limits.lower[1], limits.upper[1]] == pytest.approx([-math.pi / 4, 1.0])
    assert sorted(arm.file.factors.values()) == [0.2, 0.5]


@stored("version_2/paths/*")
def test_a_path_table_gives_the_waypoints_that_it_gave(file):
    rows = {row.name: row.fields for row in read_path_table(file, False).rows}
    kinds = {name: fields.get("kind") for name, fields in rows.items()}
    assert kinds == {"above": "free", "start": "line", "side": None, "far": "arc", "end": "joint"}
    pace = [rows["start"][name] for name in ("speed", "angular_speed", "dwell")]
    assert pace == pytest.approx([0.02, math.pi / 6, 0.5])
    assert rows["side"]["blend_radius"] == pytest.approx(0.0025)
    np.testing.assert_allclose(rows["far"]["via"], [0.55, 0, 0.1])
    down = [[1, 0, 0, 0.5], [0, -1, 0, 0.1], [0, 0, -1, 0.1], [0, 0, 0, 1]]
    np.testing.assert_allclose(rows["far"]["target"], down, atol=1e-9)


@stored("version_*/poses/*")
def test_a_pose_table_gives_the_poses_that_it_gave(file, capsys):
    assert main(["solve", str(DEMO.path), "--csv", str(file)]) == 0
    expected = {
        "pick": [[1, 0, 0, 0.4], [0, -1, 0, -0.15], [0, 0, -1, 0.1], [0, 0, 0, 1]],
        "place": [[0, 1, 0, 0.35], [1, 0, 0, 0.2], [0, 0, -1, 0.12], [0, 0, 0, 1]],
    }
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [row["name"] for row in rows] == list(expected)
    for row in rows:
        q = [float(row[name]) for name in DEMO.chain().joint_names]
        np.testing.assert_allclose(Judge.of(DEMO).fk(q), expected[row["name"]], atol=1e-4)


def test_the_command_reads_a_parameter_file_in_windows_1252(capsys):
    file = FILES / "version_2/parameters/windows_1252.yaml"
    assert main(["check", str(DEMO.path), "--params-file", str(file)]) == 0
    assert "max_acceleration: 1.5" in capsys.readouterr().out


def assert_holds(client, node, expected):
    request = GetParameters.Request(names=list(expected))
    values = client.call(GetParameters, f"{node}/get_parameters", request).values
    assert dict(zip(expected, map(parameter_value_to_python, values), strict=True)) == expected


@stored("version_*/parameters/every_parameter.yaml")
def test_both_nodes_take_every_parameter(file):
    sections = yaml.safe_load(file.read_text().replace("1e-4", "1.0e-4"))  # as PyYAML needs it
    ours = sections["/**/ik_node"]["ros__parameters"]
    obstacles = ours.pop("obstacles")
    with Client() as client:
        processes = [client.start(module, file, cwd=PROJECT) for module in (NODE, SIM)]
        statuses = client.listen(MotionState, "ik_node/status")
        assert sorted(client.wait(lambda: statuses)[0].obstacles) == sorted(obstacles)
        assert_holds(client, "ik_node", ours)
        assert_holds(client, "sim_arm", sections["/**/sim_arm"]["ros__parameters"])
        assert not any("no parameter" in process.log for process in processes)


@stored(
    *(f"version_*/parameters/{name}.yaml" for name in ("demo", "franka", "kinova_gen3", "so101")),
    *(f"version_*/parameters/{name}.yaml" for name in ("ur", "two_arms", "pick_and_place")),
    "version_2/parameters/printed_by_ik_check.yaml",
)
def test_the_node_starts_with_a_copy_of_a_shipped_file(file, tmp_path):
    given = read_parameters(file)
    copy = Path(shutil.copy(file, tmp_path))
    copy.write_text(f"{file.read_text()}    urdf_file: {description_for(given, tmp_path)}\n")
    with Client() as client:
        node = client.start(NODE, copy)
        assert_holds(client, "ik_node", given)
        assert "ready" in node.log and "no parameter" not in node.log


def description_for(parameters, folder):
    """A demo robot that has the links that these parameters name."""
    if "tip_links" in parameters:
        return TWO_ARMS.path
    if parameters["tip_link"] == "grasp":
        return PROJECT / "resource/demo_gripper_arm.urdf.xacro"
    text = DEMO.path.read_text().replace('"base_link"', f'"{parameters["base_link"]}"')
    (folder / "arm.urdf").write_text(text.replace('"tool0"', f'"{parameters["tip_link"]}"'))
    return folder / "arm.urdf"


def test_a_file_that_asked_for_the_scaling_factors_still_gets_them():
    with Client() as client:
        client.start(NODE, FILES / "version_2/parameters/scaled.yaml", cwd=PROJECT)
        statuses = client.listen(MotionState, "ik_node/status")
        client.wait(lambda: statuses)
        expected = {"velocity_scale": 0.2, "controller_state_topic": "arm/state"}
        assert_holds(client, "ik_node", expected)
