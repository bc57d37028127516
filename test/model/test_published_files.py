"""Every file under IK_NODE_ROBOTS gets its recorded answer."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import DescriptionError, Robot
from support.robots import ROBOTS, arms, catalogue

pytestmark = pytest.mark.skipif(ROBOTS is None, reason="IK_NODE_ROBOTS is not set")

KNOWN_FK = catalogue("bench", "fk.json") | catalogue("wild", "fk.json")
CAUSES = {
    "prismatic_without_limit": "joint 'x' is prismatic and needs a <limit>",
    "undefined_parent_link": "no link 'left_hand'",
    "two_roots": "more than one root link: .*'env'",
    "spherical_joint": "joint 'neck' has the type 'spherical'",
    "bad_float": r'torso_to_rightleg.*lower="-1\.57\."',
    "four_element_vector": "dynamixel7_chassis_left.*needs 3",
    "unexpanded_xacro_arg": "imu_joint.*xacro",
    "no_robot_element": "<urdf>.*<robot>",
}


def assert_pose(T, expected):
    np.testing.assert_allclose(T[:3, 3], expected["position"], atol=1e-9)
    R = Rotation.from_quat(expected["quaternion_xyzw"]).as_matrix()
    np.testing.assert_allclose(T[:3, :3], R, atol=1e-9)


@pytest.mark.parametrize("arm", arms("bench") + arms("wild"), ids=str)
def test_a_published_robot_loads_quietly_and_agrees_with_pinocchio(arm, capfd):
    robot = Robot.from_urdf(arm.path, soft_limits=False)  # Pinocchio gives the hard limits
    assert capfd.readouterr() == ("", "")
    if arm.name not in KNOWN_FK:
        with pytest.raises(DescriptionError, match="joint '"):
            robot.chain(arm.base, arm.tip)
        return
    chain, known = robot.chain(arm.base, arm.tip), KNOWN_FK[arm.name]
    assert list(chain.joint_names) == known["joints"]
    assert list(chain.lower) == [-np.inf if x is None else x for x in known["lower"]]
    assert list(chain.upper) == [np.inf if x is None else x for x in known["upper"]]
    for sample in known["samples"]:
        assert_pose(chain.fk(sample["q"]), sample)


@pytest.mark.parametrize("entry", catalogue("broken"), ids=lambda entry: entry["name"])
def test_a_broken_file_is_refused_with_its_cause(entry):
    path = ROBOTS / "broken" / entry["file"]
    if entry.get("may_accept"):
        assert len(Robot.from_urdf(path).link_names) > 1
    else:
        with pytest.raises(DescriptionError, match=CAUSES[entry["name"]]):
            Robot.from_urdf(path)


@pytest.mark.parametrize(("name", "expected"), catalogue("edge", "expected.json").items())
def test_an_edge_case_gets_its_answer(name, expected):
    try:
        T = Robot.from_urdf(ROBOTS / "edge" / f"{name}.urdf").chain("a", "b").fk([0.5])
    except DescriptionError:
        assert expected in ("refuse", "either")
    else:
        assert expected != "refuse"
        if expected != "either":
            assert_pose(T, expected)
