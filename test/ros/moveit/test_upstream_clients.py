"""Programs that were written for move_group, unchanged: pymoveit2's examples, and one in C++.

IK_NODE_PYMOVEIT2_4 and IK_NODE_PYMOVEIT2_5 name the sources of those releases.
IK_NODE_MOVEIT_CLIENT names the program that was built from move_group_client.cpp.
"""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("moveit_msgs.msg", reason="needs moveit_msgs, which is not on PyPI")

from ament_index_python import get_package_share_directory
from moveit_msgs.srv import GetPlanningScene

from ik_node.msg import MotionState
from support.judge import Judge
from support.robots import PANDA, Arm
from support.ros import Cell

pytestmark = pytest.mark.slow

READY = [0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785]
TURNED = [1.57, -1.57, 0.0, -1.57, 0.0, 1.57, 0.7854]
FINGER = "panda_finger_joint1"
GRIPPER = {"gripper_action": "hand/gripper_cmd", "gripper_joint": FINGER, "gripper_open": 0.04}

# Its example of a stop waits for ever, with any server: while it plans, `rclpy.spin_once` takes
# its node away from the executor on which the example then relies. These are the same calls.
STOP_IN_RELEASE_4 = """
import time, rclpy
from pymoveit2 import MoveIt2
from pymoveit2.robots import panda
rclpy.init()
node = rclpy.create_node("user")
moveit = MoveIt2(node, panda.joint_names(), "panda_link0", "panda_hand_tcp", "arm")

def spin(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.1)

spin(1.0)
moveit.move_to_configuration({})
spin(1.0)
moveit.cancel_execution()
moveit.wait_until_executed()
"""


def named(variable):
    return os.environ.get(variable) or pytest.skip(f"needs {variable}")


@contextmanager
def panda(has_srdf):
    """MoveIt's own Panda, or one with the names that pymoveit2 4 has built in and no SRDF."""
    node = {"moveit_interfaces": True}
    arm = Arm("panda", PANDA.path, PANDA.base, "panda_hand_tcp")
    if has_srdf:
        config = Path(get_package_share_directory("moveit_resources_panda_moveit_config"), "config")
        arm = Arm("panda", config / "panda.urdf.xacro", PANDA.base, PANDA.tip)
        node["srdf_file"] = str(config / "panda.srdf")
        node["joint_limits_file"] = str(config / "joint_limits.yaml")
    # The clients name some topics from the root.
    with Cell(arm, node, {"initial_positions": READY}, GRIPPER, namespace="/") as cell:
        yield cell
        assert "Traceback" not in cell.ik.log


def run(cell, command, environment=None):
    """The output of a program, and its exit code."""
    with subprocess.Popen(
        ["timeout", "-s", "KILL", "90", *command],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=environment,
    ) as program:
        output, _ = program.communicate()
    cell.spin(0.3)
    return f"{output}\n{cell.ik.log}", program.returncode


def test_the_cpp_interfaces():
    program = named("IK_NODE_MOVEIT_CLIENT")
    with panda(has_srdf=True) as cell:
        output, code = run(cell, [program])
    print(output)
    assert code == 0 and "all passed" in output


@pytest.mark.parametrize("release", [4, 5])
def test_pymoveit2s_examples(release):
    source = Path(named(f"IK_NODE_PYMOVEIT2_{release}"))
    paths = os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": paths}
    judge = Judge.of(
        Arm("panda", PANDA.path, PANDA.base, PANDA.tip if release == 5 else "panda_hand_tcp")
    )

    with panda(has_srdf=release == 5) as cell:

        def example(name, **parameters):
            command = [sys.executable, source / "examples" / f"ex_{name}.py", "--ros-args"]
            for key, value in parameters.items():
                command += ["-p", f"{key}:={json.dumps(value)}"]
            output, code = run(cell, command, environment)
            print(name, parameters, code, output)
            # Release 4 has no exit codes, and release 5 takes its own stop for a failure.
            assert release == 4 or code == 0 or "cancel_after_secs" in parameters

        def scene():
            return cell.call(
                GetPlanningScene, "get_planning_scene", GetPlanningScene.Request()
            ).scene

        def objects():
            return {each.id: each.pose.position.x for each in scene().world.collision_objects}

        down = [1.0, 0.0, 0.0, 0.0]
        for position, cartesian in (([0.5, 0.0, 0.25], False), ([0.4, 0.1, 0.35], True)):
            example("pose_goal", position=position, quat_xyzw=down, cartesian=cartesian)
            np.testing.assert_allclose(judge.fk(cell.q)[:3, 3], position, atol=2e-3)
        example("joint_goal", joint_positions=TURNED)
        np.testing.assert_allclose(cell.q, TURNED, atol=2e-3)
        example("orientation_path_constraint")
        assert np.abs(cell.q - TURNED).max() > 0.1
        far = [-2.5, *READY[1:]]
        if release == 4:
            run(cell, [sys.executable, "-c", STOP_IN_RELEASE_4.format(far)], environment)
        else:
            example("joint_goal", joint_positions=far, synchronous=False, cancel_after_secs=1.0)
        assert cell.wait_for(MotionState.HALTED).message == "stopped by trajectory_execution_event"
        assert cell.q[0] > -2.4

        example("gripper", action="close")
        assert cell.positions[FINGER] < 0.005
        example("gripper", action="open")
        assert cell.positions[FINGER] > 0.03

        example("collision_primitive", position=[1.0, 0.0, 0.5])
        example("collision_mesh", position=[1.5, 0.0, 0.5])
        example("collision_primitive", action="move", position=[2.0, 0.0, 0.5])
        assert objects() == pytest.approx({"box": 2.0, "suzanne": 1.5})
        example("allow_collisions", id="box")
        assert "box" in scene().allowed_collision_matrix.entry_names
        example("collision_mesh", action="remove")
        assert objects().keys() == {"box"}
        example("clear_planning_scene")
        assert not objects()
