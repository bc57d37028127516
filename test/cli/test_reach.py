"""`ik reach`, judged by school geometry."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from ik_node.config.parameter_file import parameter_file_text
from support.robots import DEMO
from support.shaped import BALL, joint, link

EDGE = 1e-4  # m; a cell this near a boundary may fall on either side


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def described(*elements):
    Path("arm.urdf").write_text(f'<robot name="arm">{"".join(elements)}</robot>')
    return "arm.urdf"


def planar(*lengths, axis="0 0 1"):
    """Its plane lies 0.123 m above the base link's origin, if the axis is z."""
    names = ["base", *(f"l{i}" for i in range(len(lengths))), "tip"]
    places = ["0 0 0.123", *(f"{length} 0 0" for length in lengths)]
    kinds = ["revolute"] * len(lengths) + ["fixed"]
    joints = zip(names, names[1:], kinds, [axis] * len(kinds), places, strict=False)
    return described(*map(link, names), *(joint(*each) for each in joints))


def table():
    assert Path("reach.csv").read_text().startswith("x,y,z,reachable\n")
    *xyz, reachable = np.loadtxt("reach.csv", delimiter=",", skiprows=1, unpack=True)
    return *xyz, reachable == 1


def assert_region(reachable, depth):
    """`depth` is positive inside the region, and negative outside."""
    assert min((depth > EDGE).sum(), (depth < -EDGE).sum()) > 20
    assert reachable[depth > EDGE].all() and not reachable[depth < -EDGE].any()


def ring(r, inner, outer):
    return np.minimum(r - inner, outer - r)


def test_a_planar_arm_reaches_an_annulus(ik):
    outcome = ik("reach", planar(0.5, 0.3), "--json")
    x, y, z, reachable = table()
    assert outcome.code == 0 and set(z) == {0.123}
    assert min(-x.min(), x.max(), -y.min(), y.max()) > 0.8
    assert_region(reachable, ring(np.hypot(x, y), 0.2, 0.8))
    record = json.loads(outcome.out)
    assert (record["cells"], record["reachable"]) == (len(x), reachable.sum())
    assert record["bounds"] == pytest.approx([-0.8, -0.8, 0.123, 0.8, 0.8, 0.123], abs=0.051)


def test_an_orientation_and_a_tool_shift_the_annulus(ik):
    flags = "--rpy 0 0 90deg --tool 5cm 0 0 --box 1 1.2 123mm -1 -1 123mm --step 4cm"
    assert ik("reach", planar(0.5, 0.3, 0.2), flags).code == 0
    x, y, _, reachable = table()
    assert len(x) == 51 * 56
    assert_region(reachable, ring(np.hypot(x, y - 0.25), 0.2, 0.8))


def test_the_picture_of_an_upright_arm_shows_its_plane(ik):
    assert ik("reach", planar(0.5, 0.3, axis="0 1 0"), "--step 1cm").code == 0
    x, y, z, reachable = table()
    assert set(y) == {0}
    assert_region(reachable, ring(np.hypot(x, z - 0.123), 0.2, 0.8))
    red, _, blue, _ = np.moveaxis(imread("reach.png"), 2, 0)
    painted = blue - red > 0.3
    diameter = painted.sum(axis=1).max() / np.sqrt(1 - 0.25**2)  # the longest chord skirts the hole
    assert painted.sum() == pytest.approx(np.pi / 4 * diameter**2 * (1 - 0.25**2), rel=0.05)


def boom():
    """A thin rod of 2 m, which turns about z and slides along itself, with the tip at its end."""
    return described(
        link("base", BALL, "0 0 -1"),
        link("turn"),
        link("tip", '<box size="2 0.00001 0.00001"/>', "-1 0 0"),
        joint("base", "turn", "revolute", limits=(-1.5, 1.5)),
        joint("turn", "tip", "prismatic", "1 0 0", limits=(0.1, 1)),
    )


def test_an_obstacle_casts_a_shadow(ik):
    ball = {"shape": "sphere", "radius": 0.1, "position": [0.5, 0.0, 0.0]}
    parameters = {f"obstacles.ball.{key}": value for key, value in ball.items()}
    Path("cell.yaml").write_text(parameter_file_text(parameters))
    line = ("reach", boom(), "--params-file cell.yaml --box 0.15 -0.3 0 0.9 0.3 0 --step 0.03")
    assert "obstacles in the parameters are ignored" in ik(*line, "--no-collisions").err
    assert table()[3].all()
    assert "collisions avoided" in ik(*line, "--table reach.csv").out
    x, y, _, reachable = table()
    nearest = np.minimum(0.5 * x / (x * x + y * y), 1)  # to the ball, as a share of the way out
    assert_region(reachable, np.hypot(nearest * x - 0.5, nearest * y) - 0.1)


def test_a_limits_file_narrows_the_reach(ik):
    limits = {"has_position_limits": True, "min_position": 0.3, "max_position": 0.6}
    Path("limits.yaml").write_text(json.dumps({"joint_limits": {"tip": limits}}))
    assert ik("reach", boom(), "--limits limits.yaml --box 0.1 -0.7 0 0.7 0.7 0").code == 0
    x, y, _, reachable = table()
    assert_region(reachable, ring(np.hypot(x, y), 0.3, 0.6))


def test_a_box_out_of_reach_is_a_failure(ik):
    outcome = ik("reach", DEMO.path, "--box 5 5 5 6 6 6 --step 0.5 --json")
    assert outcome.code == 1 and json.loads(outcome.out)["bounds"] is None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--step 1mm", "past the limit of 2,000,000"),
        ("--step 0", "--step must be"),
        ("--step 5deg", "not a length"),
        ("--box 0 0 0 1 1 1e300", "--box must lie within"),
        ("--quat 1 0 0 1", "length 1.41"),
        ("--table nowhere/reach.csv", "no folder 'nowhere'"),
        ("--table .", "is a folder"),
        ("--picture reach.txt", ".png"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(ik, flags, cause):
    outcome = ik("reach", DEMO.path, flags)
    assert outcome.code == 2 and cause in outcome.err and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--table arm.urdf", "the description"),
        ("--params-file p.yaml --table ./p.yaml", "the parameter file"),
        ("--table a.png --picture a.png", "the table"),
    ],
)
def test_no_output_replaces_another_file(ik, flags, cause):
    urdf = planar(0.5, 0.3)
    Path("p.yaml").write_text(parameter_file_text({"base_link": "base"}))
    before = {file: file.read_text() for file in Path().iterdir()}
    outcome = ik("reach", urdf, flags)
    assert outcome.code == 2 and f"would replace {cause}" in outcome.err
    assert {file: file.read_text() for file in Path().iterdir()} == before


def test_only_a_file_that_is_named_is_replaced(ik):
    line = ("reach", planar(0.5, 0.3), "--step 10cm")
    Path("reach.csv").write_text("mine")
    Path("reach.png").write_text("mine")
    outcome = ik(*line)
    assert outcome.code == 2 and "--table reach.csv" in outcome.err
    assert Path("reach.csv").read_text() == "mine"
    assert "wrote reach.csv and reach-2.png" in ik(*line, "--table reach.csv").out
    assert Path("reach.png").read_text() == "mine" and table()[3].any()


def test_without_matplotlib_there_is_still_a_table(ik, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    line = ("reach", planar(0.5, 0.3), "--no-collisions")
    for outcome, code in ((ik(*line, "--picture a.png"), 2), (ik(*line), 0)):
        (said,) = outcome.err.splitlines()
        assert outcome.code == code and "pip install matplotlib" in said
    assert table()[3].any() and not list(Path().glob("*.png"))
