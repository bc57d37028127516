"""Controllers that take setpoints, over DDS. test/motion has the detail, in simulated time."""

import queue
import signal

import numpy as np
import pytest
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from ik_node.msg import Status
from ik_node.ros.controllers.watchdog import VelocityWatchdog
from support.robots import DEMO
from support.ros import PATIENCE, Cell
from support.ros2_control import RealVelocityCell, needs_velocity_controller

VELOCITY = {"controller_type": "velocity", "trajectory_topic": "arm/commands"}


@pytest.mark.parametrize(
    "kind",
    [Cell, pytest.param(RealVelocityCell, marks=needs_velocity_controller)],
    ids=["simulated", "real"],
)
def test_a_velocity_controller_reaches_a_goal_and_is_left_at_zero_by_a_signal(kind):
    names = DEMO.chain().joint_names
    both = VELOCITY | {"controller_joints": list(names[::-1])}
    with kind(DEMO, sim={"initial_positions": [0.0] * 6}, both=both) as cell:
        commands = cell.listen(Float64MultiArray, "arm/commands", 1000)
        goal = np.linspace(0.3, -0.1, 6)
        result = cell.move_to(joints=cell.joints(goal)).result
        assert result.success, result.message
        cell.wait(lambda: not any(commands[-1].data))
        assert cell.q == pytest.approx(goal, abs=3e-3)

        goal[0] = 3.0
        running = cell.send_goal(joints=cell.joints(goal)).get_result_async()
        cell.wait(lambda: cell.q[0] > 0.5)
        cell.ik.signal(signal.SIGTERM)
        assert cell.result(running).result.status == Status.STOPPED
        cell.wait(lambda: not cell.ik.running)
        cell.wait(lambda: not any(commands[-1].data) and not any(cell.states[-1].velocity))
        assert cell.q[0] < 2.9


def test_joint_state_commands_name_their_joints():
    names = DEMO.chain().joint_names
    both = {"controller_type": "joint_state", "trajectory_topic": "joint_command"}
    with Cell(DEMO, node={"controller_joints": list(names[::-1])}, both=both) as cell:
        commands = cell.listen(JointState, "joint_command", 1000)
        goal = cell.q + np.linspace(0.3, -0.1, 6)
        assert cell.move_to(joints=cell.joints(goal)).result.success
        cell.wait(lambda: np.allclose(cell.q, goal))
        last = commands[-1]
        assert dict(zip(last.name, last.position, strict=True)) == pytest.approx(
            dict(zip(names, goal, strict=True))
        )
        assert not last.velocity and not last.effort


def test_the_watchdog_sends_zeros_when_the_velocities_cease():
    published = queue.Queue()
    VelocityWatchdog(published.put, timeout=0.01).publish([0.5, 0.0])
    assert [published.get(timeout=PATIENCE) for _ in range(2)] == [[0.5, 0.0], [0.0, 0.0]]


@pytest.mark.slow
def test_a_node_that_ends_before_its_brake_does_leaves_zeros():
    gentle = {"max_acceleration": 0.1, "max_jerk": 0.1}
    with Cell(DEMO, node=gentle, both=VELOCITY) as cell:
        commands = cell.listen(Float64MultiArray, "arm/commands", 1000)
        goal = cell.q + np.array([3.0, 0, 0, 0, 0, 0])
        cell.send_goal(joints=cell.joints(goal))
        cell.wait(lambda: commands and commands[-1].data[0] > 0.3)  # its brake takes over 5 s
        cell.ik.signal(signal.SIGTERM)
        cell.wait(lambda: not cell.ik.running)
        cell.wait(lambda: not any(commands[-1].data))
        assert commands[-2].data[0] > 0
