"""The blocking client, against the real node and the simulated arm."""

import math
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pinocchio as pin
import pytest
from action_msgs.msg import GoalStatus, GoalStatusArray
from rclpy.qos import qos_profile_action_status_default
from sensor_msgs.msg import JointState

from ik_node import PoseTask, RequestError, Status, Waypoint
from ik_node.client import Arm, MotionError, NodeTimeout, make_pose
from ik_node.client.core import Client
from ik_node.client.ros_node import RosNode
from ik_node.config.parameter_file import read_parameters
from ik_node.msg import MotionState
from support.client import WITHOUT_NUMBA, frozen, quick, run_script, script_command, settle
from support.judge import Judge
from support.manual import blocks
from support.robots import DEMO, PROJECT
from support.ros import NODE, PATIENCE, Cell, arm_parameters

JUDGE = Judge.of(DEMO)
NAMES = DEMO.chain().joint_names
HOME = dict.fromkeys(NAMES, 0.0)
AHEAD = make_pose(0.45, 0.1, 0.3, roll=math.pi)
SLOW_TURN = 'arm.move_joints({"base_yaw": 3.0}, velocity_scale=0.01)'  # it would take two minutes


def fk(positions):
    return JUDGE.fk([positions[name] for name in NAMES])


def near(T, tolerance=1e-3):
    return pytest.approx(T, abs=tolerance)


@pytest.fixture(scope="module")
def cell():
    with Cell(DEMO, node=quick("demo.yaml")) as cell:
        yield cell
        assert "Traceback" not in cell.ik.log


@pytest.fixture(scope="module")
def shared_arm(cell):
    with Arm(cell.namespace, timeout=PATIENCE) as arm:
        yield arm


@pytest.fixture
def arm(cell, shared_arm):
    shared_arm.move_joints(HOME)
    settle(cell)
    del cell.states[:-1]
    return shared_arm


def turn_slowly(arm):
    arm.move_joints({"base_yaw": 3.0}, velocity_scale=0.01)


def wait_until_turning(cell):
    settle(cell)
    start = cell.q[0]
    cell.wait(lambda: cell.q[0] > start + 0.001)


def assert_halted(cell, status):
    assert cell.wait_for(MotionState.HALTED).status == status
    settle(cell)
    assert cell.states[-1].velocity == near([0.0] * 6, 1e-6) and cell.q[0] < 2


def tool_points(cell):
    settle(cell)
    return np.array([fk(dict(zip(s.name, s.position, strict=True)))[:3, 3] for s in cell.states])


def test_a_pose_is_made_as_in_a_urdf():
    expected = pin.SE3(pin.rpy.rpyToMatrix(0.3, -0.5, 2.0), np.array([1.0, 2.0, 3.0]))
    assert make_pose(1, 2, 3, 0.3, -0.5, 2) == near(expected.homogeneous, 1e-12)


@pytest.mark.parametrize("module", ["ik_node.client", "ik_node.view.marker"])
def test_it_imports_without_numba(module):
    subprocess.run([sys.executable, "-c", f"{WITHOUT_NUMBA}import {module}"], check=True)


def test_five_lines_move_to_a_pose_and_along_a_line(cell, arm):
    script = blocks(PROJECT / "docs/client.md", "python")[0]
    assert len(script.splitlines()) <= 5
    run_script(cell, script)
    points = tool_points(cell)
    assert points[-1] == near((0.4, 0.2, 0.2))
    assert points[points[:, 2] < 0.295, :2] - (0.4, 0.2) == near(0)


def test_the_manuals_square_is_drawn(cell, arm):
    script = blocks(PROJECT / "docs/paths.md", "python")[0]
    assert run_script(cell, script.replace("speed=0.05", "speed=0.3")).startswith("arrived")
    points = tool_points(cell)
    square = points[np.abs(points[:, 2] - 0.2) < 1e-4, :2]
    assert square.max(axis=0) == near((0.5, 0.1)) and square[-1] == near((0.4, 0.0))


