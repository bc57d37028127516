"""Carrying an upright cup past a wall, beside sscbirrt. Pinocchio judges the timed motions."""

import math
import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sscbirrt import CBiRRT, CBiRRTConfig
from tsr import TSR

from bench import page
from ik_node import PostureTask, Solver, Waypoint, plan_path, time_path
from ik_node.collision import Scene
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.summary import summarize
from ik_node.planning import Planner
from support.collision_judge import CollisionJudge, pose_at
from support.cups import CUP, T_TOOL_CUP, hold_cup, tilts, turned
from support.makers import MAKERS, WITH_SRDF
from support.problems import sampled
from support.robots import PANDA, UR5
from support.tabletop import plain

CARRIES = 75  # for each arm and grasp
MAX_TILT = 0.1  # rad
PATIENT = 10.0  # s, for a second try that may show that a carry has a path
PEER_EVERY = 15
PEER_TIMEOUT = 3.0  # s
COLLISION_EVERY = 20  # of the samples
UR_HOME = np.array([0, -1.57, 1.57, -1.57, -1.57, 0])
FRANKA_HOME = np.array([0, -0.79, 0, -2.36, 0, 1.57, 0.79])
TABLE = ((0.9, 1.8, 0.04), pose_at(0.65, 0, -0.03))
# The tool's axes: pointing down, and pointing away from the base.
GRASPS = {"top": np.diag([1.0, -1, -1]), "side": np.array([[0.0, 0, 1], [0, -1, 0], [1, 0, 0]])}


@dataclass(frozen=True)
class Carry:
    start: np.ndarray
    goal: np.ndarray  # the collision-free solution of `target` that is nearest to the start
    target: np.ndarray
    boxes: dict


@dataclass(frozen=True)
class Attempt:
    milliseconds: float
    path: np.ndarray | None


def run():
    ours = []
    timed = []
    peer = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (arm, home) in _arms(Path(folder)).items():
            cell = _Cell(arm, home, Path(folder))
            for grasp, R in GRASPS.items():
                label = f"{name}, {grasp} grasp"
                results = [cell.measure(i, each) for i, each in enumerate(cell.carries(R))]
                for kind in ("joints", "pose"):
                    ours.append([f"{label}, to {kind}", *_planning_cells(results, kind)])
                timed.append([label, *_motion_cells(results)])
                peer.append([label, *_peer_cells([each for each in results if "peer" in each])])
    return "\n\n".join(
        [
            f"An arm takes a cup from a random place on one side of a wall to one on the other, "
            f"{CARRIES} times for each grasp, with a `max_tilt` of {MAX_TILT:g} rad. The wall's "
            "height, length and place are random too, and it blocks the direct path. The goal is a "
            "pose, or the joint values of its nearest collision-free solution. Times are the "
            "thread's CPU time for `Planner.plan`, with its timeout of 1 s, in a scene that is new "
            "to it. The ratio is to the median for the same carries without `max_tilt`. A carry is "
            f"known to have a path if a search of {PATIENT:g} s finds one.",
            page.table(
                [
                    "carries",
                    "known to have a path",
                    "planned",
                    "median ms",
                    "95% ms",
                    "time ratio",
                    "most tilt",
                    "without `max_tilt`",
                ],
                ours,
            ),
            "The same poses as `FREE` waypoints, rounded and timed as the node does, at full "
            "speed. Pinocchio measures the tilt at each millisecond, and looks for collisions at "
            f"every {COLLISION_EVERY}th. The duration is the median.",
            page.table(
                ["carries", "timed", "past the bound", "most tilt", "colliding", "seconds"], timed
            ),
            f"sscbirrt gets every {PEER_EVERY}th carry, to joint values, with its defaults and "
            f"{PEER_TIMEOUT:g} s. Its region bounds roll and pitch to `max_tilt`/√2. It runs its "
            "Python search, with Pinocchio for collisions and our solver for its projection, since "
            "its compiled one needs a MuJoCo model. Its paths are sampled every 5 mrad.",
            page.table(
                ["carries", "planned", "median ms", "times ours", "past the bound", "colliding"],
                peer,
            ),
        ]
    )


