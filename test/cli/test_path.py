"""`ik path`, judged by Pinocchio from the table that it writes."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.transform import Rotation

from ik_node.config.parameter_file import parameter_file_text
from support.carrying import JOINTS as HANDS_JOINTS
from support.demo_hands import hands_at
from support.judge import Judge
from support.manual import furnish
from support.robots import DEMO

JOINTS = DEMO.chain().joint_names
HEADER = "name,x,y,z,roll (deg),pitch (deg),yaw (deg)"
ODD_NAMES = [("=1+1", 0.4, 0, 0.2, 0), (r"$\x$抓", 0.5, 0, 0.2, 0)]
WINDING = (-30, 180, 30, -120)  # degrees; 450 in all, which is more than the wrist has from zero
START = "--start 0 0 0 0 -0.2 0"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(furnish(tmp_path))


@pytest.fixture
def path(ik, monkeypatch):
    """Without matplotlib, since drawing takes most of the time."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    return lambda flags: ik(f"path robot.urdf --table trajectory.csv {flags}")


def pointing_down(*rows, columns=""):
    """A row is a name, x, y, z and a yaw, and then the other columns."""
    lines = [",".join(map(str, [*row[:4], 180, 0, *row[4:]])) for row in rows]
    Path("p.csv").write_text("\n".join([HEADER + columns, *lines]))
    return "--csv p.csv"


def written():
    """Times, then positions, velocities and accelerations, the tool's speed, and names."""
    header, *rows = csv.reader(Path("trajectory.csv").read_text().splitlines())
    suffixes = ("", "_velocity", "_acceleration")
    assert header == ["time", *(j + s for s in suffixes for j in JOINTS), "tool_speed", "name"]
    numbers = np.array([row[:-1] for row in rows], dtype=float)
    states = np.split(numbers[:, 1:-1], 3, axis=1)
    return numbers[:, 0], *states, numbers[:, -1], np.array([row[-1] for row in rows])


def tools(q):
    judge = Judge.of(DEMO)
    return np.array([judge.fk(row) for row in q])


def test_the_manuals_bead_has_its_shape_speeds_and_dwell(path):
    outcome = path("--csv glue.csv --speed 3m/min --period 10ms --json")
    t, q, v, a, speed, names = written()
    points = tools(q)[:, :3, 3]
    record = json.loads(outcome.out)
    assert outcome.code == 0
    assert np.diff(t) == pytest.approx(0.01)
    assert points[[0, -1]] == pytest.approx(
        np.array([[0.4, -0.1, 0.15], [0.4, 0.1, 0.1]]), abs=1e-5
    )
    assert np.abs(points[names == "side"][:, 1:] - (-0.1, 0.1)).max() < 1e-4
    assert np.linalg.norm(points[names == "far"] - (0.425, 0, 0.1), axis=1) == pytest.approx(
        0.125, abs=1e-4
    )
    judged = np.linalg.norm(np.gradient(points, t, axis=0), axis=1)
    assert speed == pytest.approx(judged, abs=1e-3)
    for name, asked in {"start": 0.02, "side": 0.05, "far": 0.05}.items():
        assert np.median(judged[names == name]) == pytest.approx(asked, rel=0.02)
    assert (speed[names == "start"] == 0).sum() == pytest.approx(50, abs=2)
    assert v == pytest.approx(np.gradient(q, t, axis=0), abs=2e-3)
    assert a == pytest.approx(np.gradient(v, t, axis=0), abs=0.2)
    assert t[-2] < record["duration"] <= t[-1]
    assert len(record["waypoint_times"]) == 5
    assert list(record["start"].values()) == pytest.approx(q[0], abs=1e-8)


def test_the_limits_and_the_tool_come_from_flags_and_files(path):
    table = pointing_down(("a", 0.4, -0.3, 0.2, 0), ("b", 0.4, 0.3, 0.2, 0))
    Path("limits.yaml").write_text(
        "default_velocity_scaling_factor: 0.5\n"
        "joint_limits: {base_yaw: {has_velocity_limits: true, max_velocity: 0.4}}"
    )
    Path("p.yaml").write_text(parameter_file_text({"max_acceleration": 0.5}))
    flags = f"{table} --limits limits.yaml --params-file p.yaml --tool 0 0 5cm --period 0.02"
    for more, fastest in {"": 0.2, "--velocity-scale 1": 0.4}.items():
        assert path(f"{flags} {more}").code == 0
        _, q, v, a, *_ = written()
        assert 0.9 * fastest < np.abs(v[:, 0]).max() <= fastest
        assert 0.4 < np.abs(a).max() <= 0.5
        assert tools(q)[:, 2, 3] == pytest.approx(0.25, abs=1e-4)