def test_readings_are_never_older_than_the_move(arm):
    for yaw in (0.2, -0.2):
        assert arm.move_joints({"base_yaw": yaw}).success
        assert arm.joint_positions == near(HOME | {"base_yaw": yaw}, 0.004)
        arm.move_to(AHEAD)
        assert arm.tool_pose == near(AHEAD, 0.02)
        arm.move_joints(HOME)
    assert arm.tool_poses == {}


def test_joint_positions_are_merged_and_those_that_fall_silent_are_left_out(cell, arm):
    hand = JointState(name=["thumb"], position=[0.3])
    with ThreadPoolExecutor() as pool:
        for _ in range(100):  # on a loaded machine, this publisher may itself seem silent
            reading = pool.submit(lambda: arm.joint_positions)
            while not reading.done():
                cell.publish("joint_states", hand)
                cell.spin(0.03)
            if "thumb" in reading.result():
                break
    assert reading.result() == near(HOME | {"thumb": 0.3}, 0.004)
    settle(cell)
    assert arm.joint_positions.keys() == HOME.keys()


def test_a_solve_gives_joint_values_or_the_reason(arm):
    tool = make_pose(z=0.05, yaw=0.3)
    solution = arm.solve(AHEAD, tool_offset=tool, seed={"elbow": np.float32(0.1)}, mode="speed")
    assert solution.success and fk(solution.joint_positions) @ tool == near(AHEAD, 1e-4)
    by_tip = arm.solve({"tool0": make_pose(x=0.1)}, frame="base_link", position_only=True)
    assert by_tip.position_error == near(math.dist(fk(by_tip.joint_positions)[:3, 3], (0.1, 0, 0)))

    far = arm.solve(make_pose(2.0))
    assert (far.success, far.status) == (False, Status.OUT_OF_REACH)
    assert far.position_error == near(math.dist(fk(far.joint_positions)[:3, 3], (2, 0, 0)))


def test_a_batch_may_be_larger_than_the_node_takes(arm):
    """With this timeout, the node takes 12 targets."""
    rng = np.random.default_rng(0)
    poses = np.array([JUDGE.fk(q) for q in rng.uniform(-0.3, 0.3, (25, 6))])
    solutions = arm.solve_batch(poses, mode="speed", timeout=5)
    assert np.array([fk(s.joint_positions) for s in solutions if s.success]) == near(poses, 1e-4)
    (far,) = arm.solve_batch([make_pose(2.0)])
    assert (far.status, far.message) == (Status.OUT_OF_REACH, "out of reach")
    assert arm.solve_batch([]) == []


@pytest.mark.parametrize("timeout", [0.2, 10])
def test_a_batch_is_split_for_the_nodes_own_timeout(cell, arm, timeout):
    """The node takes 60 s of timeouts in one request."""
    count = round(80 / timeout)
    assert cell.set("ik_node", timeout=timeout).successful
    try:
        solutions = arm.solve_batch([AHEAD] * count, mode="speed")
    finally:
        cell.set("ik_node", timeout=0.0)
    assert [solution.success for solution in solutions] == [True] * count


def test_a_refused_move_raises_and_an_approximate_one_returns(cell, arm):
    beyond = make_pose(0.95, 0.0, 0.3, roll=math.pi)
    with pytest.raises(MotionError, match=r"^OUT_OF_REACH: ") as raised:
        arm.move_to(beyond, position_only=True)
    assert pickle.loads(pickle.dumps(raised.value)).status is Status.OUT_OF_REACH
    with pytest.raises(MotionError) as raised:
        arm.follow_path([AHEAD, beyond])
    assert raised.value.failed_waypoint == 1 and not isinstance(raised.value, RequestError)
    assert np.ptp(tool_points(cell), axis=0) == near(0, 0.002)

    result = arm.move_to(beyond, position_only=True, allow_approximate=True)
    gap = math.dist(tool_points(cell)[-1], beyond[:3, 3])
    assert not result.success and result.position_error == near(gap, 0.005) and gap < 0.2


