"""The simulated gripper and the real controllers end the same goals in the same way."""

import os

import pytest
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient

from ik_node.client import Arm, make_pose
from ik_node.ros.runtime.control_msgs import control_msgs_type
from support.client import run_script, settle
from support.grippers import (
    CLOSED,
    GRIP,
    OPEN,
    REAL_TYPES,
    WIDTH,
    GripperCell,
    RealGripperCell,
    real,
)
from support.robots import PROJECT
from support.ros import PATIENCE

pytestmark = pytest.mark.slow

CELLS = [(GripperCell, kind) for kind in REAL_TYPES]
CELLS += [real((RealGripperCell, kind)) for kind in REAL_TYPES]


@pytest.fixture(scope="module", params=CELLS, ids=lambda each: f"{each[0].__name__}-{each[1]}")
def cell(request):
    make, kind = request.param
    with make(kind) as cell:
        with Arm(cell.namespace, timeout=PATIENCE) as arm:
            arm.scene.add_box("part", [WIDTH] * 3, make_pose(), frame="grasp", stays=True)
        cell.spin(0.5)  # for the simulated arm to hear of it
        cell.type = control_msgs_type("action", kind)
        cell.hand = ActionClient(cell.node, cell.type, "hand/gripper_cmd")
        cell.wait(cell.hand.server_is_ready)
        yield cell
        cell.hand.destroy()


def send(cell, *positions):
    goal = cell.type.Goal()
    goal.command.position = positions[0] if cell.kind == "GripperCommand" else positions
    return cell.result(cell.hand.send_goal_async(goal))


def ending(cell, handle):
    response = cell.result(handle.get_result_async())
    return response.status, response.result.stalled, response.result.reached_goal


def test_a_free_move_succeeds(cell):
    assert ending(cell, send(cell, OPEN)) == (GoalStatus.STATUS_SUCCEEDED, False, True)


def test_a_grasp_is_an_abort_with_a_stall(cell):
    handle = send(cell, CLOSED)
    assert ending(cell, handle) == (GoalStatus.STATUS_ABORTED, True, False)
    settle(cell)
    assert cell.positions["finger"] == pytest.approx(GRIP, abs=1e-4)


def test_a_part_within_the_tolerance_counts_as_reached(cell):
    assert ending(cell, send(cell, GRIP - 0.008)) == (GoalStatus.STATUS_SUCCEEDED, False, True)


def test_a_new_goal_cancels_the_old_one(cell):
    ending(cell, send(cell, OPEN))
    old = send(cell, CLOSED)
    new = send(cell, OPEN)
    assert ending(cell, old) == (GoalStatus.STATUS_CANCELED, False, False)
    assert ending(cell, new) == (GoalStatus.STATUS_SUCCEEDED, False, True)


def test_a_goal_can_be_canceled(cell):
    ending(cell, send(cell, OPEN))
    handle = send(cell, CLOSED)
    assert cell.result(handle.cancel_goal_async()).goals_canceling
    assert ending(cell, handle) == (GoalStatus.STATUS_CANCELED, False, False)


def test_two_positions_are_rejected(cell):
    if cell.kind == "GripperCommand":
        pytest.skip("its goal has room for one")
    assert not send(cell, OPEN, OPEN).accepted


def test_the_client_of_a_pip_install_grips_and_lets_go(cell, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.fspath(PROJECT))  # which hides a real control_msgs
    code = (
        "from ik_node.client import Arm\n"
        "gripper = (arm := Arm(timeout=120)).gripper('hand')\n"
        "for end in gripper.close(max_effort=5), gripper.move(0.015), gripper.open():\n"
        "    print(f'{end.position:.3f}', end.holding)"
    )
    assert run_script(cell, code).split() == ["0.020", "True", "0.020", "True", "0.040", "False"]


def test_a_part_is_picked_and_placed(cell):
    with Arm(cell.namespace, timeout=PATIENCE) as arm:
        arm.gripper().open()
        arm.scene.add_box("part", [WIDTH] * 3, make_pose(0.45, -0.1, 0.02))
        grasp = make_pose(z=0.01, roll=3.1416)
        arm.pick("part", [grasp], frame="part", place=[make_pose(0.45, 0.1, 0.02)])
        assert arm.tool_pose[:3, 3] == pytest.approx((0.45, 0.1, 0.13), abs=1e-3)
