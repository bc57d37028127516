"""The node beside its controller: the simulated one, and the real one where it is installed."""

import numpy as np
import pytest
from action_msgs.msg import GoalStatus, GoalStatusArray
from diagnostic_msgs.msg import DiagnosticStatus
from rcl_interfaces.srv import GetParameters
from rclpy.action import ActionClient
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectoryPoint

from ik_node.msg import MotionState, Status
from ik_node.ros.runtime.control_msgs import controller_state_type
from ik_node.ros.runtime.entities import LATCHED
from support import splicing
from support.following import shifted
from support.rig import UR_READY
from support.robots import DEMO
from support.ros import Cell, seconds
from support.ros2_control import (
    CONTROLLER,
    NewestCell,
    RealCell,
    needs_newest_controller,
    needs_ros2_control,
)
from support.splicing import FAR, lagging_ur

KINDS = [Cell, pytest.param(RealCell, marks=needs_ros2_control)]
NEWEST_KINDS = [Cell, pytest.param(NewestCell, marks=needs_newest_controller)]


@pytest.fixture(scope="module", params=KINDS, ids=["simulated", "real"])
def shared_cell(request):
    with lagging_ur(request.param) as cell:
        yield cell


@pytest.fixture
def cell(shared_cell):
    splicing.go_home(shared_cell)
    return shared_cell


def under_way(cell):
    handle = cell.send_goal(joints=cell.joints(FAR))
    cell.wait(lambda: cell.q[0] > 0.1)
    return handle


def says(cell, text):
    return cell.wait(
        lambda: (entry := cell.diagnostic("controller")) and text in entry.message and entry
    )


def test_commands_are_stamped_and_begin_in_the_past(cell):
    commands = cell.commands()
    states = cell.listen(controller_state_type(), f"{CONTROLLER}/controller_state")
    under_way(cell)
    cell.trigger("stop")
    cell.wait_for(MotionState.HALTED)
    goal, brake = commands[:2]
    assert (
        seconds(goal.header.stamp) < seconds(brake.header.stamp) < seconds(states[-1].header.stamp)
    )
    assert seconds(brake.points[0].time_from_start) == 0 and brake.points[0].velocities[0] > 0.1
    # Its first point is where the reference already was at that time.
    times = [seconds(state.header.stamp) for state in states]
    passed = np.interp(
        seconds(brake.header.stamp), times, [s.reference.positions[0] for s in states]
    )
    assert brake.points[0].positions[0] == pytest.approx(passed, abs=5e-3)
    assert says(cell, "OK").level == DiagnosticStatus.OK


def test_a_paused_goal_rests_and_then_goes_on_in_the_same_direction(cell):
    states = cell.listen(controller_state_type(), f"{CONTROLLER}/controller_state")
    handle = under_way(cell)
    assert cell.trigger("pause").success
    assert cell.wait_for(MotionState.PAUSED).paused
    rested = states[-1].reference.positions[0]
    cell.spin(0.5)
    assert states[-1].reference.positions[0] == rested < FAR[0] - 0.1
    assert cell.trigger("resume").success
    assert cell.result(handle.get_result_async()).result.success
    direction = (FAR - UR_READY) / np.linalg.norm(FAR - UR_READY)
    offsets = np.array([state.reference.positions for state in states]) - UR_READY
    assert np.abs(offsets - np.outer(offsets @ direction, direction)).max() < 1e-3


def test_an_inactive_controller_is_refused_at_once_and_ends_a_motion(cell):
    cell.activate(False)
    answer = cell.solve(shifted(cell.pose, 0.1), execute=True)
    assert (answer.success, answer.motion_sent, answer.status) == (False, False, Status.NOT_READY)
    assert "inactive" in answer.message and says(cell, "inactive")
    cell.activate(True)
    says(cell, "OK")
    handle = under_way(cell)
    cell.activate(False)
    result = cell.result(handle.get_result_async()).result
    assert result.status == Status.NOT_FOLLOWING and "inactive" in result.message
    cell.wait_for(MotionState.HALTED)
    halted = cell.q[0]
    cell.activate(True)
    cell.spin(0.5)
    assert abs(cell.q[0] - halted) < 0.05 and halted < FAR[0] - 0.1


