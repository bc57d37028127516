import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ik_node import DescriptionError, RequestError, Robot
from ik_node.model.robot import description_of
from support.generated import random_urdf
from support.judge import Judge
from support.robots import PANDA, UR5, random_q

seeds = st.integers(0, 2**32)
sizes = st.integers(1, 10)


@given(seeds, sizes)
def test_fk_agrees_with_pinocchio(seed, size):
    rng = np.random.default_rng(seed)
    text = random_urdf(rng, size)
    robot = Robot.from_urdf(text)
    chain = robot.chain()
    q = random_q(chain, rng)
    expected = Judge(text, "l0", "tip", chain.joint_names).fk(q)
    np.testing.assert_allclose(chain.fk(q), expected, atol=1e-12)
    poses = description_of(robot).tree.link_poses(dict(zip(chain.joint_names, q, strict=True)))
    np.testing.assert_allclose(poses["tip"], expected, atol=1e-12)


@given(seeds, sizes)
def test_the_jacobian_agrees_with_central_differences(seed, size):
    rng = np.random.default_rng(seed)
    tool = np.eye(4)
    tool[:3, 3] = rng.uniform(-0.1, 0.1, 3)
    chain = Robot.from_urdf(random_urdf(rng, size, mimic=True)).chain(tool=tool)
    q = random_q(chain, rng)
    h = 1e-6
    for column, step in zip(chain.jacobian(q).T, h * np.eye(len(q)), strict=True):
        after = chain.fk(q + step)
        before = chain.fk(q - step)
        turn = Rotation.from_matrix(after[:3, :3] @ before[:3, :3].T).as_rotvec()
        difference = np.r_[after[:3, 3] - before[:3, 3], turn] / (2 * h)
        np.testing.assert_allclose(column, difference, atol=1e-6)


def test_the_base_may_be_a_link_fixed_beside_the_chain():
    chain = UR5.robot().chain("base", "tool0")
    q = np.arange(6) / 5
    expected = Judge(UR5.path, "base", "tool0", chain.joint_names).fk(q)
    np.testing.assert_allclose(chain.fk(q), expected, atol=1e-12)


def test_the_tool_is_posed_in_the_tip():
    tool = np.eye(4)
    tool[:3, :3] = Rotation.from_rotvec([1, 2, 3]).as_matrix()
    tool[:3, 3] = (0.1, 0, 0.2)
    q = np.arange(6) / 5
    T = UR5.robot().chain(UR5.base, UR5.tip, tool).fk(q)
    np.testing.assert_allclose(T, Judge.of(UR5).fk(q) @ tool, atol=1e-12)


@pytest.mark.parametrize(
    ("base", "tip", "cause"),
    [
        (None, None, "ambiguous; choose from .*'panda_leftfinger'.*'panda_hand'"),
        (None, "panda_lnk8", "no link 'panda_lnk8'; did you mean 'panda_link8'"),
        ("panda_link8", "panda_link0", "swapped"),
        ("panda_link7", "panda_link8", "no joint moves"),
    ],
)
def test_an_impossible_chain_is_refused(base, tip, cause):
    with pytest.raises(DescriptionError, match=cause):
        PANDA.robot().chain(base, tip)


def test_a_chain_past_the_joint_limit_is_refused():
    with pytest.raises(DescriptionError, match="201 moving joints; the limit is 200"):
        Robot.from_urdf(random_urdf(np.random.default_rng(0), 201)).chain()


@pytest.mark.parametrize(
    ("q", "cause"),
    [([0] * 5, "shape"), ([0] * 5 + [np.nan], "nan"), ([0] * 5 + [[1, 2]], "numbers")],
)
def test_bad_joint_values_are_refused(q, cause):
    with pytest.raises(RequestError, match=cause):
        UR5.chain().fk(q)


@pytest.mark.parametrize("tool", [np.diag([2, 1, 1, 1]), np.diag([-1, 1, 1, 1]), np.ones((4, 4))])
def test_a_tool_that_is_no_pose_is_refused(tool):
    with pytest.raises(RequestError, match="tool"):
        UR5.robot().chain(UR5.base, UR5.tip, tool)


@pytest.mark.parametrize("count", [0, 1, 13])
def test_many_rows_at_once(count):
    chain = PANDA.chain()
    judge = Judge.of(PANDA)
    Q = random_q(chain, np.random.default_rng(0), count)
    T = chain.fk(Q)
    J = chain.jacobian(Q)
    assert (T.shape, J.shape) == ((count, 4, 4), (count, 6, 7))
    for i, q in enumerate(Q):
        np.testing.assert_allclose(T[i], judge.fk(q), atol=1e-12)
        np.testing.assert_allclose(J[i], chain.jacobian(q), atol=1e-12)
    with pytest.raises(RequestError, match="shape"):
        chain.fk(np.zeros((count, 6)))
