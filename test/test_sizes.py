"""Files and scenes just past each limit in docs/limits.md, under a cap on memory and time.

Messages are in ros/test_load.py, and xacro in model/test_xacro.py.
"""

import multiprocessing
import resource
from pathlib import Path

import numpy as np
import pytest

from ik_node import IKError, Robot
from ik_node.cli.tables.pose_table import read_pose_table
from ik_node.collision import Scene
from support.shaped import BALL, gantry, joint, link, robot_of

MIB = 2**20
MEMORY = 400 * MIB  # more than the process had before
SECONDS = 10  # of processor time


def sparse(path, size):
    with path.open("wb") as file:
        file.truncate(size)
    return path


def mesh(path, size, scale=1):
    return f'<mesh filename="{sparse(path, size)}" scale="{scale} 1 1"/>'


def description(folder):
    Robot.from_urdf(sparse(folder / "large.urdf", 16 * MIB + 1))


def endless_file(_):
    Robot.from_urdf(Path("/dev/zero"))


def depth(_):
    robot_of("<a>" * 100, "</a>" * 100)


def elements(_):
    robot_of("<a/>" * 500_000)


def links(_):
    robot_of(*(link(f"l{i}") for i in range(5001)))


def chain(_):
    joints = [joint(f"l{i}", f"l{i + 1}", "revolute") for i in range(201)]
    robot_of(*(link(f"l{i}") for i in range(202)), *joints).chain()


def one_mesh(folder):
    gantry(mesh(folder / "large.stl", 64 * MIB + 1))


def shaped(geometries):
    shapes = "".join(f"<collision><geometry>{g}</geometry></collision>" for g in geometries)
    Scene(robot_of(link("a"), f'<link name="b">{shapes}</link>', joint("a", "b", "revolute")))


def all_meshes(folder):
    large = [mesh(folder / "large.stl", 64 * MIB, scale) for scale in range(1, 5)]
    shaped([*large, mesh(folder / "small.stl", 1)])


def shapes(_):
    shaped([BALL] * 2001)


def obstacles(_):
    scene, _ = gantry()
    for i in range(1001):
        scene.add_sphere(str(i), 0.1, np.eye(4))


def name(_):
    gantry()[0].add_sphere("n" * 257, 0.1, np.eye(4))


def table(folder, text):
    (folder / "poses.csv").write_text(text)
    read_pose_table(folder / "poses.csv", True)


def lines(folder):
    table(folder, "x,y,z\n" + "1,2,3\n" * 500_001)


def columns(folder):
    table(folder, "x,y,z" + ",a" * 998 + "\n1,2,3\n")


def refusal_under_cap(attempt, folder):
    gantry()  # compiling is not what is capped
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    spent = sum(resource.getrusage(resource.RUSAGE_SELF)[:2])
    for kind, cap in (
        (resource.RLIMIT_AS, in_use + MEMORY),
        (resource.RLIMIT_CPU, spent + SECONDS),
    ):
        resource.setrlimit(kind, (int(cap), resource.getrlimit(kind)[1]))
    try:
        attempt(folder)
    except IKError as error:
        return str(error)
    return "accepted"


@pytest.fixture(scope="module")
def pool():
    gantry()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        yield pool


@pytest.mark.parametrize(
    ("attempt", "limit"),
    [
        (description, "16 MiB"),
        (endless_file, "16 MiB"),
        (depth, "100"),
        (elements, "500"),
        (links, "5000"),
        (chain, "200"),
        (one_mesh, "64 MiB"),
        (all_meshes, "256 MiB"),
        (shapes, "2,000"),
        (obstacles, "1000"),
        (name, "256"),
        (lines, "500,000"),
        (columns, "1,000"),
    ],
)
def test_input_past_a_limit_is_refused_within_the_caps(pool, tmp_path, attempt, limit):
    message = pool.apply_async(refusal_under_cap, (attempt, tmp_path)).get(120)
    assert limit in message and len(message) < 400