@pytest.mark.parametrize("stop", [False, True])
def test_at_zero_speed_scaling_the_arm_is_held_at_the_reference(cell, stop):
    handle = under_way(cell)
    cell.scale(0)
    says(cell, "0%") if not stop else cell.spin(0.2)
    states = cell.listen(controller_state_type(), f"{CONTROLLER}/controller_state")
    frozen = cell.wait(lambda: states)[-1].reference.positions
    if stop:
        cell.trigger("stop")
    result = cell.result(handle.get_result_async()).result
    assert result.status == (Status.STOPPED if stop else Status.NOT_FOLLOWING)
    assert stop or "speed scaling is at 0%" in result.message
    cell.wait_for(MotionState.HALTED)
    cell.scale(1)
    cell.wait(lambda: states[-1].speed_scaling_factor == 1)
    cell.spin(0.3)
    assert states[-1].reference.positions == frozen


def test_the_square_keeps_its_speed_and_its_sides(cell):
    if not isinstance(cell, RealCell):
        pytest.skip("test/motion has this in simulated time")
    watched, result, _, speed_error, off = splicing.square(cell)
    assert result.success and speed_error < 0.02 and off < 2e-4 and watched.passed == []


def test_a_stream_goes_on_after_a_pause_of_the_node(cell):
    watched = splicing.stream(cell, 2.5, pauses=[(0.7, 0.2), (1.41, 0.3)])
    assert watched.halts == []
    assert watched.passed == []


@pytest.mark.slow
def test_a_halt_after_the_last_pause_is_counted_though_the_stream_has_ended_by_then(cell):
    assert cell.set("ik_node", target_timeout=0.3).successful
    try:
        watched = splicing.stream(cell, 2.5, pauses=[(2.1, 0.5)])
    finally:
        cell.set("ik_node", target_timeout=0.0)
    assert "no usable target_pose" in watched.halts[-1][1]


@pytest.mark.parametrize("kind", KINDS, ids=["simulated", "real"])
def test_a_command_given_up_on_a_path_tolerance_ends_as_not_following(kind):
    constraints = {"constraints": {"shoulder_pan_joint": {"trajectory": 0.03}}}
    tolerance = {"settings": constraints} if kind is RealCell else {"path_tolerance": 0.03}
    with lagging_ur(kind, **tolerance) as cell:
        result = cell.move_to(joints=cell.joints(FAR)).result
        assert result.status == Status.NOT_FOLLOWING and "path tolerance" in result.message
        cell.wait_for(MotionState.HALTED)
        assert cell.q[0] < 0.2


def test_a_command_for_too_few_joints_is_seen_to_be_dropped():
    with Cell(DEMO) as cell:
        cell.ik.close()
        node = cell.start("ik_node", {"urdf_file": str(DEMO.path), "tip_link": "forearm"})
        cell.wait(lambda: "ready:" in node.log)
        cell.spin(1.0)  # on Kilted, the ended node's action lingers and seems to be ready
        goal = JointState(name=["elbow"], position=[0.3])
        result = cell.wait(
            lambda: (r := cell.move_to(joints=goal).result).status != Status.NOT_READY and r
        )
        assert result.status == Status.NOT_FOLLOWING and "controller_joints" in result.message


def test_the_status_of_another_clients_goal_makes_the_node_busy():
    with Cell(DEMO) as cell:
        topic = f"{CONTROLLER}/follow_joint_trajectory/_action/status"
        for status, answer in (
            (GoalStatus.STATUS_EXECUTING, Status.BUSY),
            (GoalStatus.STATUS_SUCCEEDED, Status.OK),
        ):
            cell.publish(topic, GoalStatusArray(status_list=[GoalStatus(status=status)]), LATCHED)
            cell.wait(lambda answer=answer: cell.solve(cell.pose, execute=True).status == answer)


