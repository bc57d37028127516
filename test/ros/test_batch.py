"""`solve_ik_batch`, from another process, judged by Pinocchio."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Pose
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

from ik_node import Solver
from ik_node.msg import Status
from ik_node.ros.endpoints.solve_ik_batch import MAX_BATCHES, MAX_TARGETS
from ik_node.ros.runtime.entities import REQUESTS
from ik_node.srv import SolveIKBatch
from support.judge import Judge
from support.markers import cube
from support.robots import DEMO, PROJECT, random_q
from support.ros import Cell, Client, arm_parameters, batch_request, stamped

JUDGE = Judge.of(DEMO)
Q = random_q(DEMO.chain(), np.random.default_rng(0), 1200)
POSES = np.array([JUDGE.fk(q) for q in Q])
BENT = np.array([0.3, -0.5, 0.8, 0.2, -0.6, 0.1])


@pytest.fixture(scope="module")
def kernels():
    """Into the cache, so that no call has to wait for the compiler."""
    for mode in ("speed", "closest"):
        Solver(DEMO.chain(), mode=mode).solve_batch(POSES[:1])


@pytest.fixture(scope="module")
def cell(kernels):
    with Cell(DEMO, {"avoid_collisions": False}, {"initial_positions": BENT.tolist()}) as cell:
        yield cell


def call(client, request):
    return client.call(SolveIKBatch, "solve_ik_batch", request)


def rows(answer):
    return np.reshape(answer.positions, (-1, len(answer.joint_names)))


def at(x, y, z, rotation_vector=(0, 0, 0)):
    T = np.eye(4)
    T[:3, :3] = Rotation.from_rotvec(rotation_vector).as_matrix()
    T[:3, 3] = (x, y, z)
    return T


@pytest.mark.parametrize("mode", ["speed", ""])
def test_each_target_gets_its_own_row(cell, mode):
    answer = call(cell, batch_request(POSES, mode=mode))
    assert answer.success and answer.message == "solved 1,200 of 1,200"
    assert tuple(answer.joint_names) == cell.chain.joint_names
    assert set(answer.statuses) == {Status.OK}
    errors = np.array([JUDGE.errors(q, T) for q, T in zip(rows(answer), POSES, strict=True)])
    assert errors.max() <= 1e-5
    assert np.allclose(errors.T, [answer.position_errors, answer.orientation_errors], atol=1e-7)


def test_a_bad_target_fails_alone(cell):
    request = batch_request([*POSES[:6], at(3, 0, 0), POSES[7]])
    poses = request.targets.poses
    poses[1].orientation.x = poses[1].orientation.w = 1.0
    poses[2].position.y = math.nan
    poses[3].position.z = 1e300
    poses[4].orientation.z = math.inf
    for axis in "xyzw":  # near enough to unit length
        setattr(poses[5].orientation, axis, 1.04 * getattr(poses[5].orientation, axis))
    answer = call(cell, request)
    bad = [Status.INVALID_REQUEST] * 4
    assert answer.success and answer.status == Status.OK
    assert list(answer.statuses) == [Status.OK, *bad, Status.OK, Status.OUT_OF_REACH, Status.OK]
    assert "4 INVALID_REQUEST" in answer.message and "target 1: the quaternion" in answer.message
    assert np.isnan(rows(answer)[1:5]).all() and np.isnan(answer.position_errors[1:5]).all()
    assert all(max(JUDGE.errors(rows(answer)[i], POSES[i])) <= 1e-5 for i in (0, 5, 7))
    distance, _ = JUDGE.errors(rows(answer)[6], at(3, 0, 0))
    assert answer.position_errors[6] == pytest.approx(distance)


def test_no_targets_are_no_error(cell):
    answer = call(cell, batch_request([]))
    assert answer.success and not answer.statuses and len(answer.joint_names) == 6


def test_the_frame_may_be_a_moving_link(cell):
    step = at(0.01, 0.02, 0.03, (0.1, 0, 0))
    answer = call(cell, batch_request([np.eye(4), step], "tool0"))
    assert np.allclose(rows(answer)[0], BENT, atol=1e-4)  # the seed is the measured state
    assert max(JUDGE.errors(rows(answer)[1], JUDGE.fk(BENT) @ step)) <= 2e-5


def test_tool_seed_and_tolerance_apply(cell):
    tool = at(0.02, 0, 0.1, (0, 0.5, 0))
    fields = {"tool_offset": stamped(tool).pose, "seed": cell.joints(Q[0])}
    assert np.allclose(rows(call(cell, batch_request([POSES[0] @ tool], **fields))), Q[0])
    rolled = batch_request([POSES[0] @ at(0, 0, 0, (0, 0, 1))], seed=cell.joints(Q[0]))
    assert not np.allclose(rows(call(cell, rolled)), Q[0])
    rolled.position_only = True
    assert np.allclose(rows(call(cell, rolled)), Q[0])
    rolled.position_only = False
    rolled.tolerance[5] = math.inf
    assert np.allclose(rows(call(cell, rolled)), Q[0])


@pytest.mark.parametrize(
    ("fields", "status", "cause"),
    [
        ({"frame": "camera"}, Status.UNKNOWN_FRAME, "camera"),
        ({"tip_link": "tool"}, Status.INVALID_REQUEST, "did you mean 'tool0'"),
        ({"seed": JointState(name=["elbow"])}, Status.INVALID_REQUEST, "1 names and 0 positions"),
        ({"mode": "best"}, Status.INVALID_REQUEST, "closest"),
        ({"tolerance": [-1.0] * 6}, Status.INVALID_REQUEST, "tolerance"),
        ({"timeout": math.nan}, Status.INVALID_REQUEST, "timeout"),
        ({"timeout": 7.0}, Status.INVALID_REQUEST, "limit of 60 s"),
    ],
)
def test_a_bad_request_is_refused_whole(cell, fields, status, cause):
    answer = call(cell, batch_request(POSES[:10], **fields))
    assert (answer.success, answer.status) == (False, status) and cause in answer.message
    assert not answer.statuses and not answer.positions


def test_an_old_stamp_is_refused(cell):
    request = batch_request(POSES[:1])
    request.targets.header.stamp.sec = 1
    assert call(cell, request).status == Status.STALE_TARGET


def test_the_largest_batch_is_solved_and_a_larger_refused(cell):
    request = batch_request(POSES[:1], mode="speed")
    request.targets.poses *= MAX_TARGETS
    assert list(call(cell, request).statuses) == [Status.OK] * MAX_TARGETS
    request.targets.poses.append(Pose())
    answer = call(cell, request)
    assert answer.status == Status.INVALID_REQUEST and "limit of 10,000" in answer.message


def test_batches_wait_for_obstacles_and_hold_up_nothing():
    with Client() as client:
        parameters = arm_parameters(DEMO) | {"avoid_collisions": True}
        node = client.start("support.stalling_node", parameters, cwd=PROJECT / "test")
        service = client.node.create_client(SolveIKBatch, "solve_ik_batch", qos_profile=REQUESTS)
        client.wait(service.service_is_ready)
        target = JUDGE.fk(BENT)
        assert list(call(client, batch_request([target])).statuses) == [Status.OK]

        client.trigger("hold_obstacles")
        box = cube("box", 1, target[:3, 3], [0.1] * 3)
        client.publish("ik_node/obstacles", MarkerArray(markers=[box]))
        waiting = service.call_async(batch_request([target]))
        client.trigger("release")
        assert list(client.result(waiting).statuses) == [Status.IN_COLLISION]

        # With the orientation free there is no end of solutions to try, so each takes its time.
        slow = batch_request([target] * 6, position_only=True, timeout=10.0)
        futures = [service.call_async(slow) for _ in range(MAX_BATCHES + 1)]
        assert client.result(futures[-1]).status == Status.BUSY
        assert (
            client.solve(at(0, 0, 0, (0, 0, -1.5)) @ target).success
            and client.trigger("stop").success
        )
        assert not any(future.done() for future in futures[:-1])
        node.signal()
        assert node.wait() == 0 and "Traceback" not in node.log