def _arms(folder):
    """The makers' UR5e and FR3 if IK_NODE_MAKERS has them, and else their predecessors."""
    os.environ["ROS_PACKAGE_PATH"] = str(MAKERS)
    arms = {}
    for name, home, older in (("UR5e", UR_HOME, UR5), ("FR3", FRANKA_HOME, PANDA)):
        published = WITH_SRDF[name]
        if published.urdf.exists():
            arms[name] = plain(published.urdf, folder, published.tip, published.mappings), home
        else:
            arms[f"{older} in place of the {name}"] = older, home
    return arms


class _Cell:
    """An arm, with the same pairs of links for all planners and for the judge."""

    def __init__(self, arm, home, folder):
        self.arm = arm
        self.home = home
        self.chain = arm.chain()
        self.scene = Scene(arm.robot())
        self.solver = Solver(self.chain)
        self.planner = Planner(self.chain, self.scene)
        anywhere = [(PostureTask(), np.full(len(home), math.nan))]
        self.planner.plan(home, self.chain.fk(home), constraints=anywhere)  # loads the kernels
        skipped = summarize(self.scene, self.chain).skipped
        lines = [f'<disable_collisions link1="{a}" link2="{b}"/>' for a, b in skipped]
        self.srdf = folder / f"{arm.tip}.srdf"
        self.srdf.write_text(f'<robot name="arm">{"".join(lines)}</robot>')

    def furnish(self, boxes, q=None, max_tilt=None):
        for name in self.scene.obstacles:
            self.scene.remove(name)
        for name, box in boxes.items():
            self.scene.add_box(name, *box)
        if q is not None:
            hold_cup(self.scene, self.chain, q, max_tilt)

    def carries(self, R_base_tool):
        rng = np.random.default_rng(0)
        count = 0
        while count < CARRIES:
            length, height = rng.uniform((0.3, 0.25), (0.6, 0.55))
            place = pose_at(rng.uniform(0.28, 0.4) + length / 2, 0, height / 2)
            boxes = {"table": TABLE, "wall": ((length, 0.02, height), place)}
            first, target = (_spot(rng, R_base_tool, side) for side in rng.permutation([-1, 1]))
            self.furnish(boxes)
            if (start := self._nearest_free(first, self.home)) is None:
                continue
            self.furnish(boxes, start)
            goal = self._nearest_free(target, start)
            if goal is None or self.scene.contact(self.chain, start):
                continue
            if first_contact(self.scene, self.chain, [start, goal]):
                count += 1
                yield Carry(start, goal, target, boxes)

    def measure(self, number, carry):
        judge = CollisionJudge(self.arm, self.srdf, carry.boxes)
        judge.hold(CUP, T_TOOL_CUP)
        judge.drop_rigid_pairs()

        def most_tilt(Q):
            return tilts(judge, carry.start, Q).max()

        result = {}
        for kind, goal in (("joints", carry.goal), ("pose", carry.target)):
            free = self._attempt(carry, goal, None)
            upright = self._attempt(carry, goal, MAX_TILT)
            has_path = upright.path is not None
            has_path = has_path or self.planner.plan(carry.start, goal, timeout=PATIENT).success
            angles = [
                math.nan if each.path is None else most_tilt(sampled(each.path, 0.02))
                for each in (upright, free)
            ]
            result[kind] = has_path, upright.milliseconds, free.milliseconds, *angles
        waypoints = [Waypoint(carry.target, "free")]
        path = plan_path(self.chain, carry.start, waypoints, scene=self.scene)
        if path.success:
            motion = time_path(path, velocity_scale=1.0, max_acceleration=10.0, max_jerk=100.0)
            Q = motion.sample(np.arange(0, motion.duration + 0.001, 0.001))[0]
            collides = judge.first_collision(Q[::COLLISION_EVERY]) is not None
            result["motion"] = most_tilt(Q), collides, motion.duration
        if number % PEER_EVERY == 0:
            attempt = _sscbirrt(self.chain, self.solver, judge, carry)
            verdict = math.nan, False
            if attempt.path is not None:
                Q = sampled(attempt.path)
                verdict = most_tilt(Q), judge.first_collision(Q) is not None
            result["peer"] = attempt.milliseconds, *verdict
        return result

    def _attempt(self, carry, goal, max_tilt):
        self.furnish(carry.boxes, carry.start, max_tilt)
        began = time.thread_time()
        path = self.planner.plan(carry.start, goal)
        return Attempt(1e3 * (time.thread_time() - began), path.q if path.success else None)

    def _nearest_free(self, pose, seed):
        solutions = (each.q for each in self.solver.solve_all(pose, seed))
        return next((q for q in solutions if not self.scene.contact(self.chain, q)), None)


