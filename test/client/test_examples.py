"""The programs in examples/, beside the real node and the simulated arm."""

import re
from dataclasses import replace
from itertools import dropwhile

import numpy as np
import pytest
import xacro
from visualization_msgs.msg import MarkerArray

from ik_node import LookAtTask, PoseTask, PostureTask, Status
from ik_node.client import Arm, MotionError, make_pose
from ik_node.msg import MotionState
from ik_node.ros.runtime.entities import LATCHED
from support.client import quick, run_script, settle
from support.collision_judge import CollisionJudge, pose_at
from support.commands import Command
from support.demo_hands import LEFT, RIGHT, hands_at
from support.judge import Judge
from support.manual import TUTORIALS, assert_shown, scripts
from support.robots import DEMO, PROJECT
from support.ros import PATIENCE, Cell, matrix

JUDGE = Judge.of(DEMO)
NAMES = DEMO.chain().joint_names


def run(cell, name):
    """What the example prints, and the joint positions while it runs."""
    settle(cell)
    del cell.states[:-1]
    out = run_script(cell, (PROJECT / f"examples/{name}.py").read_text())
    settle(cell)
    return out, [dict(zip(s.name, s.position, strict=True)) for s in cell.states]


def tool_at(positions):
    return JUDGE.fk([positions[name] for name in NAMES])


class TestOneArm:
    @pytest.fixture(scope="class")
    def cell(self):
        with Cell(DEMO, node=quick("demo.yaml")) as cell:
            yield cell

    def test_the_printed_solution_reaches_the_pose(self, cell):
        out, _ = run(cell, "solve")
        positions = {name: float(q) for name, q in re.findall(r"^  (\w+): (.*)", out, re.M)}
        assert tool_at(positions)[:3, 2] == pytest.approx((0, 0, -1), abs=1e-4)
        assert tool_at(positions)[:3, 3] == pytest.approx((0.4, 0.1, 0.3), abs=1e-4)
        assert "1.5 m: OUT_OF_REACH" in out

    def test_the_best_grasp_is_reached_and_those_behind_the_wall_collide(self, cell):
        out, states = run(cell, "rank_grasps")
        best, travel = re.search(r"(\d+)°: a joint turns (\S+)", out).groups()
        T = tool_at(states[-1])
        assert T[:3, 3] + 0.12 * T[:3, 2] == pytest.approx((0.45, 0.15, 0.06), abs=1e-3)
        angle = np.radians(int(best))
        assert T[:3, 2] * 2**0.5 == pytest.approx((np.cos(angle), np.sin(angle), -1), abs=0.01)
        turned = max(abs(q - states[0][name]) for name, q in states[-1].items())
        assert turned == pytest.approx(float(travel), abs=0.02)
        assert "270°: in collision" in out

    def test_the_map_is_a_ring(self, cell):
        """Pointing down, the wrist is 0.04 m above the shoulder, and at most 0.75 m from it."""
        out, _ = run(cell, "reachability_map")
        reached = np.array([[mark == "#" for mark in row.split()[1:]] for row in out.splitlines()])
        radius = np.hypot(*np.meshgrid(*[np.linspace(0.9, -0.9, 19)] * 2))
        assert not reached[(radius > 0.75) | (radius < 0.05)].any()
        assert reached[(radius > 0.3) & (radius < 0.7)].mean() > 0.9

    def test_the_tool_keeps_to_the_slot(self, cell):
        assert cell.move_to(joints=cell.joints(np.zeros(6))).result.success
        _, states = run(cell, "follow_contour")
        points = np.array([tool_at(positions)[:3, 3] for positions in states])
        x, y, _ = points[points[:, 2] < 0.101].T
        assert np.hypot(x - 0.43, y - y.clip(-0.05, 0.05)) == pytest.approx(0.03, abs=5e-4)
        assert y.min() < -0.07 and y.max() > 0.07 and x.max() > 0.455

    @pytest.mark.parametrize("tutorial", ["first-solve.md", "paths.md"])
    def test_a_tutorials_scripts_print_what_it_shows(self, cell, tutorial):
        for code, shown in scripts(TUTORIALS / tutorial):
            quicker = code.replace("SPEED = 0.08", "SPEED = 0.4")
            assert_shown(shown, run_script(cell, quicker))


