"""What users stored with a release opens, whole. The files under version_1/ never change."""

import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from ik_node.cli.main import main
from ik_node.cli.parameter_file import read_parameters
from ik_node.motion.arm import Arm, with_limits_file
from ik_node.motion.settings import MotionSettings
from ik_node.msg import MotionState
from support.judge import Judge
from support.robots import DEMO, PROJECT
from support.ros import NODE, SIM, Client

FILES = Path(__file__).with_name("version_1")


def stored(folder):
    return pytest.mark.parametrize("file", sorted((FILES / folder).iterdir()), ids=lambda f: f.name)


@stored("limits")
def test_a_limits_file_gives_the_limits_that_it_gave(file):
    robot, overrides = with_limits_file(DEMO.robot(), str(file))
    limits = Arm.of(robot, robot.chain(), MotionSettings(), overrides).limits
    assert list(limits.velocity[:3]) == [1.5, 2.5, 0.7]
    assert list(limits.acceleration[:3]) == [4, 3, 3]
    assert list(limits.jerk[:3]) == [30, 100, 30]
    assert list(limits.lower[1:3]) == [-0.5, -2.6] and list(limits.upper[1:3]) == [1.9, 1.1]


@stored("poses")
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


def assert_holds(client, node, expected):
    request = GetParameters.Request(names=list(expected))
    values = client.call(GetParameters, f"{node}/get_parameters", request).values
    assert dict(zip(expected, map(parameter_value_to_python, values), strict=True)) == expected


def test_both_nodes_take_every_parameter():
    file = FILES / "parameters/every_parameter.yaml"
    sections = yaml.safe_load(file.read_text())
    ours = sections["/**/ik_node"]["ros__parameters"] | {"position_tolerance": 1e-4}
    obstacles = ours.pop("obstacles")
    with Client() as client:
        processes = [client.start(module, file, cwd=PROJECT) for module in (NODE, SIM)]
        statuses = client.listen(MotionState, "ik_node/status")
        assert sorted(client.wait(lambda: statuses)[0].obstacles) == sorted(obstacles)
        assert_holds(client, "ik_node", ours)
        assert_holds(client, "sim_arm", sections["/**/sim_arm"]["ros__parameters"])
        assert not any("no parameter" in process.log for process in processes)


@pytest.mark.parametrize("name", ["demo", "franka", "kinova_gen3", "so101", "ur"])
def test_the_node_starts_with_a_copy_of_a_shipped_file(name, tmp_path):
    file = Path(shutil.copy(FILES / f"parameters/{name}.yaml", tmp_path))
    given = read_parameters(file)
    text = DEMO.path.read_text().replace('"base_link"', f'"{given["base_link"]}"')
    (tmp_path / "arm.urdf").write_text(text.replace('"tool0"', f'"{given["tip_link"]}"'))
    file.write_text(f"{file.read_text()}    urdf_file: {tmp_path / 'arm.urdf'}\n")
    with Client() as client:
        node = client.start(NODE, file)
        assert_holds(client, "ik_node", given)
        assert "ready" in node.log and "no parameter" not in node.log