def test_a_planned_path_meets_its_waypoints_and_moves_nothing(cell, arm):
    start = HOME | {"base_yaw": 0.2}
    bent = Waypoint({"elbow": -0.2}, "joint", dwell=0.5)
    free = Waypoint(AHEAD @ make_pose(z=0.1), tolerance=[0, 0, 0, 0, 0, math.inf], speed=0.1)
    plan = arm.plan_path([bent, AHEAD, free], start=start)
    assert plan.success and plan.fraction == 1 and plan.joint_names == tuple(NAMES)
    assert plan.q[0] == near(list(start.values()))
    assert str(plan.binding_limit) in plan.message
    assert JUDGE.fk(plan.q[-1])[:3, 3] == near((0.45, 0.1, 0.2))
    assert plan.duration - plan.waypoint_times[1] > 0.99 and plan.duration > 1.5

    blocked = arm.plan_path([AHEAD, AHEAD @ make_pose(z=0.4)])  # into the table
    assert (blocked.success, blocked.failed_waypoint) == (False, 1) and 0 < blocked.fraction < 1
    assert np.ptp(tool_points(cell), axis=0) == near(0, 0.002)


def test_every_shape_blocks_a_pose_until_it_is_removed(arm, tmp_path, monkeypatch):
    corners = 0.05 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])
    faces = np.array([(0, 1, 2), (0, 3, 1), (0, 2, 3), (1, 3, 2)])
    rows = [*(("v", *v) for v in 1000 * corners), *(("f", *f) for f in faces + 1)]
    (tmp_path / "a b.obj").write_text("".join("{} {} {} {}\n".format(*row) for row in rows))
    monkeypatch.chdir(tmp_path)
    scene = arm.scene
    behind = AHEAD @ make_pose(z=0.06)
    for add in [
        lambda: scene.add_box("it", (0.02, 0.02, 0.14), behind),
        lambda: scene.add_sphere("it", 0.07, behind),
        lambda: scene.add_cylinder("it", 0.01, 0.14, behind),
        lambda: scene.add_mesh("it", (corners, faces), AHEAD),
        lambda: scene.add_mesh("it", "a b.obj", AHEAD, scale=0.001),
    ]:
        add()
        refused, clear = arm.solve_batch([AHEAD, AHEAD @ make_pose(z=-0.07)])
        assert refused.status is Status.IN_COLLISION and clear.success
    assert scene.obstacles == ("table", "it")
    scene.remove("it")
    assert scene.obstacles == ("table",) and arm.solve(AHEAD).success


def test_a_failure_names_its_bodies_and_its_joint_as_the_user_does(arm):
    arm.scene.add_sphere("ball", 0.02, AHEAD)
    try:
        solution = arm.solve(AHEAD)
        plan = arm.plan_path([Waypoint(AHEAD, "joint")])
        with pytest.raises(MotionError) as raised:
            arm.move_to(AHEAD)
    finally:
        arm.scene.remove("ball")
    for failure in (solution, plan, pickle.loads(pickle.dumps(raised.value))):
        assert set(failure.bodies) == {"flange", "ball"}
    with pytest.raises(MotionError) as raised:
        arm.move_joints({"base_yaw": 1.0}, max_joint_travel=0.5)
    assert raised.value.failed_joint == "base_yaw"


def test_a_held_part_moves_with_the_tool(arm):
    scene = arm.scene
    low = make_pose(0.45, 0.1, 0.05, roll=math.pi)
    scene.add_box("part", (0.02, 0.02, 0.1), arm.tool_pose @ make_pose(z=0.06))
    scene.attach("part", touch_links=["flange"])
    assert arm.solve(low).status is Status.IN_COLLISION
    scene.allow_contact("part", "table")
    assert arm.solve(low).success
    scene.allow_contact("table", "part", False)
    assert not arm.solve(low).success
    scene.detach("part")
    assert arm.solve(low).success
    with pytest.raises(RequestError, match=r"cannot detach 'part': .*not attached"):
        scene.detach("part")
    scene.remove("part")


