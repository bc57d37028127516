import pytest
import yaml

from support.demo_hands import LEFT, RIGHT
from support.robots import DEMO, UR5


def parameters(output):
    return yaml.safe_load(output[output.index("/**:") :])["/**"]["ros__parameters"]


def test_a_sound_arm_gets_its_limits_its_rate_and_a_parameter_file(ik):
    outcome = ik("check", DEMO.path, "--tool 0 0 120mm")
    rows = [line.split()[:5] for line in outcome.out.splitlines()]
    assert ["elbow", "revolute", "-2.6", "1.1", "3"] in rows
    assert "Solved 1000 of 1000" in outcome.out
    assert f"{DEMO.path.read_text().count('<collision>') - 1} cylinder" in outcome.out
    assert (outcome.code, "warning" in outcome.out) == (0, False)
    printed = parameters(outcome.out)
    assert printed["tip_link"] == "tool0"
    assert printed["tool_offset"] == [0, 0, 0.12, 0, 0, 0]


@pytest.mark.parametrize(
    ("sound", "faulty", "warning"),
    [
        ('velocity="3"', 'velocity="0"', "no velocity limit for 'elbow'"),
        ('lower="-2.6" upper="1.1"', "", "locked by equal limits: 'elbow'"),
        ('lower="-2.6" upper="1.1"', 'lower="-150" upper="60"', "radians, not degrees"),
        ('"tool_roll" type="revolute"', '"tool_roll" type="fixed"', "under six joints"),
        ('<origin xyz="0 0 0.37"/>', '<origin xyz="0 0 370"/>', "metres, not millimetres"),
    ],
)
def test_trouble_is_warned_of(ik, tmp_path, sound, faulty, warning):
    file = tmp_path / "arm.urdf"
    file.write_text(DEMO.path.read_text().replace(sound, faulty))
    warnings = [line for line in ik("check", file).out.splitlines() if line.startswith("warning")]
    assert any(warning in line for line in warnings)


def test_a_missing_mesh_is_named_and_the_file_keeps_the_checks_on(ik, tmp_path):
    file = tmp_path / "arm.urdf"
    file.write_text(UR5.path.read_text().replace("example-robot-data", "absent_package"))
    output = ik("check", file, "--tip tool0").out
    assert "Collisions cannot be checked" in output and "absent_package" in output
    assert "will not move" in output and "avoid_collisions" not in parameters(output)


def test_the_printed_file_has_a_table_under_the_base_and_says_so(ik, tmp_path):
    output = ik("check", UR5.path, "--base base_link --tip tool0").out
    assert "# This is a table under the base" in output
    (tmp_path / "p.yaml").write_text(output[output.index("# A parameter file") :])
    line = ("solve", UR5.path, "--params-file", tmp_path / "p.yaml", "--json --xyz")
    assert ik(*line, "0.6 0 0.2").code == 0
    assert "'table'" in ik(*line, "0.6 0 -0.1").out


def test_a_file_with_obstacles_of_its_own_gets_no_table(ik):
    output = ik("check", DEMO.path, "--params-file demo.yaml").out
    assert "This is a table" not in output
    assert parameters(output)["obstacles.table.size"] == [1.1, 1.0, 0.04]


def test_names_stay_text_in_the_terminal_and_the_parameter_file(ik, tmp_path):
    file = tmp_path / "arm.urdf"
    text = (
        DEMO.path.read_text().replace('"tool0"', '"no: #1"').replace('"elbow"', '"a&#10;&#155;b"')
    )
    file.write_text(text)
    output = ik("check", file).out
    assert parameters(output)["tip_link"] == "no: #1"
    assert r"a\n\x9bb" in output


def test_a_file_that_plans_around_obstacles_can_be_checked(ik, tmp_path):
    file = tmp_path / "arm.yaml"
    file.write_text("/**:\n  ros__parameters: {plan_around_obstacles: true}")
    assert parameters(ik("check", DEMO.path, "--params-file", file).out)["plan_around_obstacles"]


def two_controllers(tmp_path, right):
    controllers = {"left": {"joints": list(LEFT.chain().joint_names)}, "right": {"joints": right}}
    given = {"controller_names": list(controllers), "controllers": controllers}
    (tmp_path / "p.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
    return LEFT.path, "--tip left_tool --tip right_tool --params-file", tmp_path / "p.yaml"


def test_several_tips_and_controllers_are_checked_and_kept(ik, tmp_path):
    outcome = ik("check", *two_controllers(tmp_path, list(RIGHT.chain().joint_names[2:])))
    assert (outcome.code, "warning" in outcome.out) == (0, False)
    assert "left_tool: Solved" in outcome.out and "right_tool: Solved" in outcome.out
    assert "right_elbow" in outcome.out and "head_pan" not in outcome.out
    printed = parameters(outcome.out)
    assert printed["tip_links"] == ["left_tool", "right_tool"]
    assert printed["controller_names"] == ["left", "right"] and "trajectory_topic" not in printed


@pytest.mark.parametrize(("first", "joint"), [(1, "torso_pitch"), (3, "right_shoulder_pitch")])
def test_a_joint_of_two_controllers_or_of_none_is_named(ik, tmp_path, first, joint):
    outcome = ik("check", *two_controllers(tmp_path, list(RIGHT.chain().joint_names[first:])))
    assert outcome.code == 2 and joint in outcome.err
