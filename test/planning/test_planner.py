import itertools
import math
import multiprocessing
import pickle
import subprocess
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import coal
import numpy as np
import pytest

from ik_node import RequestError, Status, Waypoint
from ik_node.collision import Scene
from ik_node.collision.check.sweep import first_contact
from ik_node.model.chain import joints_of
from ik_node.model.group import JointGroup
from ik_node.planning import Planner
from ik_node.planning.checkpoints import interruptible
from ik_node.planning.detour import find_path
from ik_node.planning.path_planner import PathPlanner
from ik_node.planning.waypoint import checked_legs
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import parse_tolerance
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.manual import blocks
from support.problems import Workcell, length, panda_problems, sampled
from support.robots import DEMO, PROJECT, UR5
from support.shaped import BALL, as_arrays, bin_triangles, gantry, joint, link, robot_of

AMPLE = 10.0  # s, so that no test depends on the load
LEFT, RIGHT = np.array([[-0.5, 0, 0], [0.5, 0, 0]])
DIVIDED = {
    "table": ((0.8, 1.6, 0.04), pose_at(0.6, 0, -0.02)),
    "divider": ((0.6, 0.001, 0.4), pose_at(0.6, 0, 0.2)),
}
PICK, PLACE = ([side, -1.2, 1.7, -2.07, -1.57, 0] for side in (-0.9, 0.6))


def plan(scene, chain, start, goal):
    path = Planner(chain, scene).plan(start, goal, timeout=AMPLE)
    assert path.success and path.status is Status.OK, path.message
    assert np.array_equal(path.q[0], start)
    assert ((chain.lower <= path.q) & (path.q <= chain.upper)).all()
    assert first_contact(scene, chain, sampled(path.q, 0.05)) is None
    return path.q


def walled(size=1.0):
    """The gantry's ball, of radius 1 cm, and a square of foil between LEFT and RIGHT."""
    scene, chain = gantry()
    scene.add_box("wall", (1e-4, size, size), np.eye(4))
    return scene, chain


def turntable(kind="continuous"):
    """A ball on a circle of 1 m, with a post in its way at angle 0."""
    robot = robot_of(link("base"), link("arm", BALL, "1 0 0"), joint("base", "arm", kind))
    scene = Scene(robot)
    scene.add_cylinder("post", 0.1, 1, pose_at(1, 0, 0))
    return scene, robot.chain()


@pytest.fixture(scope="module")
def ur5():
    cell = Workcell(UR5, SRDF[UR5])
    cell.furnish(DIVIDED)
    return cell