def test_a_part_may_be_set_down_on_a_named_support(arm):
    scene = arm.scene
    low = make_pose(0.45, 0.1, 0.21, roll=math.pi)
    scene.add_box("stand", (0.05, 0.05, 0.1), make_pose(0.45, 0.1, 0.05))
    scene.add_box("part", (0.02, 0.02, 0.1), arm.tool_pose @ make_pose(z=0.06))
    scene.attach("part", touch_links=["flange"], supports=["stand"])
    assert arm.solve(low).success
    assert arm.solve(low @ make_pose(z=0.003)).status is Status.IN_COLLISION
    scene.remove("part")
    scene.remove("stand")


def test_the_scene_is_saved_where_the_script_runs(arm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arm.scene.add_sphere("ball", 0.1, make_pose(z=2))
    arm.scene.save("cell.yaml")
    arm.scene.remove("ball")
    saved = read_parameters(tmp_path / "cell.yaml")
    assert (saved["obstacles.ball_0.name"], saved["obstacles.ball_0.radius"]) == ("ball/0", 0.1)
    with pytest.raises(RequestError, match=r"must end in \.yaml"):
        arm.scene.save("cell.txt")


BAD_ARGUMENTS = [
    (lambda arm: arm.move_to([0.4, 0.1, 0.3]), r"shape \(4, 4\)"),
    (lambda arm: arm.move_to(AHEAD.T), "transposed"),
    (lambda arm: arm.move_to(AHEAD * math.nan), "finite"),
    (lambda arm: arm.move_to(AHEAD, velocity_scal=0.1), "did you mean 'velocity_scale'"),
    (lambda arm: arm.move_to(AHEAD, velocity_scale=0), "velocity_scale must be 0.01 to 1"),
    (lambda arm: arm.move_to(AHEAD, max_joint_travel=0), "max_joint_travel must be above 0"),
    (lambda arm: arm.move_to(AHEAD, position_only="no"), "True or False"),
    (lambda arm: arm.move_to(AHEAD, frame=None), "frame must be a name"),
    (lambda arm: arm.move_to(AHEAD, wait="no"), "wait must be True or False"),
    (lambda arm: arm.move_to({}), "name no link"),
    (lambda arm: arm.move_to({"elbow": 0.3}), "the pose of 'elbow'"),
    (lambda arm: arm.move_to({"tool0": AHEAD}, velocity_scale=2), "velocity_scale"),
    (lambda arm: arm.move_line(AHEAD, seed=HOME), "no option 'seed'"),
    (lambda arm: arm.move_joints([0.0] * 6), "must map joint names"),
    (lambda arm: arm.move_joints({"elbow": math.inf}), "'elbow' must be finite"),
    (lambda arm: arm.follow_path([]), "no waypoints"),
    (lambda arm: arm.follow_path(AHEAD), r"waypoint 0: .*shape \(4, 4\)"),
    (lambda arm: arm.follow_path([AHEAD], speed=-1), "speed must be 0 or more"),
    (lambda arm: arm.follow_path([Waypoint(AHEAD)], speed=0.1), "a Waypoint has its own"),
    (lambda arm: arm.follow_path([AHEAD, Waypoint(AHEAD, "arc")]), "waypoint 1: an arc needs"),
    (lambda arm: arm.follow_path([Waypoint([0.0] * 6, "joint")]), "joint values by name"),
    (lambda arm: arm.follow_path([Waypoint(HOME)]), "must be a pose"),
    (lambda arm: arm.solve(AHEAD, tolerance=[0.1] * 3), "six numbers"),
    (lambda arm: arm.solve(AHEAD, timeout=60), "at most 10"),
    (lambda arm: arm.solve_batch([AHEAD, None]), "pose 1"),
    (lambda arm: arm.solve_tasks([PoseTask("tool0")], []), "one for each"),
    (lambda arm: arm.solve_tasks([PoseTask("tool0", priority=0)], [AHEAD]), "1 to 255"),
    (lambda arm: arm.solve_tasks(["tool0"], [AHEAD]), "must be a PoseTask"),
    (lambda arm: arm.scene.add_box("box", (0.1, 0.1, 0), AHEAD), "size of 'box'"),
    (lambda arm: arm.scene.add_box("table", (1, 1, 1), AHEAD), "node's parameters"),
    (lambda arm: arm.scene.add_mesh("mesh", (np.eye(3), [(0, 1, 3)]), AHEAD), "from 0 to 2"),
    (lambda arm: arm.scene.remove("tabel"), "did you mean 'table'"),
    (lambda arm: arm.scene.attach("table", touch_links="flange"), "a list of names"),
    (lambda arm: arm.scene.save(None), "name of a file"),
    (lambda _: Arm("two words"), "not a valid ROS namespace"),
    (lambda _: Arm(timeout=0), "timeout must be above 0"),
]


@pytest.mark.parametrize(("call", "cause"), BAD_ARGUMENTS, ids=[c for _, c in BAD_ARGUMENTS])
def test_a_bad_argument_is_refused_before_anything_is_sent(shared_arm, monkeypatch, call, cause):
    monkeypatch.setattr(RosNode, "send", lambda _, name, *__: pytest.fail(f"called {name}"))
    with pytest.raises(RequestError, match=cause):
        call(shared_arm)


def test_a_name_that_only_the_node_can_check_is_a_request_error_too(shared_arm):
    for call, cause in [
        (lambda: shared_arm.move_joints({"elbo": 0.1}), "did you mean 'elbow'"),
        (lambda: shared_arm.move_line(AHEAD, frame="tol0"), "tol0"),
    ]:
        with pytest.raises(RequestError, match=cause) as raised:
            call()
        assert isinstance(raised.value, MotionError)
    with pytest.raises(RequestError, match="did you mean 'tool0'"):
        shared_arm.solve(AHEAD, tip_link="tol0")
    with pytest.raises(RequestError, match="node's parameters"):
        shared_arm.scene.remove("table")
    assert "table" in shared_arm.scene.obstacles


def test_a_stop_from_another_thread_ends_the_move(cell, arm):
    with ThreadPoolExecutor() as pool:
        move = pool.submit(turn_slowly, arm)
        wait_until_turning(cell)
        arm.stop()
        stopped_at = arm.joint_positions
        assert move.exception().status is Status.STOPPED
    assert_halted(cell, Status.STOPPED)
    assert cell.positions == near(stopped_at, 1e-6)
    arm.resume()
    cell.wait_for(MotionState.IDLE)


def test_a_move_that_does_not_wait_shows_its_progress_and_gives_its_result(cell, arm):
    motion = arm.move_joints({"base_yaw": 1.0}, velocity_scale=0.01, wait=False)
    cell.wait(lambda: motion.progress > 0.005)
    for timeout in (0, 0.05):
        with pytest.raises(TimeoutError):
            motion.result(timeout)
    with pytest.raises(RequestError, match="timeout must be 0 or more"):
        motion.result(-1)
    assert not motion.done

    newer = arm.follow_path([Waypoint({"base_yaw": -0.2}, "joint")], wait=False)
    assert newer.result(PATIENCE).success and newer.done and newer.progress == 1
    newer.cancel()
    with pytest.raises(MotionError, match="PREEMPTED"):
        motion.result(0)
    cell.wait_for(MotionState.IDLE)

    refused = arm.move_line(make_pose(2.0), wait=False)
    with pytest.raises(MotionError):
        refused.result()
    assert refused.progress == 0


def test_a_canceled_motion_rests_when_the_cancel_returns(cell, arm):
    motion = arm.move_joints({"base_yaw": 3.0}, velocity_scale=0.01, wait=False)
    wait_until_turning(cell)
    motion.cancel()
    stopped_at = arm.joint_positions
    assert motion.done
    with pytest.raises(MotionError, match="CANCELED"):
        motion.result()
    assert_halted(cell, Status.CANCELED)
    assert cell.positions == near(stopped_at, 1e-6)


def test_a_paused_line_goes_on_along_it(cell, arm):
    arm.move_to(AHEAD)
    settle(cell)
    del cell.states[:-1]
    motion = arm.move_line(AHEAD @ make_pose(y=0.2), velocity_scale=0.02, wait=False)
    cell.wait(lambda: motion.progress > 0.02)
    arm.pause()
    paused_at = arm.joint_positions
    status = cell.wait_for(MotionState.PAUSED)
    assert status.paused and status.status == Status.OK
    cell.spin(0.2)
    assert arm.joint_positions == near(paused_at, 1e-6) and not motion.done
    arm.resume()
    limit = motion.result(PATIENCE).binding_limit
    assert limit.kind == "velocity" and limit.joint in NAMES
    points = tool_points(cell)
    assert points[-1] == near((0.45, -0.1, 0.3)) and points[:, ::2] - (0.45, 0.3) == near(0)


@pytest.mark.parametrize("ending", ["resume", "stop", "cancel"])
def test_a_move_that_is_sent_in_a_pause_waits(cell, arm, ending):
    arm.pause()
    motion = arm.move_joints({"base_yaw": 0.2}, wait=False)
    cell.spin(0.3)
    assert arm.joint_positions == near(HOME, 0.004) and not motion.done
    if ending == "resume":
        arm.resume()
        assert motion.result(PATIENCE).success
        return
    getattr(arm if ending == "stop" else motion, ending)()
    with pytest.raises(MotionError, match="STOPPED" if ending == "stop" else "CANCELED"):
        motion.result(PATIENCE)
    arm.resume()


def test_a_stop_ends_a_paused_path_which_says_how_far_it_got(cell, arm):
    turns = [Waypoint({"base_yaw": yaw}, "joint") for yaw in (0.005, 1.0)]
    motion = arm.follow_path(turns, velocity_scale=0.02, wait=False)
    cell.wait(lambda: cell.q[0] > 0.03)
    arm.pause()
    arm.stop()
    with pytest.raises(MotionError, match=r"STOPPED.* of the path is done.* waypoint 1") as raised:
        motion.result(PATIENCE)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.waypoint, error.failed_waypoint) == (1, None)
    assert error.progress == motion.progress == near(arm.joint_positions["base_yaw"], 0.01)
    assert not cell.wait_for(MotionState.HALTED).paused


