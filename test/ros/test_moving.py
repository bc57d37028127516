"""The rules of motion through the real node. test/motion has the detail, in simulated time."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import Marker, MarkerArray

from ik_node.msg import MotionState, Status
from ik_node.srv import SolveIK
from support.collision_judge import SRDF
from support.following import circle, shifted
from support.judge import Judge
from support.manual import blocks
from support.robots import DEMO, PANDA, PROJECT
from support.ros import NODE, PATIENCE, Cell, Client, arm_parameters, matrix, stamped
from support.slow import slow_after


@pytest.fixture(scope="module")
def shared_cell():
    with Cell(DEMO) as cell:
        yield cell


@pytest.fixture
def cell(shared_cell):
    assert shared_cell.trigger("resume").success
    assert shared_cell.move_to(
        joints=shared_cell.joints(np.zeros(6)), velocity_scale=1.0
    ).result.success
    return shared_cell


def under_way(cell, feedback=None):
    handle = cell.send_goal(feedback, joints=JointState(name=["base_yaw"], position=[3.0]))
    cell.wait(lambda: cell.q[0] > 0.1)
    return handle


def test_the_pick_and_place_script_runs_as_printed(cell):
    script = blocks(PROJECT / "docs/client.md", "python")[1]
    command = [sys.executable, "-c", script, "--ros-args", "-r", f"__ns:={cell.namespace}"]
    assert subprocess.check_output(command, text=True, timeout=PATIENCE).split() == [
        "pick",
        "place",
    ]
    cell.wait_for(MotionState.IDLE)
    cell.wait(lambda: np.allclose(Judge.of(DEMO).fk(cell.q)[:3, 3], (0.4, 0.15, 0.25), atol=1e-4))


def test_a_goal_gives_feedback_and_can_be_canceled(cell):
    feedback = []
    handle = under_way(cell, lambda message: feedback.append(message.feedback))
    cell.result(handle.cancel_goal_async())
    ended = cell.result(handle.get_result_async())
    assert (ended.status, ended.result.status) == (GoalStatus.STATUS_CANCELED, Status.CANCELED)
    progress = [f.progress for f in feedback]
    assert progress == sorted(progress) and 0 < progress[-1] < 1
    assert ended.result.orientation_error == pytest.approx(3.0 - cell.q[0], abs=0.02)


def test_a_goal_is_displaced_by_the_next(cell):
    first = under_way(cell)
    assert (
        cell.move_to(target=stamped(cell.chain.fk(np.zeros(6)))).status
        == GoalStatus.STATUS_SUCCEEDED
    )
    ended = cell.result(first.get_result_async())
    assert (ended.status, ended.result.status) == (GoalStatus.STATUS_ABORTED, Status.PREEMPTED)


def test_an_approximate_goal_arrives_but_claims_no_success(cell):
    beyond = stamped(shifted(cell.pose, 0.4))
    assert cell.move_to(target=beyond).status == GoalStatus.STATUS_ABORTED
    ended = cell.move_to(target=beyond, allow_approximate=True, velocity_scale=1.0)
    assert ended.status == GoalStatus.STATUS_SUCCEEDED and not ended.result.success
    assert 0.01 < ended.result.position_error < 0.15


def test_a_stop_holds_until_resume(cell):
    home = cell.pose
    handle = under_way(cell)
    assert cell.trigger("stop").success
    assert cell.result(handle.get_result_async()).result.status == Status.STOPPED
    cell.publish("target_pose", stamped(home))
    cell.spin(0.3)
    assert cell.statuses[-1].state == MotionState.HALTED and 0.1 < cell.q[0] < 2.9
    cell.trigger("resume")
    cell.publish("target_pose", stamped(home))
    cell.wait(lambda: np.allclose(cell.pose, home, atol=1e-4))
    cell.wait_for(MotionState.IDLE)


def test_a_stop_overtakes_a_request_that_is_still_being_solved(cell):
    waiting = SolveIK.Request(
        target=stamped(shifted(cell.pose, 0.1)), execute=True, straight_line=True
    )
    future = cell.service(SolveIK, "solve_ik").call_async(waiting)
    cell.wait(lambda: cell.trigger("stop") and future.done())
    cell.trigger("stop")
    cell.wait_for(MotionState.HALTED)
    assert cell.pose[0, 3] < 0.47


@pytest.mark.parametrize(
    ("fault", "status", "cause"),
    [("active", Status.NOT_FOLLOWING, "inactive"), ("publish_states", Status.NOT_READY, "'elbow'")],
)
def test_a_fault_aborts_and_shows_in_the_diagnostics(cell, fault, status, cause):
    diagnostics = cell.listen(DiagnosticArray, "/diagnostics")
    handle = under_way(cell)
    cell.set("sim_arm", **{fault: False})
    result = cell.result(handle.get_result_async()).result
    assert result.status == status and cause in result.message

    def errors():
        ours = [s for d in diagnostics for s in d.status if cell.namespace[1:] + "/" in s.name]
        return [s.message for s in ours if s.level == DiagnosticStatus.ERROR]

    assert cause in cell.wait(errors)[0]
    cell.set("sim_arm", **{fault: True})
    cell.wait_for(MotionState.HALTED)
    cell.spin(0.3)


@pytest.mark.parametrize("fields", [{}, {"velocity_scale": 0.1, "allow_approximate": True}])
def test_a_goal_with_no_target_is_invalid(cell, fields):
    result = cell.move_to(**fields).result
    assert result.status == Status.INVALID_REQUEST and "no target" in result.message


def test_poses_in_an_unknown_frame_do_not_feed_the_target_timeout(cell):
    assert cell.set("ik_node", target_timeout=0.3, velocity_scale=0.05).successful
    target = shifted(cell.pose, -0.1, 0.3)
    since = len(cell.statuses)
    cell.publish("target_pose", stamped(target))

    def halted():
        cell.publish("target_pose", stamped(target, "nowhere"))
        return [s for s in cell.statuses[since:] if s.state == MotionState.HALTED]

    cell.wait_for(MotionState.FOLLOWING)
    assert cell.wait(halted)[0].status == Status.STALE_TARGET
    assert cell.set("ik_node", target_timeout=0.0, velocity_scale=0.3).successful


def test_the_tool_pose_is_published(cell):
    poses = cell.listen(PoseStamped, "ik_node/tool_pose")
    np.testing.assert_allclose(
        matrix(cell.wait(lambda: poses)[-1].pose), Judge.of(DEMO).fk(cell.q), atol=1e-9
    )


@pytest.mark.parametrize(
    "number", slow_after(1, [signal.SIGINT, signal.SIGHUP, signal.SIGTERM, signal.SIGQUIT])
)
def test_a_signal_brakes_the_arm_and_ends_the_node_quietly(number):
    with Cell(DEMO) as cell:
        result = under_way(cell).get_result_async()
        cell.ik.signal(number)
        assert cell.result(result).result.status == Status.STOPPED
        cell.wait(lambda: not cell.ik.running)
        assert cell.ik.wait() == 0 and "Traceback" not in cell.ik.log
        cell.wait(lambda: not any(cell.states[-1].velocity))
        assert cell.q[0] < 2.9


def test_a_gripper_shares_the_forward_position_controller():
    finger = "panda_finger_joint1"
    names = PANDA.chain().joint_names
    both = {"controller_type": "position", "trajectory_topic": "arm/commands"}
    with Cell(PANDA, both=both | {"controller_joints": [finger, *names[::-1]]}) as cell:
        commands = cell.listen(Float64MultiArray, "arm/commands", 1000)
        goal = cell.q + 0.4
        cell.publish("ik_node/joint_targets", JointState(name=[finger], position=[0.02]))
        handle = cell.send_goal(joints=cell.joints(goal))
        cell.spin(0.4)
        cell.ik.signal(signal.SIGSTOP)  # a very late tick
        time.sleep(0.2)
        cell.ik.signal(signal.SIGCONT)
        assert cell.result(handle.get_result_async()).result.success
        cell.wait(lambda: np.allclose([*cell.q, cell.positions[finger]], [*goal, 0.02]))
        steps = np.abs(np.diff([command.data for command in commands], axis=0))
        assert 0.005 < steps.max() <= 0.3 * 2.61 * 0.01


def test_simulated_time_may_pause_but_not_jump():
    with Cell(DEMO, both={"use_sim_time": True}) as cell:
        cell.wait(lambda: cell.statuses)
        clock = cell.node.create_publisher(Clock, "/clock", 1)
        now = [100.0]
        step = [0.005]

        def tick():
            now[0] += step[0]
            message = Clock()
            message.clock.sec, message.clock.nanosec = divmod(int(now[0] * 1e9), 10**9)
            clock.publish(message)

        cell.node.create_timer(0.005, tick)
        cell.wait_until_ready()
        handle = under_way(cell)
        step[0] = 0.0
        cell.spin(2.0)  # longer than any watchdog
        assert cell.statuses[-1].state == MotionState.MOVING
        step[0] = 0.005
        paused_at = cell.q[0]
        cell.wait(lambda: cell.q[0] > paused_at + 0.1)
        now[0] -= 50
        result = cell.result(handle.get_result_async()).result
        assert result.status == Status.STOPPED and "clock jumped" in result.message


def test_time_goes_on_between_the_ticks_of_a_slow_clock():
    with Cell(DEMO, both={"use_sim_time": True}) as cell:
        clock = cell.node.create_publisher(Clock, "/clock", 1)
        ticks = []

        def tick():
            ticks.append(Time(seconds=100 + len(ticks) / 10).to_msg())
            clock.publish(Clock(clock=ticks[-1]))

        cell.node.create_timer(0.1, tick)
        cell.wait_until_ready()
        commands = cell.commands()
        path = circle(cell.pose)
        first = len(ticks)
        for i in range(50):
            cell.publish("target_pose", stamped(path(i / 50)))
            cell.spin(0.02)
        assert len(commands) > len(ticks) - first + 2  # a clock that stands allows one for each
        assert any(state.header.stamp not in ticks for state in cell.states[-50:])


def test_obstacles_come_from_parameters_and_from_the_topic():
    table = {"shape": "box", "size": [2.0, 2.0, 0.02], "position": [0.0, 0.0, -0.01]}
    with Cell(DEMO, {"avoid_collisions": True, "obstacles": {"table": table}}) as cell:
        under = cell.solve(shifted(cell.pose, z=-0.45), timeout=1.0)
        assert under.status == Status.IN_COLLISION and "table" in under.message

        handle = under_way(cell)
        plate = Marker(ns="plate", type=Marker.CUBE)
        plate.pose.position.x = -0.35
        plate.pose.position.z = 0.4
        plate.scale.x = 0.3
        plate.scale.y = 0.005
        plate.scale.z = 0.4
        cell.publish("ik_node/obstacles", MarkerArray(markers=[plate]))
        result = cell.result(handle.get_result_async()).result
        assert result.status == Status.PATH_BLOCKED and "plate/0" in result.message
        assert cell.wait_for(MotionState.HALTED).obstacles == ["table", "plate/0"]
        assert cell.move_to(joints=cell.joints(np.zeros(6))).result.success


def test_a_joint_off_the_chain_without_states_is_warned_of():
    finger = "panda_finger_joint1"
    parameters = {"avoid_collisions": True, "srdf_file": str(SRDF[PANDA])}
    with Client() as client:
        node = client.start(NODE, arm_parameters(PANDA) | parameters)
        names = list(PANDA.chain().joint_names)

        def says(level):
            client.publish("joint_states", JointState(name=names, position=[0.0] * len(names)))
            entry = client.diagnostic("collision checks")
            return entry and entry.level == level and entry

        assert finger in client.wait(lambda: says(DiagnosticStatus.WARN)).message
        client.wait(lambda: says(DiagnosticStatus.WARN) and finger in node.log)
        names += [finger, "panda_finger_joint2"]
        client.wait(lambda: says(DiagnosticStatus.OK))
        del names[7:]
        client.wait(lambda: says(DiagnosticStatus.WARN))
