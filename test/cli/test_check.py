import pytest
import yaml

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
    assert (printed["tip_link"], printed["avoid_collisions"]) == ("tool0", True)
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


def test_a_missing_mesh_is_named_and_leaves_collisions_off(ik, tmp_path):
    file = tmp_path / "arm.urdf"
    file.write_text(UR5.path.read_text().replace("example-robot-data", "absent_package"))
    output = ik("check", file, "--tip tool0").out
    assert "Collisions cannot be checked" in output and "absent_package" in output
    assert parameters(output)["avoid_collisions"] is False


def test_names_stay_text_in_the_terminal_and_the_parameter_file(ik, tmp_path):
    file = tmp_path / "arm.urdf"
    text = (
        DEMO.path.read_text().replace('"tool0"', '"no: #1"').replace('"elbow"', '"a&#10;&#155;b"')
    )
    file.write_text(text)
    output = ik("check", file).out
    assert parameters(output)["tip_link"] == "no: #1"
    assert r"a\n\x9bb" in output