def test_a_stop_says_if_another_client_of_the_controller_still_moves_the_arm(cell, arm):
    def set_other_goal(status):
        topic = "joint_trajectory_controller/follow_joint_trajectory/_action/status"
        array = GoalStatusArray(status_list=[GoalStatus(status=status)])
        cell.publish(topic, array, qos_profile_action_status_default)
        is_running = status == GoalStatus.STATUS_EXECUTING
        cell.wait(lambda: cell.statuses[-1].other_client == is_running)

    set_other_goal(GoalStatus.STATUS_EXECUTING)
    try:
        with pytest.raises(MotionError) as raised:
            arm.stop()
    finally:
        set_other_goal(GoalStatus.STATUS_SUCCEEDED)
    assert raised.value.status is Status.BUSY


def test_a_stop_wins_over_a_move_that_has_not_been_sent_yet(arm):
    def waypoints():
        yield AHEAD
        arm.stop()

    with pytest.raises(MotionError, match="STOPPED"):
        arm.follow_path(waypoints())


def test_closing_cancels_the_move_of_another_thread(cell, arm):
    with ThreadPoolExecutor() as pool, Arm(cell.namespace, timeout=PATIENCE) as other:
        move = pool.submit(turn_slowly, other)
        wait_until_turning(cell)
    assert move.exception().status is Status.CANCELED
    assert_halted(cell, Status.CANCELED)
    with pytest.raises(RequestError, match="closed"):
        other.move_joints(HOME)


