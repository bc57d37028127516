"""The node with only a description and a tip, and settings that reach every kind of request."""

import json
import math
import re
from dataclasses import replace

import pytest
from scipy.spatial.transform import Rotation
from std_msgs.msg import String

from ik_node import Waypoint
from ik_node.client import Arm as ArmClient
from ik_node.config.parameter_file import read_parameters
from ik_node.msg import MotionState, Status, Task
from ik_node.ros.runtime.entities import LATCHED
from ik_node.srv import SolveIKBatch, SolveTasks
from support.cases import CASES
from support.collision_judge import CollisionJudge
from support.rig import UR_READY
from support.robots import DEMO, PROJECT, UR5, Arm
from support.ros import NODE, SIM, Cell, Client, arm_parameters, batch_request, stamped

FOLDED = [0, -1.3, 3.1, 0, 0, 0]  # a UR's forearm, inside its upper arm


def test_it_keeps_from_itself_and_takes_an_srdf_from_the_topic():
    judge = CollisionJudge(UR5)
    assert judge.collides(FOLDED)
    with Cell(UR5, sim={"initial_positions": UR_READY.tolist()}) as cell:
        seeded = {"seed": cell.joints(FOLDED)}
        answer = cell.solve(judge.fk(FOLDED), **seeded)
        assert not answer.success or not judge.collides(answer.solution.position)
        refused = cell.move_to(joints=cell.joints(FOLDED), max_joint_travel=9.0).result
        assert refused.status == Status.PATH_BLOCKED

        batch = batch_request([cell.pose] * 1300)  # more than 60 s at the scene's usual timeout
        assert cell.call(SolveIKBatch, "solve_ik_batch", batch).message == "solved 1,300 of 1,300"

        another = '<robot><disable_collisions link1="a" link2="b"/></robot>'
        cell.publish("robot_description_semantic", String(data=another), LATCHED)
        cell.wait(lambda: "ignoring the SRDF" in cell.ik.log)
        links = UR5.robot().link_names
        none = "".join(f'<disable_default_collisions link="{link}"/>' for link in links)
        cell.publish("robot_description_semantic", String(data=f"<robot>{none}</robot>"), LATCHED)
        cell.wait(lambda: "checking the pairs" in cell.ik.log)
        assert list(cell.solve(judge.fk(FOLDED), **seeded).solution.position) == FOLDED


def test_with_a_mesh_missing_it_solves_says_so_and_does_not_move(tmp_path):
    arm = replace(UR5, path=tmp_path / "arm.urdf")
    arm.path.write_text(UR5.path.read_text().replace("example-robot-data", "absent_package"))
    target = UR5.chain().fk([0.1, -1.3, 1.6, -1.9, -1.6, 0])
    with Client() as client:
        node, _ = (client.start(module, arm_parameters(arm)) for module in (NODE, SIM))
        client.wait(
            lambda: (entry := client.diagnostic("motion")) and "absent_pac" in entry.message
        )
        task = SolveTasks.Request(tasks=[Task(target=stamped(target))])
        with ArmClient(client.namespace) as script:
            assert "unchecked" in script.solve_batch([target])[0].message
        for answer in (
            client.solve(target),
            client.call(SolveIKBatch, "solve_ik_batch", batch_request([target])),
            client.call(SolveTasks, "solve_tasks", task),
            client.follow_path([Waypoint(target, "joint")], plan_only=True, max_joint_travel=9.0),
        ):
            assert answer.success and "unchecked" in answer.message

        statuses = client.listen(MotionState, "ik_node/status")
        client.publish("target_pose", stamped(target))
        for refusal in (
            client.wait(lambda: statuses and statuses[-1].status != Status.OK and statuses[-1]),
            client.solve(target, execute=True),
            client.move_to(target=stamped(target)).result,
        ):
            assert refusal.status == Status.NOT_READY
            assert "base.stl" in refusal.message and "avoid_collisions" in refusal.message
        assert "base.stl" in node.log


def test_without_shapes_it_moves_and_says_so_once():
    with Cell(Arm("bare", CASES / "two_links.urdf", "base", "tip")) as cell:
        message = cell.move_to(joints=cell.joints(cell.q + 0.01)).result.message
        assert re.fullmatch("arrived; limited by [^;]*", message)
        assert cell.ik.log.count("collisions are not checked") == 1


def test_obstacles_that_nothing_could_avoid_stop_the_start():
    ball = {"shape": "sphere", "radius": 0.1, "position": [1.0, 0.0, 0.0]}
    given = {"urdf_file": str(CASES / "two_links.urdf"), "obstacles": {"ball": ball}}
    with Client() as client:
        node = client.start(NODE, given)
        assert node.wait() == 1 and "the obstacles cannot be avoided" in node.log


def test_position_priority_means_the_same_to_goals_paths_and_ik_path(ik, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    five = replace(DEMO, tip="hand")
    shipped = read_parameters(PROJECT / "config/so101.yaml")["position_priority"]
    with Cell(five) as cell:
        start = cell.q
        target = cell.pose
        target[1, 3] += 0.03  # to the side, with no turn: five joints cannot do that
        (x, y, z) = target[:3, 3]
        (roll, pitch, yaw) = Rotation.from_matrix(target[:3, :3]).as_euler("xyz")
        row = ",".join(f"{value:.9f}" for value in (x, y, z, roll, pitch, yaw))
        (tmp_path / "p.csv").write_text(f"x,y,z,roll,pitch,yaw,kind\n{row},line")

        def verdicts(flag):
            where = " ".join(map(str, start))
            line = f"--tip hand --csv p.csv --table t.csv --json --start {where} {flag}"
            path = {"plan_only": True, "start": cell.joints(start)}
            batch = cell.call(SolveIKBatch, "solve_ik_batch", batch_request([target]))
            return {
                "ik path": json.loads(ik("path", five.path, line).out)["success"],
                "follow_path": cell.follow_path([Waypoint(target)], **path).success,
                "solve_ik": cell.solve(target).success,
                "solve_ik_batch": batch.statuses[0] == Status.OK,
                "move_to": cell.move_to(target=stamped(target)).result.success,
            }

        assert not any(verdicts("").values())
        assert cell.set("ik_node", position_priority=shipped).successful
        assert all(verdicts("--position-priority").values())
        assert "the orientation is" in cell.move_to(target=stamped(target)).result.message
        for result in (
            cell.follow_path([Waypoint(target)]),
            cell.move_to(target=stamped(target), straight_line=True).result,
        ):
            turn = Rotation.from_matrix(target[:3, :3].T @ cell.pose[:3, :3]).magnitude()
            assert turn > 0.02 and result.orientation_error == pytest.approx(turn, abs=0.005)
            assert "the orientation ends" in result.message

        assert cell.set("ik_node", position_priority=False, position_only=True).successful
        assert all(verdicts("--position-only").values())
        task = SolveTasks.Request(tasks=[Task(target=stamped(target))])
        assert cell.call(SolveTasks, "solve_tasks", task).success

        upright = Waypoint(target, "free", tolerance=[0, 0, 0, 0.1, 0.1, math.inf])
        assert cell.follow_path([upright]).success
