"""The planner's compiled check, against coal's distances and Pinocchio's collisions."""

import numpy as np
import pytest

from ik_node.collision import Scene
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.scene import state_of
from ik_node.model.group import JointGroup
from ik_node.model.poses import pose_from_rpy
from ik_node.planning.free_space import EXTRA_CLEARANCES, FreeSpace
from support.collision_judge import SRDF, pose_at
from support.problems import Workcell, sampled
from support.robots import PANDA, UR5, random_q
from support.shaped import (
    BALL,
    as_arrays,
    bin_triangles,
    box_triangles,
    fork_mesh,
    gantry,
    joint,
    link,
    obj_mesh,
    robot_of,
    wavy_sheet,
)

TOOLS = {
    "ball": lambda _: BALL,
    "box": lambda _: '<box size="0.1 0.02 0.3"/>',
    "cylinder": lambda _: '<cylinder radius="0.1" length="0.05"/>',
    "capsule": lambda _: '<capsule radius="0.03" length="0.2"/>',
    "hull": lambda folder: obj_mesh(folder / "a.obj", box_triangles(((0, 0, 0), (0.1, 0.2, 0.1)))),
    "fork": fork_mesh,
}
OBSTACLES = [
    lambda scene, T, **kw: scene.add_box("it", (0.3, 0.4, 1e-4), T, **kw),
    lambda scene, T, **kw: scene.add_sphere("it", 0.2, T, **kw),
    lambda scene, T, **kw: scene.add_cylinder("it", 0.2, 0.3, T, **kw),
    lambda scene, T, **kw: scene.add_mesh("it", as_arrays(bin_triangles()), T, **kw),
    lambda scene, T, **kw: scene.add_mesh("it", wavy_sheet(9), T, **kw),
]


def free_space(scene, joints, ends=None):
    state = state_of(scene)
    ends = np.full((1, len(joints.joint_names)), 100.0) if ends is None else np.array(ends)
    return FreeSpace(state.checker(joints), ends, ends)


def approach(scene, chain, q, distance):
    """The first position, from q towards zero, at which the gantry has this distance."""
    towards = -q / np.linalg.norm(q)
    for _ in range(200):
        if (left := scene.distance(chain, q)[0] - distance) < 1e-5:
            return q
        q = q + left * towards
    return None  # it has passed by


@pytest.mark.parametrize("tool", TOOLS)
def test_it_draws_the_line_between_a_free_answer_and_the_path_checks_margin(tool, tmp_path):
    scene, chain = gantry(TOOLS[tool](tmp_path))
    rng = np.random.default_rng(0)
    met = 0
    for add in OBSTACLES:
        for clearance in (0.0, 0.02):
            add(scene, pose_from_rpy((0, 0, 0), rng.uniform(-3, 3, 3)), clearance=clearance)
            far = pose_from_rpy((0, 0, 0), rng.uniform(-3, 3, 3))[:3, 0] * 1.5
            near = approach(scene, chain, far, clearance + 0.0012)
            if near is None or (past := approach(scene, chain, near, clearance + 0.00098)) is None:
                continue
            space = free_space(scene, chain)
            met += 1
            assert space.is_free(far, near) and space.is_free(near, far)
            assert not space.is_free(far, past) and not space.is_free(past, far)
            assert not space.is_free(far, -far)
    assert met >= 8


@pytest.mark.parametrize("arm", [PANDA, UR5], ids=str)
def test_an_arm_is_free_where_pinocchio_says_so_and_only_there(arm):
    cell = Workcell(arm, SRDF[arm])
    rng = np.random.default_rng(1)
    verdicts = []
    obstacles = {
        "foil": ((0.8, 1e-4, 0.8), pose_at(0.6, 0, 0.4)),
        "wire": ((0.001, 2.0), pose_from_rpy((-0.3, 0.3, 0.5), (0.3, 0.2, 0))),
    }
    cell.furnish(obstacles)
    judge = cell.judge(obstacles)
    space = free_space(cell.scene, cell.chain)
    for a in random_q(cell.chain, rng, 80):
        b = a + rng.uniform(-0.8, 0.8, len(a))
        if not cell.scene.contact(cell.chain, a):
            verdicts.append(space.is_free(a, b))
            if verdicts[-1]:
                assert judge.first_collision(sampled([a, b])) is None
            else:
                assert any(judge.within(q, 0.003) for q in sampled([a, b], 0.002))
    assert 5 < sum(verdicts) < len(verdicts) - 5


def test_branches_mimics_and_locked_joints_move_as_in_the_path_check():
    rod = '<box size="0.5 0.02 0.02"/>'
    mimic = '<mimic joint="a1" multiplier="-3" offset="0.4"/>'
    robot = robot_of(
        *map(link, ("base", "lift")),
        *(link(name, rod, "0.3 0 0") for name in ("a1", "a2", "b1", "b2")),
        joint("base", "lift", "prismatic"),
        joint("lift", "a1", "revolute"),
        joint("a1", "a2", "revolute", xyz="0.6 0 0", more=mimic),
        joint("lift", "b1", "continuous", xyz="0.9 0 0"),
        joint("b1", "b2", "revolute", xyz="0.6 0 0"),
    )
    scene = Scene(robot)
    rng = np.random.default_rng(2)
    verdicts = []
    scene.add_sphere("ball", 0.3, pose_at(0, 0.8, 0.5))
    group = JointGroup(("b1", "lift", "a1"), -np.ones(3), np.ones(3), {"b2": 1.1})
    space = free_space(scene, group)
    for a in rng.uniform((-3, 0, -3), (3, 1, 3), (150, 3)):
        if not scene.contact(group, a):
            b = a + rng.uniform(-0.7, 0.7, 3)
            verdicts.append(space.is_free(a, b))
            assert verdicts[-1] == (first_contact(scene, group, sampled([a, b], 0.05)) is None)
    assert 15 < sum(verdicts) < len(verdicts) - 15


def test_extra_clearance_is_asked_for_only_away_from_the_ends():
    scene, chain = gantry()
    scene.add_box("floor", (9, 9, 1), pose_at(0, 0, -0.51))  # the ball's z is its height
    low, along, up = np.array([[0, 0, 0.002], [1, 0, 0.002], [1, 0, 0.1]])
    space = free_space(scene, chain, [low, (0, 0, 5)])
    assert space.is_free(low, along) and not space.is_free(low, along, EXTRA_CLEARANCES[0])
    assert space.is_free(low, up, EXTRA_CLEARANCES[0])
    # A pair that never has the extra clearance is not asked for it.
    assert free_space(scene, chain, [low]).is_free(low, along, EXTRA_CLEARANCES[0])