def test_closing_cancels_a_plan_too(cell):
    statuses = cell.listen(GoalStatusArray, "follow_path/_action/status", 100)
    back_and_forth = [AHEAD @ make_pose(x=0.1 * (i % 2)) for i in range(1000)]

    def goals_in(status):
        goals = [goal for array in statuses for goal in array.status_list]
        return {bytes(goal.goal_info.goal_id.uuid) for goal in goals if goal.status == status}

    with ThreadPoolExecutor() as pool, Arm(cell.namespace, timeout=PATIENCE) as other:
        plan = pool.submit(other.plan_path, back_and_forth)
        running = cell.wait(lambda: goals_in(GoalStatus.STATUS_EXECUTING))
    assert plan.exception().status is Status.CANCELED
    cell.wait(lambda: running <= goals_in(GoalStatus.STATUS_CANCELED))


PLAIN = f"""
from ik_node.client import Arm
with Arm(timeout=60) as arm:
    try:
        {SLOW_TURN}
    except KeyboardInterrupt:
        print(arm.joint_positions["base_yaw"])
"""
# rclpy's handler shuts every context down, the client's too.
IN_A_CALLBACK = f"""
import rclpy
from rclpy.executors import ExternalShutdownException
from ik_node.client import Arm
rclpy.init()
node, arm = rclpy.create_node("program"), Arm(timeout=60)
node.create_timer(0.01, lambda: {SLOW_TURN})
try:
    rclpy.spin(node)
except (KeyboardInterrupt, ExternalShutdownException):
    print(arm.joint_positions["base_yaw"])
"""


