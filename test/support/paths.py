"""Paths to follow, and judges of the result that share no code with the planner."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pinocchio as pin
import toppra
from scipy.interpolate import BPoly
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ik_node import Status, Waypoint
from ik_node.solver.tolerance import parse_tolerance
from ik_node.tasks.differential import DifferentialIK
from support.judge import Judge
from support.robots import random_q

CORNERS = np.array([(0.2, 0, 0), (0.2, 0.2, 0), (0, 0.2, 0), (0, 0, 0)])


def through(start, offsets, **options):
    """Lines to the pose `start`, shifted by each offset."""
    poses = np.tile(start, (len(offsets), 1, 1))
    poses[:, :3, 3] += offsets
    return [Waypoint(pose, **options) for pose in poses]


def square(start, speed=0.05, blend_radius=0.01):
    return through(start, CORNERS, speed=speed, blend_radius=blend_radius)


def helix(start, count=1000, turns=4, speed=0.1, decimals=6):
    """Of 5 cm radius, and 1.26 m long with four turns. CAD rounds its numbers."""
    a = np.linspace(0, turns * 2 * np.pi, count + 1)[1:]
    offsets = np.c_[0.05 * (np.cos(a) - 1), 0.05 * np.sin(a), 0.1 * a / a[-1]]
    return through(start, offsets.round(decimals), speed=speed)


def random_waypoints(chain, q, rng, count=5, size=0.1, speeds=True):
    """Of every kind, each about `size` from the last."""
    waypoints = []
    pose = chain.fk(q)
    for kind in rng.choice(["line", "line", "arc", "joint"], rng.integers(1, count + 1)).tolist():
        before = pose
        pose = pose.copy()
        via = None
        pose[:3, 3] += rng.normal(0, size / 2, 3)
        pose[:3, :3] = pose[:3, :3] @ Rotation.from_rotvec(rng.normal(0, size, 3)).as_matrix()
        target = pose
        if kind == "arc":
            via = (before[:3, 3] + pose[:3, 3]) / 2 + rng.normal(0, size / 5, 3)
        elif kind == "joint" and rng.random() < 0.5:
            target = np.clip(q + rng.normal(0, 2 * size, len(q)), chain.lower, chain.upper)
            pose = chain.fk(target)
        asked = rng.choice([0, 0.05, 0.2, 2]), rng.choice([0, 0, 0.5])
        ending = rng.choice([0, 0.002, 0.02, 0.3]), rng.choice([0, 0, 0, 0.2])
        waypoints.append(Waypoint(target, kind, via, *np.multiply(asked, speeds), *ending))
    return waypoints


def reachable_sweeps(chain, rng, count):
    """A start, and the tool's poses along a straight joint move, so the path is possible."""
    while count:
        q = np.linspace(*random_q(chain, rng, 2), 120)
        J = chain.jacobian(q)
        if np.linalg.svd(J, compute_uv=False)[:, -1].min() > 0.04:
            count -= 1
            yield q[0], [Waypoint(pose, blend_radius=1.0) for pose in chain.fk(q[1:])]


def greedy(chain, q, waypoints):
    """Whether the least motion at each step gets through."""
    ik = DifferentialIK(chain)
    tolerance = parse_tolerance(1e-5, 1e-5)
    for waypoint in waypoints:
        descent = ik.descend(waypoint.target, q, tolerance)
        if descent.status is not Status.OK or np.abs(descent.q - q).max() > 0.5:
            return False
        q = descent.q
    return True


def along_sides(start, points, speeds):
    """For `square`, away from corners: the speed's largest relative error, and the metres off."""
    corners = start[:3, 3] + CORNERS[[-1, 0, 1, 2, 3]]
    sides = np.linalg.norm(points[:, None] - corners, axis=2).min(axis=1) > 0.02
    return np.abs(speeds[sides] / 0.05 - 1).max(), distance_to_polyline(
        points[sides], corners
    ).max()


def velocity_limits(arm, scale=0.3):
    judge = Judge.of(arm)
    return scale * judge.model.velocityLimit[[joint.idx_v for joint in judge._joints]]


def distance_to_polyline(points, corners, tree=None):
    """For a polyline of short or few edges. `tree` is its corners' KDTree, if that is at hand."""
    near = (tree or KDTree(corners)).query(points, min(8, len(corners)))[1].reshape(len(points), -1)
    edges = np.clip(np.hstack([near - 1, near]), 0, len(corners) - 2)
    a = corners[edges]
    along = corners[edges + 1] - corners[edges]
    u = ((points[:, None] - a) * along).sum(axis=2) / ((along**2).sum(axis=2) + 1e-30)
    return np.linalg.norm(a + u.clip(0, 1)[..., None] * along - points[:, None], axis=2).min(axis=1)


def circle_through(a, via, b, count=4000):
    """Points along the arc, from a centre that is as far from all three, and in their plane."""
    normal = np.cross(via - a, b - via)
    rows = np.array([2 * (via - a), 2 * (b - a), normal])
    centre = np.linalg.solve(rows, [via @ via - a @ a, b @ b - a @ a, normal @ a])
    axis = normal / np.linalg.norm(normal)
    u = a - centre
    v = b - centre
    angle = np.arctan2(np.cross(u, v) @ axis, u @ v) % (2 * np.pi)
    return centre + Rotation.from_rotvec(np.linspace(0, angle, count)[:, None] * axis).apply(u)