def test_the_part_is_carried_around_the_divider(tmp_path):
    assert len((PROJECT / "examples/pick_and_place.py").read_text().splitlines()) < 25
    urdf = tmp_path / "arm.urdf"
    node = quick("pick_and_place.yaml")
    urdf.write_text(xacro.process_file(PROJECT / "resource/demo_gripper_arm.urdf.xacro").toxml())
    gripper = replace(DEMO, path=urdf, tip="grasp")
    both = {key: node[key] for key in node if key.startswith(("controller_", "gripper_"))}
    with Cell(gripper, node=node, both=both) as cell:
        _, states = run(cell, "pick_and_place")
        scenes = cell.listen(MarkerArray, "ik_node/scene", LATCHED)
        (part,) = (
            marker for marker in cell.wait(lambda: scenes)[-1].markers if marker.ns == "part"
        )
    assert part.header.frame_id == DEMO.base
    assert matrix(part.pose) == pytest.approx(pose_at(0.45, 0.25, 0.03), abs=1e-3)
    assert states[-1]["finger"] == pytest.approx(0.04, abs=0.004)

    # Only the divider counts here, against the arm and the part.
    divider = {"divider": ((0.4, 0.02, 0.25), pose_at(0.55, 0, 0.125))}
    referee = CollisionJudge(gripper, boxes=divider)
    referee.hold((0.04, 0.04, 0.06), pose_at(0, 0, 0.01))
    bodies = referee.geometry.geometryObjects
    pairs = referee.geometry.collisionPairs
    ours = {
        i for i, p in enumerate(pairs) if "divider" in (bodies[p.first].name, bodies[p.second].name)
    }
    opened = dropwhile(lambda s: s["finger"] < 0.035, states)
    held = np.array([[s[name] for name in NAMES] for s in opened if s["finger"] < 0.021])
    ends = np.array([referee.fk(q)[:3, 3] for q in held[[0, -1]]])
    assert ends == pytest.approx(np.array([(0.45, -0.25, 0.04), (0.45, 0.25, 0.04)]), abs=1e-3)
    assert not any(referee.touching(q) & ours for q in held)
    assert referee.touching(held[[0, -1]].mean(axis=0)) & ours  # the direct path


class TestTwoArms:
    @pytest.fixture(scope="class")
    def cell(self):
        tips = {"tip_links": [LEFT.tip, RIGHT.tip]}
        with Cell(LEFT, node=quick("two_arms.yaml"), both=tips) as cell:
            yield cell

    def test_the_box_goes_round_a_circle_and_stays_held(self, cell):
        line = f"python examples/carry_a_box.py --ros-args -r __ns:={cell.namespace}"
        del cell.states[:-1]
        with Command(line, PROJECT) as example:
            cell.wait(lambda: example.process.poll() is not None)
            assert example.wait() == 0, example.output
        cell.wait_for(MotionState.IDLE)
        states = [dict(zip(s.name, s.position, strict=True)) for s in cell.states]
        poses = np.array([hands_at(positions) for positions in states])
        left = poses[:, 0, :3, 3]
        right = poses[:, 1, :3, 3]
        assert np.abs(left - right - (0, 0.3, 0)).max() < 0.002
        width = np.ptp(left, axis=0)  # a stall of the example lets the box run on a little
        assert width[0] < 0.02 and (width[1:] > 0.18).all() and width.max() < 0.26
        assert poses[-1] == pytest.approx(hands_at({}), abs=1e-3)

    def test_both_hands_go_up_and_apart_and_come_back(self, cell):
        _, states = run(cell, "two_hands")
        shifts = np.array([hands_at(positions) - hands_at(states[0]) for positions in states])
        furthest = shifts[shifts[:, 0, 1, 3].argmax(), :, :3, 3]
        assert furthest == pytest.approx(np.array([(0, 0.05, 0.1), (0, -0.05, 0.1)]), abs=0.01)
        assert shifts[-1] == pytest.approx(0, abs=1e-3)
        assert states[-1] == pytest.approx(states[0], abs=0.3)  # no joint has wandered off

    def test_the_client_solves_the_librarys_tasks(self, cell):
        left = make_pose(z=0.05) @ hands_at({})[0]
        T_left_right = make_pose(z=0.3, roll=np.pi)
        tasks = [
            PoseTask(LEFT.tip, position_only=True),
            PoseTask(RIGHT.tip, frame=LEFT.tip),
            LookAtTask("head", frame=LEFT.tip),
            PostureTask(),
        ]
        with Arm(cell.namespace, timeout=PATIENCE) as arm:
            targets = [left, T_left_right, (0, 0, 0), arm.joint_positions]
            solution = arm.solve_tasks(tasks, targets, timeout=2)
            with pytest.raises(MotionError) as raised:
                arm.move_to({LEFT.tip: left, RIGHT.tip: make_pose(3.0)})
        assert raised.value.status is Status.OUT_OF_REACH
        assert solution.success and solution.orientation_error > 0.1  # the left hand has turned
        names, q = zip(*solution.joint_positions.items(), strict=True)
        T_left, T_right = hands_at(solution.joint_positions)
        assert T_left[:3, 3] == pytest.approx(left[:3, 3], abs=1e-4)
        assert T_right == pytest.approx(T_left @ T_left_right, abs=1e-4)
        head = Judge(LEFT.path, LEFT.base, "head", names).fk(q)
        assert np.cross(head[:3, 2], left[:3, 3] - head[:3, 3]) == pytest.approx(0, abs=1e-4)