@pytest.mark.parametrize(
    ("code", "number"),
    [(PLAIN, signal.SIGINT), (IN_A_CALLBACK, signal.SIGINT), (IN_A_CALLBACK, signal.SIGTERM)],
    ids=["plain", "rclpy", "rclpy, SIGTERM"],
)
def test_ctrl_c_cancels_the_goal_and_waits_for_the_brake(cell, arm, code, number):
    def hear_ctrl_c():  # a shell has its background jobs ignore it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = script_command(cell, code)
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=hear_ctrl_c) as script:
        try:
            wait_until_turning(cell)
            script.send_signal(number)
            out, _ = script.communicate(timeout=PATIENCE)
        finally:
            script.kill()
    assert script.returncode == 0
    assert_halted(cell, Status.CANCELED)
    assert float(out) == near(cell.q[0], 1e-6)


@pytest.mark.parametrize(
    ("owner", "method", "completes"),
    [(RosNode, "send", False), (RosNode, "send", True), (Client, "send_goal", True)],
    ids=["before sending", "while sending", "after sending"],
)
def test_an_interrupt_before_the_goal_is_accepted_leaves_no_motion(
    cell, arm, monkeypatch, owner, method, completes
):
    original = getattr(owner, method)

    def interrupt(*arguments):
        monkeypatch.undo()
        if completes:
            original(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(owner, method, interrupt)
    with pytest.raises(KeyboardInterrupt):
        arm.follow_path([Waypoint({"base_yaw": 3.0}, "joint")], velocity_scale=0.01)
    cell.spin(0.3)
    stopped_at = arm.joint_positions
    cell.spin(0.3)
    assert arm.joint_positions == near(stopped_at, 1e-6)


def test_an_absent_node_is_named(cell):
    with pytest.raises(NodeTimeout, match=rf"no node {cell.namespace}/nobody/ik_node .* 0\.2 s"):
        Arm(f"{cell.namespace}/nobody", timeout=0.2)


def test_a_long_move_is_no_timeout_but_a_silent_node_is(cell, arm):
    with ThreadPoolExecutor() as pool, Arm(cell.namespace, timeout=PATIENCE) as impatient:
        move = pool.submit(turn_slowly, impatient)
        wait_until_turning(cell)
        impatient._connection.timeout = 2.0  # discovery may have needed more
        cell.spin(2.1)
        assert not move.done()
        with frozen(cell.ik):
            error = move.exception(PATIENCE)
        assert isinstance(error, NodeTimeout) and "silent for 2 s" in error.message
        assert_halted(cell, Status.STOPPED)


def test_a_move_does_not_wait_for_a_node_that_was_restarted(cell, arm):
    with ThreadPoolExecutor() as pool:
        move = pool.submit(turn_slowly, arm)
        wait_until_turning(cell)
        cell.ik.signal(signal.SIGKILL)
        cell.ik = cell.start(NODE, arm_parameters(DEMO) | quick("demo.yaml"))
        error = move.exception(PATIENCE)
    assert isinstance(error, NodeTimeout) and "restarted" in error.message
    assert arm.solve(AHEAD).success
