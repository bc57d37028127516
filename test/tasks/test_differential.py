import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ik_node import Robot, Status
from ik_node.solver.tolerance import parse_tolerance
from ik_node.tasks.branch import Branches, pose_error
from ik_node.tasks.differential import DifferentialIK
from support.generated import random_urdf
from support.judge import Judge
from support.robots import PANDA, UR5, random_q

TOLERANCE = parse_tolerance(1e-5, 1e-5)
seeds = st.integers(0, 2**32)


def test_the_error_is_in_the_targets_axes():
    target = np.eye(4)
    target[:3, :3] = Rotation.from_rotvec([1, -2, 0.5]).as_matrix()
    offset = np.eye(4)
    offset[:3, :3] = Rotation.from_rotvec([0, 0, -0.3]).as_matrix()
    offset[:3, 3] = (-0.1, 0, 0)
    np.testing.assert_allclose(
        pose_error(target @ offset, target), [0.1, 0, 0, 0, 0, 0.3], atol=1e-12
    )


@given(seeds, st.integers(1, 8))
def test_a_descent_keeps_the_limits_and_claims_no_false_success(seed, joints):
    rng = np.random.default_rng(seed)
    text = random_urdf(rng, joints)
    chain = Robot.from_urdf(text).chain()
    start = random_q(chain, rng)
    target = chain.fk(start + rng.normal(0, 0.2, joints))
    descent = DifferentialIK(chain).descend(target, start, TOLERANCE, start)
    assert ((chain.lower <= descent.path) & (descent.path <= chain.upper)).all()
    error = max(Judge(text, "l0", "tip", chain.joint_names).errors(descent.q, target))
    assert (descent.status is Status.OK) == (error <= 1e-5)


@given(seeds)
def test_a_urs_elbow_and_wrist_keep_their_sides(seed):
    rng = np.random.default_rng(seed)
    chain = UR5.chain()
    start = rng.uniform(0.3, 2.5, 6) * rng.choice([-1, 1], 6)
    q = DifferentialIK(chain).descend(chain.fk(random_q(chain, rng)), start, TOLERANCE).q
    np.testing.assert_array_equal(np.sign(np.sin(q[[2, 4]])), np.sign(start[[2, 4]]))


def test_a_point_right_beside_a_singularity_does_not_hide_the_crossing():
    before = [0.21478, 1.67629, -0.83036, -0.38805, 1.45529, 1.66513, -1.79107]
    beside = [0.21203, 1.67428, -0.76956, -0.42904, 1.42603, 1.66046, -1.74189]
    after = [0.20928, 1.67227, -0.71454, -0.47003, 1.39678, 1.65579, -1.69275]
    chain = PANDA.robot().chain(PANDA.base, PANDA.tip)
    path = np.array([before, beside, after])
    J = chain.jacobian(path)
    assert np.linalg.det(J[0] @ J[2].T) < 0  # it points the other way
    branches = Branches(chain)
    assert branches.on_one(path[:2]) and branches.on_one(path[1:])
    assert not branches.on_one(path)