@dataclass
class Sampled:
    """What a controller makes of the points, every millisecond, and Pinocchio of that."""

    times: np.ndarray
    q: np.ndarray
    v: np.ndarray
    a: np.ndarray
    jerk: np.ndarray
    poses: np.ndarray
    jacobians: np.ndarray

    @classmethod
    def of(cls, arm, times, states, step=0.001):
        judge = Judge.of(arm)
        spline = quintics(times, states)
        t = np.append(np.arange(0, times[-1], step), times[-1])
        q = spline(t)
        columns = [joint.idx_v for joint in judge._joints]
        tip = judge._frames[1]
        poses = []
        jacobians = []
        for row in q:
            poses.append(judge.fk(row))
            J = pin.computeFrameJacobian(judge.model, judge.data, judge.configuration(row), tip)
            jacobians.append(J[:, columns])
        return cls(
            t, q, *(spline(t, order) for order in (1, 2, 3)), *map(np.array, (poses, jacobians))
        )

    @classmethod
    def of_timed(cls, arm, timed, step=0.001):
        states = np.stack([timed.q, timed.velocities, timed.accelerations], axis=1)
        return cls.of(arm, timed.times, states, step)

    @property
    def points(self):
        return self.poses[:, :3, 3]

    @property
    def speeds(self):
        """Of the tool point, and of its turning."""
        return np.linalg.norm((self.jacobians @ self.v[..., None]).reshape(-1, 2, 3), axis=2).T

    def changes_branch(self, during=slice(None)):
        J = self.jacobians[during]
        return bool((np.linalg.det(J[1:] @ J[:-1].swapaxes(1, 2)) <= 0).any())


def quintics(times, states):
    h = np.diff(times)[:, None]
    p0, v0, a0 = states[:-1].swapaxes(0, 1)
    p1, v1, a1 = states[1:].swapaxes(0, 1)
    first = [p0, p0 + v0 * h / 5, p0 + 2 * v0 * h / 5 + a0 * h**2 / 20]
    last = [p1 - 2 * v1 * h / 5 + a1 * h**2 / 20, p1 - v1 * h / 5, p1]
    return BPoly(np.array(first + last), times)


def faults(arm, waypoints, timed, acceleration=3.0, jerk=30.0, tolerance=1e-4):
    """All that is wrong with a timed path, and its samples."""
    run = Sampled.of_timed(arm, timed)
    chain = arm.chain()
    excesses = {
        "position": np.maximum(chain.lower - run.q, run.q - chain.upper),
        "velocity": np.abs(run.v) - velocity_limits(arm),
        "acceleration": np.abs(run.a) - acceleration,
        "jerk": np.abs(run.jerk) - jerk * (1 + 1e-4),
    }
    found = [f"{name} by {by.max():.2g}" for name, by in excesses.items() if by.max() > 1e-9]
    ends = [run.poses[0]] + [
        w.target if np.ndim(w.target) == 2 else chain.fk(w.target) for w in waypoints
    ]
    times = np.append(0, timed.waypoint_times)
    radii = [0, *(w.blend_radius for w in waypoints)]
    for i, waypoint in enumerate(waypoints):
        a = ends[i][:3, 3]
        b = ends[i + 1][:3, 3]
        during = (run.times >= times[i] - 1e-3) & (run.times <= times[i + 1] + 1e-3)
        points = run.points[during]
        blended = radii[i + 1] * (not waypoint.dwell)
        reached = np.linalg.norm(points - b, axis=1).min()
        if reached > blended + tolerance + 1e-3 * run.speeds[0, during][-1]:
            found.append(f"waypoint {i} is missed by {reached:.2g}")
        if waypoint.kind in ("joint", "free"):
            continue
        route = circle_through(a, waypoint.via, b) if waypoint.kind == "arc" else np.array([a, b])
        outside = np.linalg.norm(points - a, axis=1) > radii[i] + 0.003
        outside &= np.linalg.norm(points - b, axis=1) > blended + 0.003
        if (
            outside.any()
            and (off := distance_to_polyline(points[outside], route).max()) > tolerance
        ):
            found.append(f"off the path to waypoint {i} by {off:.2g}")
        speeds = run.speeds[:, during][:, outside].max(axis=1, initial=0)
        if (
            speeds > 1.02 * np.array([waypoint.speed or np.inf, waypoint.angular_speed or np.inf])
        ).any():
            found.append(f"too fast on the way to waypoint {i}")
        if run.changes_branch(during):
            found.append(f"a change of branch on the way to waypoint {i}")
    return found, run


def toppra_time(timed, velocity, acceleration=3.0):
    """The least time for the same joint path, between the points where the timed path rests."""
    states = np.stack([timed.q, timed.velocities, timed.accelerations], axis=1)
    spline = quintics(timed.times, states)
    total = 0.0
    rests = timed.times[~timed.velocities.any(axis=1)]
    limits = [
        toppra.constraint.JointVelocityConstraint(np.asarray(velocity, dtype=float)),
        toppra.constraint.JointAccelerationConstraint(np.full(len(velocity), acceleration)),
    ]
    for start, end in pairwise(rests):
        q = spline(np.linspace(start, end, 1500))
        s = np.append(0, np.linalg.norm(np.diff(q, axis=0), axis=1).cumsum())
        if s[-1] < 1e-9:  # a dwell
            total += end - start
            continue
        apart = np.unique(s.searchsorted(np.linspace(0, s[-1], 1000)))
        path = toppra.SplineInterpolator(s[apart], q[apart])
        grid = np.linspace(0, s[apart[-1]], 2000)
        ds = toppra.algorithm.TOPPRA(limits, path, grid).compute_parameterization(0, 0)[1]
        total += (2 * np.diff(grid) / (ds[:-1] + ds[1:])).sum()
    return total