def test_standard_problems_are_solved_without_a_collision():
    cell, problems = panda_problems()
    for problem in problems[:: len(problems) // 14]:
        cell.furnish(problem.obstacles)
        q = plan(cell.scene, cell.chain, problem.start, problem.goal)
        assert np.array_equal(q[-1], problem.goal)
        assert cell.judge(problem.obstacles).first_collision(sampled(q)) is None, problem.name


def test_a_free_direct_path_is_taken_and_without_a_scene_every_one_is():
    scene, chain = walled()
    for goal in (LEFT, (-0.012, 0.2, 0)):
        assert np.array_equal(Planner(chain, scene).plan(LEFT, goal).q, [LEFT, goal])
    assert np.array_equal(Planner(chain).plan(LEFT, RIGHT).q, [LEFT, RIGHT])


def test_a_detour_is_short_and_has_room_for_its_corners():
    scene, chain = walled()
    q = plan(scene, chain, LEFT, RIGHT)
    assert math.sqrt(2) < length(q) < 1.25 * math.sqrt(2)  # over the middle of an edge
    to_wall = np.linalg.norm(np.maximum(np.abs(sampled(q, 0.001)) - (0, 0.5, 0.5), 0), axis=1)
    assert to_wall.min() - 0.01 > 0.005


def test_it_gives_up_the_room_to_pass_a_slot():
    robot = robot_of(
        *map(link, ("base", "x")),
        link("y", BALL),
        joint("base", "x", "prismatic", "1 0 0", limits=(-0.6, 0.6)),
        joint("x", "y", "prismatic", "0 1 0", limits=(-0.3, 0.3)),
    )
    scene = Scene(robot)
    for side in (-1, 1):  # 3 mm to spare on each side of the ball
        scene.add_box(f"wall {side}", (0.001, 1, 1), pose_at(0, 0.2 + side * 0.513, 0))
    q = sampled(plan(scene, robot.chain(), LEFT[:2], RIGHT[:2]), 1e-4)
    assert abs(q[np.abs(q[:, 0]).argmin(), 1] - 0.2) < 0.003


def test_a_pose_is_reached_around_a_divider(ur5):
    judge = ur5.judge(DIVIDED)
    assert judge.first_collision(sampled([np.array(PICK), np.array(PLACE)])) is not None
    q = plan(ur5.scene, ur5.chain, PICK, judge.fk(PLACE))
    assert max(judge.errors(q[-1], judge.fk(PLACE))) < 1e-5
    assert judge.first_collision(sampled(q)) is None


def test_a_pose_is_reached_the_other_way_round_if_that_is_the_only_way():
    scene, chain = turntable()
    q = plan(scene, chain, [-1.0], chain.fk([1.0]))
    assert q[-1] == pytest.approx(1 - math.tau, abs=1e-4)


def test_a_held_part_is_lifted_out_of_a_bin_and_set_down_in_another():
    scene, chain = gantry()
    bins = {"from": LEFT, "to": RIGHT}
    for name, place in bins.items():
        scene.add_mesh(name, as_arrays(bin_triangles()), pose_at(*place))
    scene.add_box("part", [0.04] * 3, pose_at(-0.5, 0, 0.02))
    grip = np.array([0, 0, 0.2])
    scene.attach("part", "z", dict(zip(chain.joint_names, LEFT + grip, strict=True)))
    q = plan(scene, chain, LEFT + grip, RIGHT + grip + (0, 0, 0.002))
    part = coal.Box(0.04, 0.04, 0.04)
    request = coal.CollisionRequest()
    for centre in sampled(q)[1:] - grip + (0, 0, 0.02):
        for place, wall in itertools.product(bins.values(), bin_triangles().reshape(5, -1, 3)):
            box = coal.Box(*np.ptp(wall, axis=0))
            at = (coal.Transform3s(np.eye(3), p) for p in (centre, place + wall.mean(axis=0)))
            assert not coal.collide(part, next(at), box, next(at), request, coal.CollisionResult())


@pytest.mark.parametrize("height", [0.0005, 0.0, -0.002])
def test_a_tool_that_rests_on_a_table_is_lifted_off_before_a_detour(height):
    scene, chain = walled()
    scene.add_box("table", (4, 4, 0.1), pose_at(0, 0, -0.06 - height))
    path = plan(scene, chain, LEFT, RIGHT + np.array([0, 0, 0.1]))
    assert (path[1:, 2] > 0.0012 - height).all()


def test_a_flat_tool_is_lifted_off_as_a_whole():
    """Turning would lift one end of the bar sooner, and press the other into the table."""
    robot = robot_of(
        *map(link, ("base", "x", "z")),
        link("bar", '<box size="4 0.1 0.02"/>'),
        joint("base", "x", "prismatic", "0 1 0"),
        joint("x", "z", "prismatic", "0 0 1"),
        joint("z", "bar", "revolute", "0 1 0"),
    )
    scene = Scene(robot)
    scene.add_box("table", (6, 6, 0.1), pose_at(0, 0, -0.0605))
    scene.add_box("wall", (6, 0.01, 0.4), pose_at(0, 0.5, 0))
    _, z, angle = sampled(plan(scene, robot.chain(), [0, 0, 0], [1, 0.1, 0]), 1e-3).T
    assert (z - 2 * np.abs(np.sin(angle)) - 0.01 * np.cos(angle)).min() >= -0.01 - 1e-6


def test_an_exempt_pair_is_no_obstacle():
    scene, chain = walled()
    planner = Planner(chain, scene)
    assert len(planner.plan(LEFT, RIGHT, timeout=AMPLE).q) > 2
    scene.allow_contact("z", "wall")
    assert len(planner.plan(LEFT, RIGHT).q) == 2


def test_the_same_request_gives_the_same_path_in_any_thread_and_in_a_copy(ur5):
    planner = Planner(ur5.chain, ur5.scene)
    planners = [planner] * 7 + [pickle.loads(pickle.dumps(planner))]
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(lambda each: each.plan(PICK, PLACE, timeout=AMPLE).q, planners)
    assert len(first) > 2
    assert all(np.array_equal(first, q) for q in others)


def test_a_failure_says_which_it_was(capfd):
    scene, chain = turntable("revolute")
    planner = Planner(chain, scene)
    for start, goal, status, message in [
        ([0], [1], Status.IN_COLLISION, "the start is in collision: 'arm' touches 'post'"),
        ([1], [0], Status.IN_COLLISION, "the goal is in collision: 'arm' touches 'post'"),
        ([1], [-1], Status.PATH_BLOCKED, "in time; on the direct one, 'arm' meets 'post'"),
        ([5], [1], Status.JOINT_LIMITS, "the start has joint 'arm' at 5, but it goes from -4 to 4"),
        ([1], [-5], Status.JOINT_LIMITS, "the goal has joint 'arm' at -5"),
        ([1], pose_at(3, 0, 0), Status.OUT_OF_REACH, ""),
    ]:
        path = planner.plan(start, goal, timeout=0.05)
        assert (path.success, path.status, path.q.shape) == (False, status, (0, 1))
        assert message in path.message
    assert capfd.readouterr() == ("", "")


def test_a_pose_whose_solutions_all_collide_names_two_bodies(ur5):
    in_the_divider = pose_at(0.55, 0, 0.2)
    path = Planner(ur5.chain, ur5.scene).plan(PICK, in_the_divider)
    assert path.status is Status.IN_COLLISION
    assert path.message.startswith("every goal is in collision: '")
    assert path.message.endswith(("touches 'divider'", "touches 'table'"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": [0, 0]}, r"start must have shape \(3,\)"),
        ({"start": [0, 0, math.nan]}, "start must be finite"),
        ({"goal": "home"}, "goal must be numbers"),
        ({"goal": [0, 0, 1e9]}, "goal must lie within ±1000"),
        ({"goal": np.eye(3)}, r"goal must have shape \(4, 4\)"),
        ({"goal": [[1, 2], [3]]}, "goal must be numbers"),
        ({"goal": 2 * np.eye(4)}, "goal must end in the row"),
        ({"timeout": 0}, "timeout must be above 0"),
    ],
)
def test_a_bad_request_is_named(arguments, message):
    scene, chain = walled()
    with pytest.raises(RequestError, match=message):
        Planner(chain, scene).plan(**{"start": LEFT, "goal": RIGHT} | arguments)


def test_a_bad_chain_or_scene_is_named():
    scene, chain = walled()
    with pytest.raises(RequestError, match="chain must come from"):
        Planner(scene)
    with pytest.raises(RequestError, match="scene must be"):
        Planner(chain, "scene")
    with pytest.raises(RequestError, match="not of the scene's robot"):
        Planner(DEMO.chain(), scene)


def test_max_travel_bounds_the_way_there_and_back(ur5):
    def travel(most, timeout=AMPLE):
        q = find_path(ur5.scene, ur5.chain, PICK, [PLACE], timeout=timeout, max_travel=most)
        return np.abs(np.diff(q, axis=0)).sum(axis=0).max()

    assert travel(1.51) <= 1.51
    with pytest.raises(Refusal, match=r"'shoulder_pan_joint' would turn 1\.500") as refusal:
        travel(1.4)
    assert refusal.value.status is Status.TOO_FAR


def test_a_detour_that_needs_more_travel_is_refused():
    robot = robot_of(
        *map(link, ("base", "slide")),
        link("arm", BALL, "1 0 0"),
        joint("base", "slide", "prismatic", limits=(-2, 2)),
        joint("slide", "arm", "revolute"),
    )
    scene = Scene(robot)
    for side in (-1, 1):  # the ball must swing 0.3 rad to one side, and then to the other
        scene.add_box(f"{side}", (4, 2, 0.01), pose_at(0, side * 0.71, side * 0.5))
    ends = robot.chain(), [-1, 0], [[1, 0]]
    q = find_path(scene, *ends, timeout=AMPLE, max_travel=2.0)
    assert 1.2 < np.abs(np.diff(q[:, 1])).sum() <= 2.0
    with pytest.raises(Refusal, match="max_joint_travel"):
        find_path(scene, *ends, timeout=0.1, max_travel=1.1)


def test_of_several_goals_the_nearest_that_can_be_reached_is_taken():
    scene, chain = walled()
    behind = [3.5, 0, 0]
    in_sight = [-0.5, 3, 0]

    def reached(*goals):
        return find_path(scene, chain, LEFT, goals, timeout=AMPLE)[-1].tolist()

    assert reached(in_sight, RIGHT) == RIGHT.tolist()
    scene.add_mesh("bin", as_arrays(bin_triangles()), pose_at(0.5, 0, -0.05))
    scene.add_box("lid", (0.32, 0.32, 0.01), pose_at(0.5, 0, 0.05))
    assert reached(RIGHT, behind) == behind
    assert reached(RIGHT, in_sight) == in_sight


def test_a_search_ends_when_it_is_interrupted():
    scene, chain = turntable()
    calls = itertools.count()

    def interrupt_late():
        if next(calls) > 30:
            raise InterruptedError

    with pytest.raises(InterruptedError), interruptible(interrupt_late):
        find_path(scene, chain, [1], [[-1]], timeout=AMPLE)
    assert next(calls) == 32


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_is_forked_in_the_middle_of_a_plan_can_plan(ur5):
    """Another thread forks while the planning thread waits inside the spline's cached property."""
    start = np.array(PICK)
    waypoints = [Waypoint(ur5.chain.fk(PLACE), "free")]
    legs = checked_legs(waypoints, ur5.chain.joint_names, lambda _: parse_tolerance(1e-5, 1e-5))
    planner = PathPlanner(ur5.chain, joints_of(ur5.chain), ur5.scene, timeout=AMPLE)
    exit_codes = []

    def plan_in_a_child():
        child = multiprocessing.get_context("fork").Process(target=planner.plan, args=(start, legs))
        child.start()
        child.join(6 * AMPLE)
        child.kill()
        exit_codes.append(child.exitcode)

    def fork_once():
        if not exit_codes and any(frame.name == "spline" for frame in traceback.extract_stack()):
            thread = threading.Thread(target=plan_in_a_child)
            thread.start()
            thread.join()

    assert replace(planner, checkpoint=fork_once).plan(start, legs).success
    assert exit_codes == [0]


def test_a_group_is_planned_for_with_its_other_joints_locked(ur5):
    names = ur5.chain.joint_names
    chain = ur5.chain
    locked = dict(zip(names[3:], PICK[3:], strict=True))
    group = JointGroup(names[2::-1], chain.lower[2::-1], chain.upper[2::-1], locked)
    q = find_path(ur5.scene, group, PICK[2::-1], [PLACE[2::-1]], timeout=AMPLE)
    whole = np.hstack([q[:, ::-1], np.tile(PICK[3:], (len(q), 1))])
    assert CollisionJudge(UR5, SRDF[UR5], DIVIDED).first_collision(sampled(whole)) is None


def test_only_the_planner_loads_the_collision_checks():
    code = """
import sys
import ik_node.planning.direct
assert "ik_node.collision" not in sys.modules
from ik_node.planning import Planner
assert "ik_node.collision" in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_manuals_example_runs(monkeypatch):
    monkeypatch.chdir(PROJECT)
    names = {}
    exec("\n".join(blocks(PROJECT / "docs/planning.md", "python")), names)
    assert len(names["path"].q) > 2
