"""`CenterOfMassTask` against Pinocchio, on a humanoid."""

import math

import numpy as np
import pinocchio as pin
import pytest

from ik_node import CenterOfMassTask, IKError, PoseTask, Robot, TaskSolver
from support.robots import random_q
from support.shaped import lift
from support.tasks import near, rows_and_jacobian
from support.two_hands import G1, PR2

FEET = ("left_ankle_roll_link", "right_ankle_roll_link")


class MassJudge:
    """Pinocchio leaves out the mass that is fixed to the world, so its root is a free flyer."""

    def __init__(self, path):
        self.model = pin.buildModelFromUrdf(str(path), pin.JointModelFreeFlyer())
        self.data = self.model.createData()

    def center(self, positions, frame=None, T_world_root=None):
        q = pin.neutral(self.model)
        if T_world_root is not None:
            q[:7] = pin.SE3ToXYZQUAT(pin.SE3(T_world_root))
        for name, value in positions.items():
            if self.model.existJointName(name):
                joint = self.model.joints[self.model.getJointId(name)]
                values = [value] if joint.nq == 1 else [math.cos(value), math.sin(value)]
                q[joint.idx_q : joint.idx_q + joint.nq] = values
        center = pin.centerOfMass(self.model, self.data, q).copy()
        pin.updateFramePlacements(self.model, self.data)
        return center if frame is None else self.pose(frame).actInv(center)

    def pose(self, link):
        return self.data.oMf[self.model.getFrameId(link, pin.FrameType.BODY)]


@pytest.mark.parametrize("frame", [None, FEET[0]])
@pytest.mark.parametrize("floating", [False, True])
def test_the_center_and_its_jacobian(frame, floating):
    robot = Robot.from_urdf(G1.path)
    robot = robot.with_base("floating") if floating else robot
    locked = {"left_knee_joint": 0.7}
    solver = TaskSolver(robot, [CenterOfMassTask(frame=frame)], locked=locked)
    unit = solver._kernels.problem.unit
    judge = MassJudge(G1.path)

    def center(q):
        positions = locked | dict(zip(solver.joint_names, q, strict=True))
        return judge.center(positions, frame, robot.base_pose(positions) if floating else None)

    q = np.random.default_rng(0).uniform(-1, 1, len(solver.joint_names))
    target = np.array([0.1, 0.2, 0.3])
    r, A = rows_and_jacobian(solver, [target], q)
    differences = [(center(q + step) - center(q - step)) / 2e-6 for step in 1e-6 * np.eye(len(q))]
    assert len(q) == 28 + 7 * floating
    np.testing.assert_allclose(r * unit + target, center(q), atol=1e-12)
    np.testing.assert_allclose(A * unit, np.transpose(differences), atol=1e-8)


def test_with_prismatic_continuous_and_mimic_joints():
    robot = Robot.from_urdf(PR2.path)
    solver = TaskSolver(robot, [CenterOfMassTask()])
    q = random_q(solver, np.random.default_rng(0))
    positions = dict(zip(solver.joint_names, q, strict=True))
    for joint in PR2.rig().element.findall("joint[mimic]"):
        mimic = joint.find("mimic")
        leader = positions[mimic.get("joint")]
        positions[joint.get("name")] = float(mimic.get("multiplier", 1)) * leader
    expected = MassJudge(PR2.path).center(positions)
    assert solver.step([expected], q, 1e-9).position_errors[0] < 1e-12


def test_a_humanoid_reaches_with_its_weight_over_its_feet():
    robot = Robot.from_urdf(G1.path).with_base("floating")
    links = [*FEET, G1.hands[0]]
    tasks = [*map(PoseTask, links), CenterOfMassTask(tolerance=(0, 0, math.inf))]
    solver = TaskSolver(robot, tasks, timeout=10)
    judge = MassJudge(G1.path)

    def measure(q):
        positions = dict(zip(solver.joint_names, q, strict=True))
        center = judge.center(positions, None, robot.base_pose(positions))
        return [*(judge.pose(link).homogeneous for link in links), center]

    rng = np.random.default_rng(0)
    upright = np.clip(0, solver.lower, solver.upper)
    for _ in range(10):
        targets = measure(near(solver, rng, upright, 0.6))
        targets[3][2] = 100
        solution = solver.solve(targets, upright)
        *poses, center = measure(solution.q)
        assert solution.success
        np.testing.assert_allclose(poses, targets[:3], atol=1e-5)
        np.testing.assert_allclose(center[:2], targets[3][:2], atol=1e-5)


def test_bad_input():
    with pytest.raises(IKError, match="task 0: no link on 'base' has a mass"):
        TaskSolver(lift(), [CenterOfMassTask()])
    for tolerance in ([0] * 6, [0, 0, -1], 0.1, "abc"):
        with pytest.raises(IKError, match="tolerance must be three numbers"):
            CenterOfMassTask(tolerance=tolerance)
    solver = TaskSolver(Robot.from_urdf(G1.path), [CenterOfMassTask()])
    for target in (np.eye(4), np.full(3, math.nan)):
        with pytest.raises(IKError, match="task 0, the centre of mass: target"):
            solver.solve([target])