def test_without_a_start_it_takes_the_branch_on_which_the_rest_is_possible(path):
    table = pointing_down(*((f"p{i}", 0.4, 0, 0.2, yaw) for i, yaw in enumerate(WINDING)))
    assert path(table).code == 0
    q = written()[1]
    assert abs(q[-1, 5] - q[0, 5]) == pytest.approx(np.radians(450), abs=1e-3)
    assert max(abs(q[[0, -1], 5])) <= 6.2

    table = pointing_down(
        *((f"p{i}", 0.4, 0, 0.2, yaw, "line") for i, yaw in enumerate(WINDING)), columns=",kind"
    )
    outcome = path(f"{table} {START}")
    assert outcome.code == 1
    assert "JOINT_LIMITS: p.csv, line 5 ('p3')" in outcome.err
    assert path(f"{table} {START} --tolerance 0 0 0 0 0 inf").code == 0


def test_a_refusal_names_the_row_and_writes_no_table(path):
    table = pointing_down(("a", 0.4, 0, 0.2, 0), ("b", 0.5, 0, 0.2, 0), ("in", 0.5, 0, -0.1, 0))
    outcome = path(f"{table} --params-file config/demo.yaml --json")
    record = json.loads(outcome.out)
    assert (outcome.code, record["status"], record["table"]) == (1, "PATH_BLOCKED", None)
    assert record["failed_row"] == {"name": "in", "line": 4}
    assert "'table'" in outcome.err
    assert record["fraction"] == pytest.approx(0.75, abs=0.04)
    assert not Path("trajectory.csv").exists()
    assert path(table).code == 0

    outcome = path(pointing_down(("far", 2, 0, 0.2, 0), ("b", 0.5, 0, 0.2, 0)))
    assert outcome.code == 1
    assert "OUT_OF_REACH: p.csv, line 2 ('far')" in outcome.err


def test_a_free_row_goes_around_an_obstacle(path):
    for kind, code in {"joint": 1, "free": 0}.items():
        rows = ("a", 0.45, -0.2, 0.1, 0, ""), ("b", 0.45, 0.2, 0.1, 0, kind)
        wall = {"shape": "box", "size": [0.3, 0.02, 0.4], "position": [0.5, 0.0, 0.0]}
        parameters = {"obstacles": {"wall": wall}, "planning_timeout": 10.0}
        Path("p.yaml").write_text(parameter_file_text(parameters))
        flags = "--params-file p.yaml --avoid-collisions --period 5ms"
        assert path(f"{pointing_down(*rows, columns=',kind')} {flags}").code == code
    assert (
        (np.abs(tools(written()[1])[:, :3, 3] - wall["position"]) * 2 > wall["size"]).any(1).all()
    )


def test_names_stay_text(path):
    assert path(f"{pointing_down(*ODD_NAMES)} {START}").code == 0
    assert set(written()[-1]) == {"'=1+1", r"$\x$抓"}


def test_a_path_that_fails_is_drawn_as_far_as_it_goes(ik):
    outcome = ik(f"path robot.urdf {pointing_down(*ODD_NAMES, ('far', 2, 0, 0.2, 0))}")
    assert outcome.code == 1
    assert "wrote trajectory.png\n" in outcome.out
    red, _, blue, _ = imread("trajectory.png").reshape(-1, 4).T
    assert min((red - blue > 0.4).sum(), (blue - red > 0.4).sum()) > 2000  # limits, and curves


@pytest.mark.parametrize(
    "heading, units, cell",
    [
        ("Speed [mm/s]", "", "40"),
        ("speed in mm per sec", "", "40"),
        ("speed", "cm/s", "4"),
        ("speed (mm/min)", "", "0,04 m/s"),
        ("speed (in/s)", "", "1,5748"),
    ],
)
def test_a_speed_has_its_unit_anywhere(path, heading, units, cell):
    rows = ["400;0;200;;;", f"450;0;200;{cell};0;0"]
    Path("p.csv").write_text(
        "\n".join([f"x;y;z;{heading};blend;dwell", f"mm;mm;mm;{units}", *rows])
    )
    assert path("--csv p.csv --period 0.05").code == 0
    assert np.median(written()[-2]) == pytest.approx(0.04, rel=0.01)


