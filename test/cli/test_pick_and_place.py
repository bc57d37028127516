"""`ik demo --pick-and-place`, watched from outside and judged by Pinocchio."""

import contextlib
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import coal
import numpy as np
import pytest

from ik_node import Status, Waypoint
from ik_node.cli.demo.config import DemoConfig
from ik_node.cli.tables.path_table import read_path_table, waypoints_of
from ik_node.config.parameter_file import parameter_file_text
from ik_node.view.path_preview import PathPreview
from ik_node.view.session import Session
from support.collision_judge import CollisionJudge, pose_at
from support.commands import Command
from support.robots import DEMO
from support.ros import PATIENCE

QUICK = {"velocity_scale": 1.0, "max_acceleration": 15.0, "max_jerk": 300.0}
PART = (0.04, 0.04, 0.06)
DIVIDER = (0.4, 0.02, 0.25)
DIVIDER_AT = (0.55, 0, 0.125)
BEAD = """x,y,z,qx,qy,qz,qw,kind,dwell
0.4,-0.4,0.2,1,0,0,0,,0.2
0.5,-0.4,0.2,1,0,0,0,,
0.55,-0.3,0.2,1,0,0,0,via,
0.5,-0.2,0.2,1,0,0,0,arc,
"""


def wait_until(condition, demo):
    deadline = time.monotonic() + 2 * PATIENCE
    while not condition():
        assert demo.process.poll() is None and time.monotonic() < deadline, demo.output
        time.sleep(0.01)


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """The demo at its end, with the joint states and the part's poses so far."""
    folder = tmp_path_factory.mktemp("cell")
    config = DemoConfig.pick_and_place({})
    (folder / "cell.yaml").write_text(parameter_file_text(config.node_parameters | QUICK))
    (folder / "cell.urdf").write_text(config.arm.description.text)
    with contextlib.ExitStack() as stack:
        line = "ik demo --pick-and-place --keep --params-file cell.yaml"
        demo = stack.enter_context(Command(line, folder))
        demo.wait_for("Starting the node")
        _, simulated_arm, *_ = demo.descendants()
        variables = Path(f"/proc/{simulated_arm}/environ").read_text().split("\0")
        domain = next(each for each in variables if each.startswith("ROS_DOMAIN_ID="))
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv(*domain.split("="))
            session = stack.enter_context(Session(config.arm.target_chains))
        states = []
        parts = []

        def has_ended():
            if positions := session.joints.positions:
                states.append(positions)
            if part := session.obstacles.shapes.get("part"):
                parts.append(part)
            return "ros2 service call" in demo.output and parts and parts[-1].link == "base_link"

        wait_until(has_ended, demo)
        yield SimpleNamespace(
            demo=demo, folder=folder, arm=config.arm, session=session, states=states, parts=parts
        )


def test_the_part_is_carried_around_the_divider_and_back(cell):
    names = [*cell.arm.chain.joint_names, "finger", "opposite_finger"]
    robot = SimpleNamespace(path=cell.folder / "cell.urdf", base="base_link", tip="grasp")
    judge = CollisionJudge(robot, None, {"divider": (DIVIDER, pose_at(*DIVIDER_AT))}, names)
    configurations = np.array([[state[name] for name in names] for state in cell.states])
    assert min(map(judge.distance_to_boxes, configurations)) > 0.009

    gripping = configurations[np.abs(configurations[:, -1] - PART[0] / 2) < 1e-4]
    held = np.array([judge.fk(q) @ pose_at(0, 0, 0.01) for q in gripping])
    assert held[:, 1, 3].min() < -0.2 and held[:, 1, 3].max() > 0.2
    divider = coal.Box(*DIVIDER), coal.Transform3s(np.eye(3), np.array(DIVIDER_AT))
    for T in held:
        part = coal.Box(*PART), coal.Transform3s(T[:3, :3], T[:3, 3])
        assert coal.distance(*part, *divider, coal.DistanceRequest(), coal.DistanceResult()) > 0.009

    standing = np.array([part.pose[:3, 3] for part in cell.parts if part.link == "base_link"])
    assert np.linalg.norm(standing - (0.45, 0.25, 0.03), axis=1).min() < 1e-3
    assert standing[-1] == pytest.approx([0.45, -0.25, 0.03], abs=1e-3)
    assert "grasp" in {part.link for part in cell.parts}


def test_ik_path_writes_the_trajectory_that_the_node_plans(cell, ik, monkeypatch):
    monkeypatch.chdir(cell.folder)
    Path("p.csv").write_text(BEAD)
    rows = read_path_table(Path("p.csv"), False).rows
    wait_until(lambda: cell.session.is_ready, cell.demo)
    sent = cell.session.commands.follow_path(
        waypoints_of(rows, speed=0.3, blend_radius=0.01), plan_only=True
    )
    wait_until(lambda: not sent.running, cell.demo)
    assert sent.status is Status.OK, sent.message

    start = " ".join(map(repr, sent.trajectory.states[0, 0].tolist()))
    flags = f"--params-file cell.yaml --speed 0.3 --blend-radius 1cm --start {start}"
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert ik(f"path cell.urdf --csv p.csv {flags}").code == 0
    table = np.loadtxt("trajectory.csv", delimiter=",", skiprows=1, usecols=range(7))
    assert table[-1, 0] == pytest.approx(sent.trajectory.duration, abs=2e-3)
    assert table[:, 1:] == pytest.approx(sent.trajectory.sample(table[:, 0])[:, 0], abs=2e-3)


def test_the_views_preview_splits_a_line_where_the_divider_blocks_it(cell):
    path = PathPreview(cell.session, cell.arm, {})
    corners = [(0.6, -0.3, 0.235), (0.6, 0.3, 0.235), (0.4, 0.3, 0.235)]
    path.set([Waypoint(pose_at(*corner) @ np.diag([1, -1, -1, 1])) for corner in corners])
    wait_until(lambda: path.update(cell.session.status.report, None) or path.preview, cell.demo)
    preview = path.preview
    assert preview.result.status is Status.PATH_BLOCKED
    # Half of a finger's width and of the divider's, and its clearance; less a step of the check.
    assert preview.failing[0] == pytest.approx([0.6, -0.032 - 0.004, 0.235], abs=0.005)
    assert np.linalg.norm(preview.good - corners[0], axis=1).min() < 1e-3
    assert preview.good[-1] == pytest.approx(preview.failing[0])
    assert np.array([preview.failing[-1], preview.unchecked[-1]]) == pytest.approx(
        np.array(corners[1:])
    )


def test_a_users_robot_is_refused(ik):
    outcome = ik("demo --pick-and-place", DEMO.path)
    assert outcome.code == 2 and "takes no URDF" in outcome.err
