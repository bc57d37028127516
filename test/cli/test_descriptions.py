"""xacro's arguments in the commands, and the limits that `ik check` shows."""

import json
import re

import pytest
import yaml

from ik_node.cli.demo.config import DemoConfig
from support.cases import CASES

XACRO = CASES / "needs_arguments.urdf.xacro"


@pytest.mark.parametrize("rest", ["height:=0.3 --joints 0 --json", "--json --joints 0 height:=0.3"])
def test_an_argument_may_stand_anywhere_after_the_file(ik, rest):
    outcome = ik("fk", XACRO, rest)
    assert (json.loads(outcome.out)["xyz"], outcome.err) == ([0, 0, 0.3], "")


def test_solve_and_check_take_them_too(ik):
    assert ik("solve", XACRO, "height:=0.3 --xyz 0 0 0.3").code == 0
    assert ik("check", XACRO, "height:=0.3").code == 0


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("", 2, "give height:=VALUE after the file"),
        ("height=0.3", 2, "'height=0.3' is not of the form name:=value"),
        ("height:=1 heigth:=2", 0, "no xacro argument 'heigth'; did you mean 'height'?"),
    ],
)
def test_a_wrong_argument_is_named(ik, arguments, code, cause):
    outcome = ik("fk", XACRO, arguments, "--joints 0")
    assert outcome.code == code and cause in outcome.err


def test_a_demos_arguments_outrank_its_files_and_reach_both_nodes(tmp_path):
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {xacro_arguments: ['height:=1']}}")
    config = DemoConfig.load(
        {"urdf_file": str(XACRO), "xacro_arguments": ["height:=2"]}, str(tmp_path / "p.yaml")
    )
    assert config.arm.chain.fk([0])[2, 3] == 2
    for parameters in (config.node_parameters, config.arm_parameters):
        assert parameters["xacro_arguments"] == ["height:=1", "height:=2"]


def holding(output, joint):
    table = output.partition("The limits that will hold")[2]
    return re.split(" {2,}", re.search(rf"^  {joint} +(.*)", table, re.M)[1])


def test_check_shows_each_limit_and_its_source(ik):
    output = ik("check", CASES / "version_1_2.urdf", "--limits", CASES / "limits_degrees.yaml").out
    velocity = "0.7854 (limits file) × 0.3 = 0.2356"
    expected = ["-2 (URDF)", "2 (URDF)", velocity, "0.6 (URDF)", "5 (URDF)"]
    assert holding(output, "shoulder") == expected


def test_check_shows_the_soft_limits_and_the_factors(ik):
    line = ("check", CASES / "soft_limits.urdf", "--limits", CASES / "limits_scaled.yaml")
    assert holding(ik(*line, "--no-soft-limits").out, "shoulder")[:2] == ["-2 (URDF)", "2 (URDF)"]
    output = ik(*line).out
    assert holding(output, "shoulder") == [
        "-1.4 (soft limit)",
        "1.4 (soft limit)",
        "1.4 (limits file) × 0.1 = 0.14",
        "8 (limits file) × 0.1 = 0.8",
        "30 (parameter)",
    ]
    printed = yaml.safe_load(output[output.index("/**:") :])["/**"]["ros__parameters"]
    assert printed["joint_limits_file"] == str(line[-1]) and "velocity_scale" not in printed


def test_check_reads_a_parameter_file(ik, tmp_path):
    given = "velocity_scale: 1, max_acceleration: 2, max_jerck: 1"
    (tmp_path / "p.yaml").write_text(f"/**: {{ros__parameters: {{{given}}}}}")
    output = ik("check", CASES / "two_links.urdf", "--params-file", tmp_path / "p.yaml").out
    assert holding(output, "elbow")[2:] == ["1.4 (URDF)", "2 (parameter)", "30 (parameter)"]
    assert "warning: no parameter 'max_jerck'; did you mean 'max_jerk'?" in output
