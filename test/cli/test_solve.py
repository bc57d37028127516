import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node.cli.output import cell_text
from support.collision_judge import CollisionJudge
from support.episodes import episode, largest_step
from support.judge import Judge
from support.robots import DEMO, PANDA, UR5


def pose(xyz, rotation):
    T = np.eye(4)
    T[:3, :3] = rotation.as_matrix()
    T[:3, 3] = xyz
    return T


TURN = Rotation.from_euler("xyz", [170, -20, 45], degrees=True)
TARGET = pose([0.4, -0.1, 0.3], TURN)


@pytest.mark.parametrize(
    "typed",
    [
        "--xyz 0.4 -0.1 0.3 --quat {} {} {} {}".format(*TURN.as_quat()),
        "--xyz .4 -1e-1 0.3 --rpy {} {} {}".format(*TURN.as_euler("xyz")),
        "--xyz 400mm -10cm 0,3 --rpy 170deg -20° 45deg",
    ],
)
def test_a_typed_pose_is_reached(ik, typed):
    outcome = ik("solve", UR5.path, "--base base_link --tip tool0 --json", typed)
    answer = json.loads(outcome.out)
    assert (outcome.code, outcome.err, answer["status"]) == (0, "", "OK")
    assert max(Judge.of(UR5).errors(list(answer["joints"].values()), TARGET)) < 1e-5


def test_the_seed_picks_the_solution_and_the_tool_is_what_arrives(ik):
    q = [2.5, -0.5, -2.0, 0.4, -1.0, 5.0]
    T = Judge.of(DEMO).fk(q) @ pose([0, 0, 0.1], Rotation.from_euler("z", 90, degrees=True))
    quaternion = Rotation.from_matrix(T[:3, :3]).as_quat()
    target = ("--xyz", *T[:3, 3], "--quat", *quaternion, "--tool 0 0 0.1 0 0 90deg")
    outcome = ik("solve", DEMO.path, *target, "--seed", *np.add(q, 0.05))
    printed = [float(line.split()[1]) for line in outcome.out.splitlines()[1:7]]
    assert printed == pytest.approx(q, abs=1e-3)


def test_a_position_alone_leaves_the_orientation_free(ik):
    stretched = "--xyz 0.86 0 0.18"  # only a level tool gets this far
    assert "orientation free" in ik("solve", DEMO.path, stretched).out
    refused = ik("solve", DEMO.path, stretched, "--quat 1 0 0 0")
    assert (refused.code, refused.out) == (1, "")
    assert "ORIENTATION_UNREACHABLE" in refused.err
    assert refused.err.endswith("; try --position-only or --position-priority\n")


def test_fk_agrees_with_pinocchio_and_prints_what_solve_reads(ik):
    q = [0.1, -0.4, 0.3, -2.0, 0.2, 1.7, -0.6]
    arm = (PANDA.path, "--tip", PANDA.tip)
    T = Judge.of(PANDA).fk(q)
    answer = json.loads(ik("fk", *arm, "--json --joints", *q).out)
    assert pose(answer["xyz"], Rotation.from_quat(answer["quat"])) == pytest.approx(T)
    assert pose(answer["xyz"], Rotation.from_euler("xyz", answer["rpy"])) == pytest.approx(T)
    _, xyz, quat, _ = ik("fk", *arm, "--joints", *q).out.splitlines()
    back = json.loads(ik("solve", *arm, xyz, quat, "--json --seed", *q).out)
    assert list(back["joints"].values()) == pytest.approx(q, abs=1e-3)


def test_fk_warns_of_a_joint_past_its_limit(ik):
    assert "'shoulder' at 90 rad is outside" in ik("fk", DEMO.path, "--joints 0 90 0 0 0 0").err


