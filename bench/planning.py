"""Planning around obstacles, against OMPL with Pinocchio, and against VAMP if it is installed."""

import importlib.util
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from ompl import base, geometric, util
from transforms3d.euler import mat2euler

from bench import page
from ik_node import Solver
from ik_node.collision.check.sweep import first_contact
from ik_node.planning import Planner
from support.collision_judge import SRDF, pose_at
from support.meshed import meshed_arms
from support.problems import SCENES, STEP, Problem, Workcell, length, panda_problems, sampled
from support.robots import PANDA, UR5, random_q

EVERY = 7  # the slow peer, and the other variants, get one problem in so many
GENERATED = 70
PEER_TIMEOUT = 5.0
RESOLUTION = 0.005  # of the bounds' diagonal, between the states that the peer checks
VAMP_SAMPLES = 10_000  # with its default of a million, most of its time is allocation
UR5_HOME = np.array([0, -2.0, 1.6, -1.2, -1.57, 0])
_SHOULDERS = 0.244  # m by which the Panda's is higher than the UR5's
_FINGERS = 0.08  # m by which the UR5, which has no hand, reaches further in


def run():
    panda, problems = panda_problems()
    ur5 = Workcell(UR5, SRDF[UR5])
    moved = list(_for_ur5(ur5, panda, problems[::2]))
    source = "MotionBenchMaker's" if SCENES else "our own (`IK_NODE_SCENES` was not set)"
    rows = [*_rows("Panda", panda, problems), *_rows("UR5", ur5, moved)]
    with tempfile.TemporaryDirectory() as folder:
        for name, (arm, srdf) in meshed_arms(Path(folder)).items():
            if arm not in (PANDA, UR5):
                cell = Workcell(arm, srdf)
                rows += _rows(name, cell, list(_generated(cell)))
    header = ["arm, planner", "problems", "solved", "colliding", "median ms", "95% ms"]
    header += ["time ratio", "length ratio"]
    return "\n\n".join(
        [
            f"The Panda's problems are {source}. The UR5, with its concave meshes, gets every "
            "second of their scenes, and its nearest free solutions for the Panda's poses, where "
            f"it has them. The other arms get {GENERATED} generated problems, with random ends "
            "among 12 boxes, whose direct path is blocked. Times are the thread's CPU time for "
            "search and shortening, in a scene that is new to the planner. The planners take "
            "turns. The rows after an arm's first "
            f"have every {EVERY}th problem. Ratios are to ik_node on the problems that both solve: "
            "of the median times, and of the mean lengths in joint space. Pinocchio samples each "
            f"path every {STEP * 1e3:g} mrad.",
            page.table(header, rows),
            f"ik_node has its default timeout of 1 s. OMPL has {PEER_TIMEOUT:g} s for RRT-Connect "
            "within the same bounds, then runs `simplifyMax`, and calls Pinocchio from Python at "
            f"steps of {RESOLUTION:.1%} of their diagonal. VAMP runs `rrtc`, with room for "
            f"{VAMP_SAMPLES:,} samples, and `simplify`, on its own spheres for the Panda. Its "
            "rows need `vamp-planner`, which `make bench` does not install. A first run follows "
            "other work, so the processor's caches are cold; a second run is timed at once after "
            "one. Both peers check samples, so their paths may graze. Ten times the obstacles "
            "are ten of each, in the same place. Only the Panda's problems are known to have a "
            "path.",
        ]
    )


def _for_ur5(ur5, panda, problems):
    solver = Solver(ur5.chain)
    down = pose_at(0, 0, -_SHOULDERS)

    def nearest_free(q, seed):
        solutions = solver.solve_all(down @ panda.chain.fk(q) @ pose_at(0, 0, _FINGERS), seed)
        return next((s.q for s in solutions if not ur5.scene.contact(ur5.chain, s.q)), None)

    for problem in problems:
        obstacles = {name: (size, down @ T) for name, (size, T) in problem.obstacles.items()}
        ur5.furnish(obstacles)
        start = nearest_free(problem.start, UR5_HOME)
        if start is not None and (goal := nearest_free(problem.goal, start)) is not None:
            yield Problem(problem.name, start, goal, obstacles)


def _generated(cell):
    rng = np.random.default_rng(0)
    chain = cell.chain
    reach = np.abs(chain.fk(random_q(chain, rng, 100))[:, :3, 3]).max()
    count = 0
    while count < GENERATED:
        places = [p for p in rng.uniform((-1, -1, 0), 1, (50, 3)) if np.hypot(*p[:2]) > 0.4][:12]
        obstacles = {
            f"box {i}": (tuple(reach * rng.uniform(0.05, 0.3, 3)), pose_at(*reach * place))
            for i, place in enumerate(places)
        }
        cell.furnish(obstacles)
        ends = rng.uniform(
            np.maximum(chain.lower, -np.pi), np.minimum(chain.upper, np.pi), (2, len(chain.lower))
        )
        if cell.scene.is_free(chain, ends).all() and first_contact(cell.scene, chain, ends):
            count += 1
            yield Problem(f"generated/{count}", *ends, obstacles)


