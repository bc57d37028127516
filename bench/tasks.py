"""`TaskSolver` on robots with two hands: the global solve, and the step against its peers."""

import copy
import math
import os
import pickle
import subprocess
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from scipy.optimize import brentq
from tqdm import tqdm

from bench import PROJECT, page, peers
from bench.peers import TOLERANCE
from bench.step_peers import DT, Runner
from bench.trials import Trials, race
from ik_node import PoseTask
from support.generated import random_tree
from support.robots import BENCH, random_q
from support.two_hands import TWO_HANDS, TaskRig

PAIRS = 2000
COURSES = 5
STEPS = 400
TURN = 50  # for a robot; in a course; before the next contender's turn
TOP_SPEED = 0.4  # m/s
BACKENDS = ("daqp", "quadprog", "proxqp")
PLACO_PYTHON = PROJECT / ".venv-placo/bin/python"


def run():
    return "\n\n".join([solves(), steps(), scaling()])


def solves():
    """All take turns in one race: ours on each robot, and each peer on each seven-joint arm."""
    calls = {}
    rigs = {robot.name: robot.rig() for robot in TWO_HANDS}
    targets = {
        name: [rig.targets(q) for q in random_q(rig, np.random.default_rng(0), PAIRS)]
        for name, rig in rigs.items()
    }
    for name, rig in rigs.items():
        calls[name] = [partial(_solve, rig.solver, pair) for pair in targets[name]]
    ready = []  # the Toolbox's calls crash once their model is freed
    for arm in (arm for arm in BENCH if len(arm.chain().joint_names) == 7):
        trials = Trials(arm, PAIRS)
        for peer in ("cartan", "Toolbox"):  # the others are slower on every arm
            with suppress(peers.Unsupported):
                ready.append(prepare := peers.PEERS[peer](trials.chain))
                calls[peer, arm.name] = list(map(prepare, trials.targets, trials.cold.copy()))
    raced = race(calls)
    rows = []
    bar, (peer, arm) = min((2 * raced[key][0].mean(), key) for key in raced.keys() - rigs.keys())
    for name, rig in rigs.items():
        us, answers = raced[name]
        right = [
            rig.inside(q) and rig.errors(q, pair).max() <= TOLERANCE
            for q, pair in zip(answers, targets[name], strict=True)
            if q is not None
        ]
        shared = 2 * len(rig.robot.chain(tip=rig.tasks[0].link).joint_names) - len(rig.names)
        figures = f"{us.mean():.1f}", f"{np.percentile(us, 99):.0f}", f"{bar / us.mean():.1f}×"
        solved = f"{sum(right) / PAIRS:.2%}", len(right) - sum(right)
        rows.append([name, f"{len(rig.names)} ({shared})", *solved, *figures])
    header = [
        "`solve`",
        "joints (shared)",
        "solved",
        "false successes",
        "mean µs",
        "99% µs",
        "lead",
    ]
    note = f"The lead is over two solves by {peer} on {arm}, which took {bar:.0f} µs."
    return f"{page.table(header, rows)}\n\n{note}"


def _solve(solver, targets):
    solution = solver.solve(targets)
    return solution.q if solution.success else None


def steps():
    rows = []
    fastest = {}
    with one_core(), _Remote() as placo:
        for robot in tqdm(TWO_HANDS, "steps", leave=False):
            rig = TaskRig(reduced(robot.rig()), [*map(PoseTask, robot.hands)])
            courses = [course_for(rig, np.random.default_rng(i)) for i in range(COURSES)]
            if not fastest:
                fastest = {name: _fastest_backend(name, courses[0]) for name in ("Pink", "mink")}
            makers = {
                "ik_node": partial(Runner, "ik_node", None),
                "PlaCo": placo.start,
                **{name: partial(Runner, name, backend) for name, backend in fastest.items()},
            }
            results = [follow({n: make(c) for n, make in makers.items()}) for c in courses]
            us = {name: np.mean([result[name][0] for result in results]) for name in makers}
            cells = []
            for name in makers:
                ways = [result[name][1] for result in results]
                mm = 1e3 * max(map(partial(_worst_error, rig), ways, courses))
                lead = "" if name == "ik_node" else f", **{us[name] / us['ik_node']:.3g}×**"
                cells.append(f"{us[name]:.1f} ({mm:.2g}){lead}")
            rows.append([robot.name, *cells])
    note = (
        f"Pink {version('pin-pink')} was fastest with {fastest['Pink']}, and mink "
        f"{version('mink')} with {fastest['mink']}. PlaCo is {_Remote.version()}."
    )
    return f"{page.table(['`step`', *makers], rows)}\n\n{note}"


