"""Descriptions, parameters and joint states as the node meets them."""

import contextlib
import math
import os
import signal
import sys
import time

import numpy as np
import pytest
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from ik_node.msg import MotionState, Status
from ik_node.ros.runtime.entities import LATCHED
from ik_node.srv import SolveIKBatch
from support.judge import Judge
from support.robots import DEMO, PANDA
from support.ros import NODE, SIM, Client, arm_parameters

TEXT = DEMO.path.read_text()
OWN = arm_parameters(DEMO)
TARGET = Judge.of(DEMO).fk(np.full(6, -0.2))


@pytest.fixture
def client():
    with Client() as client:
        yield client


BAD_STARTS = [
    ({"robot_description": "<robot><link></robot>"}, "malformed"),
    ({"robot_description": str(DEMO.path)}, "not XML"),
    ({"robot_description": TEXT.replace("0 0 0.06", "0 0 ${1/0}")}, "looks like xacro"),
    ({"urdf_file": "missing.urdf"}, "cannot read 'missing.urdf'"),
    ({"urdf_file": str(PANDA.path)}, "ambiguous"),
    (OWN | {"velocity_scale": 3}, "'velocity_scale' is 3, and must be a number from 0.01 to 1"),
    (OWN | {"tool_offset": [0.1, 0.2]}, "3, 6 or 7 numbers"),
    (OWN | {"method": "newton", "mode": "centered"}, "needs method 'lm'"),
    (OWN | {"controller_joints": ["elbow"]}, "lacks the chain's"),
    (OWN | {"trajectory_topic": "a b"}, "no valid topic name"),
    (OWN | {"avoid_collisions": True, "srdf_file": "missing.srdf"}, "missing.srdf"),
]


@pytest.mark.parametrize(("parameters", "cause"), BAD_STARTS, ids=range(len(BAD_STARTS)))
def test_a_bad_start_is_one_line_and_a_failure(client, parameters, cause):
    node = client.start(NODE, parameters)
    assert node.wait() == 1
    (line,) = [line for line in node.log.splitlines() if not line.startswith("[INFO]")]
    assert cause in line


def test_a_bad_description_on_the_topic_is_a_bad_start(client):
    node = client.start(NODE, {})
    client.publish("robot_description", String(data="<robot/>"), LATCHED)
    assert node.wait() == 1 and "no links" in node.log and "Traceback" not in node.log


def test_the_description_may_come_late_and_again_but_not_change(client):
    client.start(NODE, {})
    client.start(SIM, OWN)
    answer = client.solve(TARGET)
    assert answer.status == Status.NOT_READY and "robot_description" in answer.message
    batch = (SolveIKBatch, "solve_ik_batch", SolveIKBatch.Request())
    assert client.call(*batch).status == Status.NOT_READY

    def describe(text):
        client.publish("robot_description", String(data=text), LATCHED)

    statuses = client.listen(MotionState, "ik_node/status")
    describe(TEXT)
    client.wait(lambda: client.solve(TARGET, execute=True, velocity_scale=0.01).success)
    assert client.call(*batch).success
    describe("\ufeff" + TEXT.replace("\n", "\r\n"))
    client.spin(0.5)
    assert statuses[-1].state == MotionState.MOVING
    describe(TEXT.replace("0 0 0.37", "0 0 0.4"))
    client.wait(lambda: statuses[-1].state == MotionState.HALTED)
    assert "description changed" in statuses[-1].message
    assert not client.trigger("resume").success
    assert not client.solve(TARGET, execute=True).motion_sent


def test_it_solves_alone_and_moves_once_it_has_states_and_a_listener(client):
    tool = {"tool_offset": [0, 0, 1], "max_acceleration": 2, "velocty_scale": 0.1}
    node = client.start(NODE, {"robot_description": TEXT} | tool)
    names = DEMO.chain().joint_names
    target = TARGET.copy()
    target[:3, 3] += TARGET[:3, 2]

    def answer():
        # Shuffled and partial, with strangers, NaN, and messages that have no positions.
        client.publish("joint_states", JointState(name=["x", *names[2::-1]], position=[0.0] * 4))
        client.publish("joint_states", JointState(name=names[3:], position=wrist))
        client.publish("joint_states", JointState(name=names, velocity=[math.nan] * 6))
        client.spin(0.02)
        return client.solve(target, execute=True)

    wrist = [0.0, 0.0, math.nan]
    client.wait(lambda: answer().message.endswith("for 'tool_roll'"))
    refused = answer()
    assert (refused.success, refused.status) == (False, Status.NOT_READY)
    assert max(Judge.of(DEMO).errors(refused.solution.position, TARGET)) < 1e-4

    wrist = [0.0] * 3
    topic = f"{client.namespace}/joint_trajectory_controller/joint_trajectory"
    client.wait(lambda: f"nobody listens on {topic}" in answer().message)
    commands = client.listen(JointTrajectory, topic)
    sent = client.wait(lambda: (reply := answer()).motion_sent and reply)
    assert list(sent.trajectory.points[-1].velocities) == [0.0] * 6
    assert client.wait(lambda: commands)[0].points[-1].positions == sent.solution.position
    assert "did you mean 'velocity_scale'" in node.log


def test_parameters_are_checked_when_set_and_an_idle_node_ends_in_silence(client):
    node = client.start(NODE, OWN)
    commands = client.listen(JointTrajectory, "joint_trajectory_controller/joint_trajectory")
    assert client.solve(TARGET).success
    for bad in ({"mode": "best"}, {"tolerance": [1.0]}, {"tip_link": "hand"}, {"timeout": -1.0}):
        assert not client.set("ik_node", **bad).successful
    beyond = TARGET + np.eye(4, k=3) * 0.7
    assert not client.solve(beyond, position_only=True).success
    assert client.set("ik_node", position_tolerance=1).successful
    assert client.solve(beyond, position_only=True).success
    node.signal(signal.SIGTERM)
    assert node.wait() == 0, node.log
    client.spin(0.1)
    assert not commands
    assert all(line.startswith("[INFO]") for line in node.log.splitlines()), node.log


LEAVES_A_TASK = """
import asyncio, signal, sys
from rclpy.node import Node
from ik_node.ros.runtime.loop import spawn
from ik_node.ros.runtime.spin import run

class Busy(Node):
    def __init__(self):
        super().__init__("busy")
        self.create_timer(0.01, lambda: signal.raise_signal(signal.SIGTERM))

    async def answer(self): ...

    async def shut_down(self):
        asyncio.get_running_loop().call_soon(lambda: spawn(self.answer()))

sys.exit(run(Busy))
"""


def test_a_task_that_has_not_begun_at_the_end_is_dropped_in_silence(client, tmp_path):
    (program := tmp_path / "busy").write_text(f"#!{sys.executable}{LEAVES_A_TASK}")
    program.chmod(0o755)
    node = client.start(program, {})
    assert (node.wait(), node.log) == (0, "")


def test_an_impatient_ctrl_c_still_ends_the_node_quietly(client):
    node = client.start(NODE, OWN)
    assert client.solve(DEMO.chain().fk(np.zeros(6))).success
    pid = node.pid
    with contextlib.suppress(ProcessLookupError):
        while node.running:
            os.kill(pid, signal.SIGINT)
            time.sleep(0.005)
    assert node.wait() == 0 and "Traceback" not in node.log