def _rows(arm, cell, problems):
    planners = {
        "ik_node": _ours,
        "ik_node, to the goal's pose": lambda cell, problem, _: _ours(
            cell, replace(problem, goal=cell.chain.fk(problem.goal))
        ),
        "ik_node, ten times the obstacles": _ours_among_more,
        "OMPL with Pinocchio": _ompl,
    }
    if cell.arm.name == "panda" and SCENES and importlib.util.find_spec("vamp"):
        planners["VAMP"] = _vamp
        planners["ik_node, second run"] = partial(_second_run, _ours)
        planners["VAMP, second run"] = partial(_second_run, _vamp)
    Planner(cell.chain).plan(problems[0].start, cell.chain.fk(problems[0].goal))  # loads the solver
    results = {name: {} for name in planners}
    for i, problem in enumerate(problems):
        judge = cell.judge(problem.obstacles)
        for name in ["ik_node"] if i % EVERY else planners:
            plan = planners[name](cell, problem, judge)
            began = time.thread_time()
            path = plan()
            milliseconds = 1e3 * (time.thread_time() - began)
            if path is None:
                results[name][i] = milliseconds, np.nan, False
                continue
            if name == "ik_node" and (
                block := first_contact(cell.scene, cell.chain, sampled(path))
            ):
                raise SystemExit(f"the path check refuses the path of {problem.name}: {block}")
            collides = judge.first_collision(sampled(path)) is not None
            results[name][i] = milliseconds, length(path), collides
    for name, result in results.items():
        yield [f"{arm}, {name}", *_cells(result, results["ik_node"])]


def _cells(result, ours):
    times, lengths, colliding = np.array(list(result.values())).T
    our_times, our_lengths, _ = np.array([ours[i] for i in result]).T
    both = np.isfinite(lengths + our_lengths)
    return [
        len(times),
        f"{np.isfinite(lengths).mean():.1%}",
        int(colliding.sum()),
        *(f"{t:,.0f}" if t >= 100 else f"{t:#.3g}" for t in np.percentile(times, [50, 95])),
        f"{np.median(times[both]) / np.median(our_times[both]):.3g}×",
        f"{lengths[both].mean() / our_lengths[both].mean():.2f}×",
    ]


def _ours(cell, problem, _=None):
    planner = Planner(cell.chain, cell.scene)
    cell.furnish(problem.obstacles)

    def plan():
        path = planner.plan(problem.start, problem.goal)
        return path.q if path.success else None

    return plan


def _second_run(planner, *problem):
    """Runs it once before, which warms the processor's caches. The scene is made anew."""
    planner(*problem)()
    return planner(*problem)


def _ours_among_more(cell, problem, _):
    more = {f"{name} {i}": each for name, each in problem.obstacles.items() for i in range(10)}
    return _ours(cell, replace(problem, obstacles=more))


def _ompl(cell, problem, judge):
    util.setLogLevel(util.LOG_NONE)
    n = len(problem.start)
    space = base.RealVectorStateSpace()
    lower = np.maximum(cell.chain.lower, np.minimum(problem.start, problem.goal) - np.pi)
    upper = np.minimum(cell.chain.upper, np.maximum(problem.start, problem.goal) + np.pi)
    for bounds in zip(lower, upper, strict=True):
        space.addDimension(*bounds)
    setup = geometric.SimpleSetup(space)
    setup.setStateValidityChecker(lambda state: not judge.collides(state[:n]))
    information = setup.getSpaceInformation()
    information.setStateValidityCheckingResolution(RESOLUTION)
    start = information.allocState()
    goal = information.allocState()
    start[:n] = problem.start.tolist()
    goal[:n] = problem.goal.tolist()
    setup.setStartAndGoalStates(start, goal)
    setup.setPlanner(geometric.RRTConnect(information))

    def plan():
        setup.solve(PEER_TIMEOUT)
        if not setup.haveExactSolutionPath():
            return None
        path = setup.getSolutionPath()
        geometric.PathSimplifier(information).simplifyMax(path)
        return np.array([state[:n] for state in path.getStates()])

    return plan


def _vamp(cell, problem, _):
    import vamp

    robot, search, settings, shortening = vamp.configure_robot_and_planner_with_kwargs(
        "panda", "rrtc"
    )
    settings.max_samples = VAMP_SAMPLES
    shapes = {"problem": problem.name.partition("/")[0], "sphere": [], "box": [], "cylinder": []}
    for name, (size, T) in problem.obstacles.items():
        shape = {"name": name, "position": T[:3, 3].tolist(), "orientation_euler_xyz": mat2euler(T)}
        if len(size) == 3:
            shapes["box"].append(shape | {"half_extents": [side / 2 for side in size]})
        else:
            shapes["cylinder"].append(shape | {"radius": size[0], "length": size[1]})
    environment = vamp.problem_dict_to_vamp(shapes)
    start = problem.start.tolist()
    goal = problem.goal.tolist()
    valid = robot.validate(start, environment) and robot.validate(goal, environment)

    def plan():
        sampler = robot.halton()
        if not valid or not (result := search(start, goal, environment, settings, sampler)).solved:
            return None
        return np.array(robot.simplify(result.path, environment, shortening, sampler).path.numpy())

    return plan