def scaling():
    """Two generated arms, whose joints turn."""
    rigs = {}
    tasks = [PoseTask("tip0"), PoseTask("tip1")]
    for joints in (14, 140):
        urdf = random_tree(np.random.default_rng(0), 0, [joints // 2] * 2, kinds={"revolute": 1})
        rigs[joints] = TaskRig(urdf, tasks)
    us = dict.fromkeys(rigs, 0.0)
    for i in range(COURSES):
        courses = {
            joints: course_for(rig, np.random.default_rng(i)) for joints, rig in rigs.items()
        }
        for joints, (mean, _) in follow(
            {joints: Runner("ik_node", None, course) for joints, course in courses.items()}
        ).items():
            us[joints] += mean / COURSES
    return (
        f"On two generated arms, a step takes {us[14]:.1f} µs with 14 joints and {us[140]:.1f} µs "
        f"with 140: **{us[140] / us[14]:.1f}×** as long."
    )


def reduced(rig):
    """A URDF of only the joints that carry the hands, which is quickest for every peer. An endless
    joint gets two turns each way, and each link the mass that MuJoCo asks for."""
    above = {joint.find("child").get("link"): joint for joint in rig.element.findall("joint")}
    robot = Element("robot", name="reduced")
    links = {}
    SubElement(SubElement(robot, "mujoco"), "compiler", fusestatic="false")
    for link in (task.link for task in rig.tasks):
        while link not in links:
            links[link] = SubElement(SubElement(robot, "link", name=link), "inertial")
            if link in above:
                robot.append(joint := copy.deepcopy(above[link]))
                link = joint.find("parent").get("link")
                if joint.get("type") == "continuous":
                    joint.set("type", "revolute")
                    joint.find("limit").attrib.update(lower=f"{-math.tau}", upper=f"{math.tau}")
    for inertial in links.values():
        SubElement(inertial, "mass", value="1")
        SubElement(inertial, "inertia", ixx="1", iyy="1", izz="1", ixy="0", ixz="0", iyz="0")
    return tostring(robot, encoding="unicode")


def course_for(rig, rng):
    """The hands' poses while each joint swings about a random posture, in the middle half of its
    range. The pace is such that the faster hand peaks at `TOP_SPEED`."""
    n = len(rig.names)
    span = np.minimum(rig.upper - rig.lower, math.tau)
    start = (rig.lower + rig.upper) / 2 + span * rng.uniform(-0.25, 0.25, n)
    rates = rng.uniform(0.5, 1.0, n) * rng.choice([-1, 1], n)
    swings = np.minimum(0.05 * span, 0.1 * rig.speeds)
    chains = [rig.robot.chain(tip=task.link) for task in rig.tasks]

    def poses(pace):
        way = start + swings * np.sin(pace * DT * np.outer(np.arange(STEPS + 1), rates))
        fk = [chain.fk(way[:, list(map(rig.names.index, chain.joint_names))]) for chain in chains]
        return np.stack(fk, axis=1)

    def top_speed(pace):
        return np.linalg.norm(np.diff(poses(pace)[..., :3, 3], axis=0), axis=-1).max() / DT

    # At a pace of 10, a joint may be at its velocity limit.
    targets = poses(brentq(lambda pace: top_speed(pace) - TOP_SPEED, 0, 10))
    return {
        "urdf": rig.urdf,
        "hands": [task.link for task in rig.tasks],
        "joints": rig.names,
        "speeds": rig.speeds.tolist(),
        "start": start.tolist(),
        "targets": targets[1:].tolist(),
    }


def follow(runners, count=STEPS):
    """By name, the mean µs of a step and the joint values after each."""
    seconds = dict.fromkeys(runners, 0.0)
    ways = {name: [] for name in runners}
    for first in range(0, count, TURN):
        for name, runner in runners.items():
            ways[name] += runner.run(first, first + 2)[1]  # after another's turn, caches are cold
            taken, way = runner.run(first + 2, first + TURN)
            seconds[name] += taken
            ways[name] += way
    return {name: (1e6 * seconds[name] / (count - 2 * count / TURN), ways[name]) for name in ways}


def _fastest_backend(name, course):
    results = follow({backend: Runner(name, backend, course) for backend in BACKENDS})
    return min(results, key=lambda backend: results[backend][0])


def _worst_error(rig, way, course):
    """Metres from a hand to its target, after the step towards it."""
    pairs = zip(way, np.array(course["targets"]), strict=True)
    return max(rig.errors(q, targets)[:, 0].max() for q, targets in pairs)


@contextmanager
def one_core():
    """So that the other process meets the same noise."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


class _Remote(subprocess.Popen):
    """PlaCo's `Runner`, in its own environment. It reads the clock there."""

    def __init__(self):
        if not PLACO_PYTHON.exists():
            raise SystemExit(f"there is no {PLACO_PYTHON}; `make bench` sets it up")
        command = [PLACO_PYTHON, "-I", PROJECT / "bench/step_peers.py"]
        super().__init__(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def start(self, course):
        self.run("PlaCo", None, course)
        return self

    def run(self, *arguments):
        pickle.dump(arguments, self.stdin)
        self.stdin.flush()
        return pickle.load(self.stdout)

    @staticmethod
    def version():
        code = "from importlib.metadata import version; print(version('placo'), end='')"
        return subprocess.check_output([PLACO_PYTHON, "-I", "-c", code], text=True)