def _spot(rng, R_base_tool, side):
    """A pose of the tool, which is turned about the vertical by up to 0.7 rad from the bearing."""
    x, y, z = rng.uniform((0.35, 0.2, 0.1), (0.6, 0.5, 0.3))
    T = pose_at(x, side * y, z)
    T[:3, :3] = R_base_tool
    return turned(T, (0, 0, math.atan2(side * y, x) + rng.uniform(-0.7, 0.7)))


class _PeersView:
    """The robot, the IK and the collision check, as sscbirrt asks for them."""

    def __init__(self, chain, solver, judge):
        self.dof = len(chain.lower)
        self.joint_limits = np.array(chain.lower), np.array(chain.upper)
        self.forward_kinematics = chain.fk
        self._solver = solver
        self._judge = judge

    def solve(self, pose, q_init=None):
        solution = self._solver.solve(pose, q_init, timeout=0.001)
        return [solution.q] if solution.success else []

    def is_valid(self, q):
        return not self._judge.collides(q)


def _sscbirrt(chain, solver, judge, carry):
    view = _PeersView(chain, solver, judge)
    planner = CBiRRT(view, view, view, CBiRRTConfig(timeout=PEER_TIMEOUT))
    T_upright_tool = chain.fk(carry.start)
    T_upright_tool[:3, 3] = 0
    half_sides = np.array([10, 10, 10, MAX_TILT / math.sqrt(2), MAX_TILT / math.sqrt(2), math.pi])
    upright = TSR(T0_w=np.eye(4), Tw_e=T_upright_tool, Bw=np.outer(half_sides, (-1, 1)))
    began = time.thread_time()
    path = planner.plan(start=carry.start, goal=carry.goal, constraint_tsrs=[upright], seed=0)
    return Attempt(1e3 * (time.thread_time() - began), None if path is None else np.array(path))


def _planning_cells(results, kind):
    has_path, upright, free, tilt, free_tilt = np.array([each[kind] for each in results]).T
    known = has_path > 0
    return [
        f"{known.sum()} of {len(results)}",
        np.isfinite(tilt).sum(),
        *(f"{t:#.3g}" for t in np.percentile(upright[known], [50, 95])),
        f"{np.median(upright[known]) / np.median(free[known]):.2f}×",
        f"{np.nanmax(tilt):.3f}",
        f"{np.nanmax(free_tilt):.2f}",
    ]


def _motion_cells(results):
    tilt, colliding, seconds = np.array([each["motion"] for each in results if "motion" in each]).T
    return [
        f"{len(tilt)} of {len(results)}",
        (tilt > MAX_TILT).sum(),
        f"{tilt.max():.3f}",
        int(colliding.sum()),
        f"{np.median(seconds):.2f}",
    ]


def _peer_cells(results):
    times, tilt, colliding = np.array([each["peer"] for each in results]).T
    ours = [each["joints"][1] for each in results]
    return [
        f"{np.isfinite(tilt).sum()} of {len(results)}",
        f"{np.median(times):,.0f}",
        f"{np.median(times) / np.median(ours):,.0f}×",
        (tilt > MAX_TILT).sum(),
        int(colliding.sum()),
    ]
