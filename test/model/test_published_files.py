"""Every file under IK_NODE_ROBOTS gets its recorded answer."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import DescriptionError, Robot
from ik_node.model.robot import description_of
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
# The upper limits that a mimic joint narrows, which Pinocchio's record does not know of.
# They are the upper limits of j5, index_spread and j12, over their multipliers.
NARROWED = {
    "schunk_svh": {
        "right_hand_Thumb_Opposition": 0.98786,
        "right_hand_Finger_Spread": pytest.approx(0.28833 / 0.5),
        "right_hand_Ring_Finger": pytest.approx(1.334 / 1.3588),
    },
}


def assert_pose(T, expected):
    np.testing.assert_allclose(T[:3, 3], expected["position"], atol=1e-9)
    R = Rotation.from_quat(expected["quaternion_xyzw"]).as_matrix()
    np.testing.assert_allclose(T[:3, :3], R, atol=1e-9)


@pytest.mark.parametrize("arm", arms("bench") + arms("wild"), ids=str)
def test_a_published_robot_loads_quietly_and_agrees_with_pinocchio(arm, capfd):
    robot = Robot.from_urdf(arm.path, soft_limits=False)  # Pinocchio gives the hard limits
    assert capfd.readouterr() == ("", "")
    if arm.name == "planar_slider":  # Pinocchio ignores a planar joint's axis
        assert [name[-2:] for name in robot.chain(arm.base, arm.tip).joint_names[:2]] == [
            "/x",
            "/y",
        ]
        return
    if arm.name not in KNOWN_FK:
        with pytest.raises(DescriptionError, match="joint '"):
            robot.chain(arm.base, arm.tip)
        return
    chain = robot.chain(arm.base, arm.tip)
    known = KNOWN_FK[arm.name]
    assert list(chain.joint_names) == known["joints"]
    assert list(chain.lower) == [-np.inf if x is None else x for x in known["lower"]]
    upper = [np.inf if x is None else x for x in known["upper"]]
    expected = dict(zip(known["joints"], upper, strict=True)) | NARROWED.get(arm.name, {})
    assert list(chain.upper) == list(expected.values())
    for sample in known["samples"]:
        assert_pose(chain.fk(sample["q"]), sample)


@pytest.mark.parametrize("name", ["abb_irb6700", "pr2", "robotiq_2f85", "schunk_svh"])
def test_a_leader_keeps_most_of_its_range_though_its_mimic_joints_limits_disagree(name):
    (arm,) = [arm for arm in arms("bench") + arms("wild") if arm.name == name]
    description = description_of(Robot.from_urdf(arm.path, soft_limits=False))
    shares = []
    for joint in description.tree.variables:
        if joint.followers:
            limit = description.element.find(f"joint[@name='{joint.name}']/limit")
            written = float(limit.get("upper")) - float(limit.get("lower"))
            shares.append((joint.upper - joint.lower) / written)
    assert min(shares) > 0.85


@pytest.mark.parametrize("entry", catalogue("broken"), ids=lambda entry: entry["name"])
def test_a_broken_file_is_refused_with_its_cause(entry):
    path = ROBOTS / "broken" / entry["file"]
    if entry.get("may_accept"):
        assert len(Robot.from_urdf(path).link_names) > 1
    else:
        with pytest.raises(DescriptionError, match=CAUSES[entry["name"]]):
            Robot.from_urdf(path)


EDGES = catalogue("edge", "expected.json")


# test_mobile_bases has the joints with several variables.
@pytest.mark.parametrize(
    ("name", "expected"), [each for each in EDGES.items() if each[0] not in ("planar", "floating")]
)
def test_an_edge_case_gets_its_answer(name, expected):
    try:
        T = Robot.from_urdf(ROBOTS / "edge" / f"{name}.urdf").chain("a", "b").fk([0.5])
    except DescriptionError:
        assert expected in ("refuse", "either")
    else:
        assert expected != "refuse"
        if expected != "either":
            assert_pose(T, expected)