@needs_ros2_control
def test_another_clients_goal_is_left_to_run():
    from control_msgs.action import FollowJointTrajectory

    with lagging_ur(RealCell) as cell:
        other = ActionClient(
            cell.node, FollowJointTrajectory, f"{CONTROLLER}/follow_joint_trajectory"
        )
        cell.wait(other.server_is_ready)
        theirs = FollowJointTrajectory.Goal()
        theirs.trajectory.joint_names = list(cell.chain.joint_names)
        theirs.trajectory.points = [JointTrajectoryPoint(positions=(UR_READY - 0.2).tolist())]
        theirs.trajectory.points[0].time_from_start.sec = 2
        ours = under_way(cell)
        handle = cell.result(other.send_goal_async(theirs))
        assert cell.result(ours.get_result_async()).result.status == Status.BUSY
        answer = cell.solve(cell.pose, execute=True)
        assert answer.status == Status.BUSY and "follow_joint_trajectory" in answer.message
        assert "still moving" in cell.trigger("stop").message
        assert cell.result(handle.get_result_async()).status == GoalStatus.STATUS_SUCCEEDED
        cell.wait(lambda: np.allclose(cell.q, UR_READY - 0.2, atol=1e-4))
        cell.spin(0.3)
        splicing.go_home(cell)
        other.destroy()


def test_a_state_topic_with_another_name_can_be_given():
    with Cell(DEMO, both={"controller_state_topic": "elsewhere"}) as cell:
        commands = cell.commands()
        assert cell.move_to(joints=cell.joints([0.1] * 6)).result.success
        assert seconds(commands[-1].header.stamp) > 0


def test_a_controller_without_a_readable_state_gets_zero_stamps_and_is_not_called_inactive():
    with Cell(DEMO, sim={"publish_controller_state": False}) as cell:
        assert says(cell, "nobody publishes").level == DiagnosticStatus.WARN
        topic = f"{CONTROLLER}/controller_state"
        other_type = cell.node.create_publisher(String, topic, 1)
        assert "zero stamps" in says(cell, "another release").message
        cell.node.destroy_publisher(other_type)
        says(cell, "nobody publishes")
        # The same type's name with fewer fields, as in an older control_msgs.
        kind = controller_state_type()
        shorter = serialize_message(kind())[:40]
        publisher = cell.node.create_publisher(kind, topic, 1)
        cell.node.create_timer(0.01, lambda: publisher.publish(shorter))
        assert "zero stamps" in says(cell, "another release").message
        commands = cell.commands()
        assert cell.move_to(joints=cell.joints([0.1] * 6)).result.success
        assert (
            seconds(commands[-1].header.stamp)
            == 0
            < seconds(commands[-1].points[0].time_from_start)
        )


@pytest.mark.parametrize("kind", NEWEST_KINDS, ids=["simulated", "real"])
def test_the_newest_controller_is_spliced_and_gets_its_parameter_back(kind):
    def replaces():
        request = GetParameters.Request(names=["allow_trajectory_replacement"])
        answer = cell.call(GetParameters, f"{CONTROLLER}/get_parameters", request)
        return answer.values[0].bool_value

    with lagging_ur(kind, trajectory_replacement=True) as cell:
        watched = splicing.stops(cell)
        assert watched.passed == []
        assert watched.jump < 0.02  # a replayed overlap would be 0.047, and load adds a little
        cell.wait(replaces)
        under_way(cell)
        assert not replaces()
        cell.ik.signal()
        assert cell.ik.wait() == 0
        assert replaces()


@needs_ros2_control
@pytest.mark.parametrize("scaling", [1.0, 0.5])
@pytest.mark.parametrize("relay", [{}, {"clock_offset": 5, "late": 0.02}], ids=str)
def test_the_real_controllers_reference_keeps_every_limit(relay, scaling):
    """Its jumps and the lag depend on the machine's load, so they are the benchmark's to show."""
    with lagging_ur(RealCell, **relay) as cell:
        cell.scale(scaling)
        runs = [
            splicing.new_goals(cell, scaling),
            splicing.stops(cell, scaling),
            splicing.stream(cell, 3),
        ]
    assert [run.passed for run in runs] == [[], [], []]