def test_a_table_is_answered_row_by_row_and_its_names_stay_text(ik, tmp_path):
    file = tmp_path / "poses.csv"
    rows = [
        "name,x,y,z,roll (deg),pitch (deg),yaw (deg)",
        "=A1,0.4,-0.1,0.3,170,-20,45",
        "far,3,0,0,0,0,0",
    ]
    file.write_text("\n".join(rows))
    outcome = ik("solve", DEMO.path, "--csv", file)
    near, far = csv.DictReader(io.StringIO(outcome.out))
    joints = DEMO.chain().joint_names
    assert max(Judge.of(DEMO).errors([float(near[j]) for j in joints], TARGET)) < 1e-5
    assert (near["name"], far["status"], far[joints[0]]) == ("'=A1", "OUT_OF_REACH", "")
    assert (outcome.code, outcome.err) == (1, "ik: solved 1 of 2 poses; 1 OUT_OF_REACH\n")
    records = json.loads(ik("solve", DEMO.path, "--json --csv", file).out)
    assert [(r["name"], r["success"]) for r in records] == [("=A1", True), ("far", False)]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("pick 3-b; slow", "pick 3-b; slow"),
        (" +A1", "' +A1"),
        ("＝A1", "'＝A1"),
        ("a;@SUM(A1)", "a;'@SUM(A1)"),
        ("a\t=A1\r\x1b[2J", "a\\t=A1\\r\\x1b[2J"),
    ],
)
def test_no_name_becomes_a_formula_or_a_control_code(name, written):
    assert cell_text(name) == written


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("solve", "absent.urdf --xyz 0 0 0"), "absent.urdf"),
        (("solve", DEMO.path), "--xyz --csv is required"),
        (("solve", DEMO.path, "--xyz 0 0 nan"), "'nan' is not a length"),
        (("solve", DEMO.path, "--xyz 0 0 1e999"), "is not a length"),
        (("solve", DEMO.path, "--xyz 0 0 5deg"), "is not a length"),
        (("solve", DEMO.path, "--xyz 0 0 0 --quat 0 0 0 0"), "quaternion"),
        (("solve", DEMO.path, "--xyz 0 0 0 --rpy 180 0 0"), "180deg"),
        (("solve", DEMO.path, "--xyz 0 0 0 --seed 1 2"), "needs 6 values"),
        (("solve", DEMO.path, "--xyz 0 0 0 --tool 1"), "3 or 6"),
        (("solve", DEMO.path, "--csv absent.csv"), "absent.csv"),
        (("fk", DEMO.path, "--tip tool --joints 0"), "did you mean 'tool0'"),
        (("check", PANDA.path), "ambiguous"),
        (("demo", PANDA.path), "ambiguous"),
        (("demo --params-file absent.yaml",), "'ur.yaml'"),
        (("dance",), "invalid choice"),
    ],
)
def test_bad_input_is_one_line_that_names_the_cause(ik, arguments, cause):
    outcome = ik(*arguments)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err


def test_check_solve_and_fk_load_no_ros():
    script = """
import sys
from ik_node.cli.main import main
for line in "check", "solve --xyz 0.4 0 0.3", "fk --joints 0 0 0 0 0 0":
    command, *flags = line.split()
    assert main([command, sys.argv[1], *flags]) == 0
assert not {"rclpy", "std_msgs", "ik_node.msg"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, DEMO.path], check=True, timeout=200)


FOLDED = [0, -1.3, 3.1, 0, 0, 0]  # a UR's forearm, inside its upper arm


def test_it_gives_no_solution_that_collides_unless_told_to(ik):
    judge = CollisionJudge(UR5)
    T = judge.fk(FOLDED)
    numbers = [T[:3, 3], Rotation.from_matrix(T[:3, :3]).as_quat(), FOLDED]
    flags = "--xyz {} --quat {} --seed {}".format(*(" ".join(map(str, n)) for n in numbers))
    line = ("solve", UR5.path, "--base base_link --tip tool0 --json", flags)
    unchecked = json.loads(ik(*line, "--no-collisions").out)
    assert unchecked["success"] and judge.collides(unchecked["joints"].values())
    answer = json.loads(ik(*line).out)
    assert answer["status"] == "IN_COLLISION" or not judge.collides(answer["joints"].values())


def test_without_its_meshes_it_goes_on_and_says_so(ik, tmp_path):
    file = tmp_path / "arm.urdf"
    file.write_text(UR5.path.read_text().replace("example-robot-data", "absent_package"))
    line = ("solve", file, "--tip tool0 --xyz 0.4 0.1 0.3")
    outcome = ik(*line)
    assert outcome.code == 0 and "not checked" in outcome.err and "base.stl" in outcome.err
    assert ik(*line, "--avoid-collisions").code == 2


def test_a_sequence_is_continuous_and_has_joint_values_in_every_row(ik, tmp_path):
    _, poses = episode(UR5.chain(), np.random.default_rng(0))
    poses[-1, :3, 3] *= 10
    rows = np.column_stack([poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="x,y,z,qx,qy,qz,qw", comments="")
    arm = (UR5.path, "--base base_link --tip tool0 --no-collisions")
    outcome = ik("solve", *arm, "--csv", tmp_path / "a.csv", "--sequence")
    assert outcome.code == 1 and "solved 199 of 200 poses" in outcome.err
    q = np.array([row[2:8] for row in csv.reader(io.StringIO(outcome.out))][1:], dtype=float)
    assert largest_step(q[:-1]) <= 0.1
    assert Judge.of(UR5).errors(q[100], poses[100])[0] < 0.003
    assert ik("solve", *arm, "--xyz 0 0 0.5 --sequence").code == 2