@pytest.mark.parametrize(
    "columns, cells, cause",
    [
        ("speed", "50", "line 3, speed: '50' has no unit, and x is in mm"),
        ("speed (%)", "50", "no unit '%'"),
        ("speed (mm/s)", "-5", "line 3: speed must be 0 or more"),
        ("speed (mm/s)", '"1,250"', "decimals or thousands"),
        ("dwell", "soon", "line 3, dwell: 'soon' is not a time"),
        ("blend,blend radius", "0,0", "two columns for blend_radius"),
        ("kind", "lines", "line 3: no kind 'lines'"),
        ("kind", "arc", "line 3: an arc takes two rows"),
        ("kind", "via", "line 3: an arc takes two rows"),
        ("kind", "via\n500,0,200,arc", "line 4: "),  # three points in line
    ],
)
def test_a_bad_cell_stops_a_path_and_not_ik_solve(ik, path, columns, cells, cause):
    Path("p.csv").write_text(f"x (mm),y (mm),z (mm),{columns}\n400,0,200\n450,0,200,{cells}")
    outcome = path("--csv p.csv")
    assert outcome.code == 2
    assert cause in outcome.err
    assert ik("solve robot.urdf --csv p.csv").code == 0


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--speed -1", "--speed must be 0 or more"),
        ("--speed 5mm", "not a speed"),
        ("--period 0", "--period must be"),
        ("--period 0.1ms --speed 1mm/s", "past the limit of 1,000,000"),
        ("--speed 1mm/min", "3600"),
        ("--path-tolerance 0", "path_tolerance must be"),
        ("--velocity-scale 0", "velocity_scale"),
        ("--tolerance 0 0 0 0 0 -1", "tolerance"),
        ("--start 0 0", "needs 6 values"),
        ("--start 0 3 0 0 0 0", "--start: "),
        ("--table poses.csv", "would replace the pose table"),
        ("--table link.csv", "would replace the pose table"),
    ],
)
def test_a_bad_flag_is_explained_and_no_file_is_lost(path, flags, cause):
    Path("link.csv").hardlink_to("poses.csv")
    before = Path("poses.csv").read_text()
    outcome = path(f"--csv poses.csv {flags}")
    assert outcome.code == 2
    assert cause in outcome.err
    assert Path("poses.csv").read_text() == before
    assert not Path("trajectory.csv").exists()


def test_a_table_that_was_not_named_is_left_alone(ik):
    Path("trajectory.csv").write_text("mine")
    outcome = ik("path robot.urdf --csv poses.csv")
    assert outcome.code == 2
    assert "--table trajectory.csv" in outcome.err
    assert Path("trajectory.csv").read_text() == "mine"


def test_an_interruption_leaves_no_cut_table(path, monkeypatch):
    def interrupted(text):
        if text == "place":  # the name in a row, after the header has been written
            raise KeyboardInterrupt
        return text

    monkeypatch.setattr("ik_node.cli.commands.path_report.cell_text", interrupted)
    Path("trajectory.csv").write_text("the last run's")
    before = set(Path().iterdir())
    assert path("--csv poses.csv").code == 130
    assert Path("trajectory.csv").read_text() == "the last run's"
    assert set(Path().iterdir()) == before


def test_a_free_row_keeps_its_tolerance_on_the_way(path):
    table = pointing_down(
        ("a", 0.4, 0, 0.2, 0, ""), ("b", 0.4, 0.2, 0.2, 0, "free"), columns=",kind"
    )
    assert path(f"{table} --tolerance 0 0 0 0.1 0.1 inf").code == 0
    outcome = path(f"{table} --tolerance 0 0.1 0 0 0 0")
    assert outcome.code == 1
    assert "the start violates the tolerance" in outcome.err
    assert path(f"{table} --position-only").code == 0


def test_every_remark_on_the_speed_names_a_row(path):
    corners = [("a", 0.4, 0, 0.2), ("b", 0.5, 0, 0.2), ("c", 0.5, 0.1, 0.2), ("d", 0.4, 0.1, 0.2)]
    table = pointing_down(*((*corner, 0) for corner in corners))
    message = json.loads(path(f"{table} --speed 5 --json").out)["message"]
    assert "stops at" in message
    assert "slows to" in message
    assert "1 more" in message
    assert "'b'" in message
    assert "waypoint" not in message


def test_too_many_rows_are_refused_and_unknown_columns_are_named(path):
    Path("p.csv").write_text("x,y,z\n" + "1,0,0\n" * 50_001)
    assert "past the limit of 50,000" in path("--csv p.csv").err
    assert "ignoring 'feed'" in path(pointing_down(("a", 0.4, 0, 0.2, 0, 5), columns=",feed")).err


def test_it_needs_neither_ros_nor_ruckig():
    code = (
        "import sys; sys.modules.update(rclpy=None, ruckig=None, matplotlib=None)\n"
        "from ik_node.cli.main import main; sys.exit(main())"
    )
    flags = ["path", "robot.urdf", "--csv", "poses.csv"]
    subprocess.run([sys.executable, "-c", code, *flags], check=True, timeout=240)
    assert len(written()[0]) > 2


def test_a_path_for_one_hand_holds_the_other_as_the_node_does(ik, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    left, right = hands_at({})
    row = [*left[:3, 3] + (0.32, 0, 0), *Rotation.from_matrix(left[:3, :3]).as_quat()]
    Path("p.csv").write_text("x,y,z,qx,qy,qz,qw\n" + ",".join(map(str, row)))
    robot = "resource/demo_two_arms.urdf --params-file config/two_arms.yaml"
    ik(f"path {robot} --csv p.csv --table t.csv --start{' 0' * len(HANDS_JOINTS)}")
    *_, last = csv.DictReader(Path("t.csv").read_text().splitlines())
    ends = hands_at({name: float(last[name]) for name in HANDS_JOINTS})
    np.testing.assert_allclose(ends[0, :3, 3], row[:3], atol=1e-4)
    np.testing.assert_allclose(ends[1], right, atol=1e-4)
