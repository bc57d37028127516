"""A value that is past a limit only by rounding stands for the limit."""

import math

import pytest

from ik_node import Robot, Status, Waypoint, plan_path
from ik_node.planning import Planner


def description(kind, limit):
    return f"""<robot name="one"><link name="a"/><link name="b"/><link name="tool"/>
      <joint name="j" type="{kind}"><parent link="a"/><child link="b"/><axis xyz="0 0 1"/>
        <limit lower="{-limit}" upper="{limit}" effort="1" velocity="1"/></joint>
      <joint name="flange" type="fixed"><parent link="b"/><child link="tool"/>
        <origin xyz="0.3 0 0"/></joint></robot>"""


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("kind", "limit", "value"),
    [
        ("revolute", 1.91986, math.radians(110)),
        ("revolute", 3.1415, math.pi),
        ("revolute", 3.14, math.pi),
        ("revolute", math.pi, 3.142),
        ("prismatic", 0.1, 0.10000000149),  # as a 32-bit float
    ],
)
def test_goals_and_starts_are_moved_to_the_limit(kind, limit, value, sign):
    chain = Robot.from_urdf(description(kind, limit)).chain()
    given = [sign * value]
    ends = [
        plan_path(chain, [0], [Waypoint(given, "joint")]).q[-1, 0],
        plan_path(chain, given, [Waypoint([0], "joint")]).q[0, 0],
        Planner(chain).plan([0], given).q[-1, 0],
        Planner(chain).plan(given, [0]).q[0, 0],
    ]
    assert ends == pytest.approx([sign * limit] * 4, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "limit", "value"),
    [
        ("revolute", 1.91986, 1.921),
        ("revolute", 3.14, 3.146),
        ("revolute", 2.0, 2.004),
        ("prismatic", 0.04, 0.041),
    ],
)
def test_more_than_rounding_is_refused(kind, limit, value):
    chain = Robot.from_urdf(description(kind, limit)).chain()
    path = plan_path(chain, [0], [Waypoint([value], "joint")])
    assert path.status is Status.JOINT_LIMITS
    assert f"to {limit:g}, not {value:g}" in path.message
    assert Planner(chain).plan([0], [value]).status is Status.JOINT_LIMITS


def test_the_command_takes_a_data_sheets_degrees(tmp_path, ik):
    arm = tmp_path / "arm.urdf"
    arm.write_text(description("revolute", 1.91986))
    assert ik("fk", arm, "--joints 110deg").err == ""
    assert "outside its limits" in ik("fk", arm, "--joints 111deg").err
