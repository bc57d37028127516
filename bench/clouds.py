"""Point clouds: a frame beside NumPy and OctoMap, planning among them, and the node's reaction."""

import time
from functools import partial
from itertools import pairwise

import coal
import numpy as np
import psutil
import pyoctomap
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.transform import Rotation
from tqdm import tqdm, trange

from bench import page
from bench.trials import race
from ik_node.collision.scene.scene import state_of
from ik_node.model.rpy import rpy_of
from ik_node.msg import MotionState
from ik_node.planning import Planner
from ik_node.sim.optics import looking_at
from support.camera_cell import CameraCell
from support.cameras import CLEAN, FLOOR, Camera, Watched, by_name, in_root
from support.problems import panda_problems, sampled
from support.robots import DEMO
from support.ros import stamped

RESOLUTION = 0.02
VIEWS = [
    looking_at(eye, (0.5, 0, 0.4)) for eye in ((-0.5, 0.9, 1.3), (-0.5, -0.9, 1.3), (1.6, 0.2, 1.7))
]
EVERY = 2  # of MotionBenchMaker's problems
RATE = 30  # Hz
BRAKES = 20
HOUR = 3600 * RATE  # frames
WANDERING = 600  # s


def run():
    cell, problems = panda_problems()
    parts = [_frames(cell, problems[0]), _planning(cell, problems[::EVERY])]
    return "\n\n".join([*parts, _reaction(), _memory(cell, problems[0]), _wandering()])


def _frames(cell, problem):
    positions = by_name(cell.chain, problem.start)
    rows = []
    for width, height in ((640, 480), (2024, 1518)):
        cell.furnish({})
        things = problem.obstacles | FLOOR
        camera = Camera(cell.arm.robot(), things, VIEWS[0], width=width, height=height)
        points = camera.points(positions)
        valid = in_root(points, camera.pose)
        update = partial(
            cell.scene.update_point_cloud, "camera", points, camera.pose, positions=positions
        )
        update()
        insert = partial(
            pyoctomap.OcTree(RESOLUTION).insertPointCloud,
            valid,
            camera.pose[:3, 3].copy(),
            discretize=True,
        )
        calls = {
            "ours": [update] * 10,
            "NumPy": [partial(_distinct, points)] * 10,
            "OctoMap": [insert] * 2,
        }
        ours, numpy, octomap = (np.median(micros) / 1e3 for micros, _ in race(calls).values())
        voxels = len(state_of(cell.scene).world.maps["camera"].rows)
        peers = (f"{peer:,.1f} (**{peer / ours:.1f}×**)" for peer in (numpy, octomap))
        rows.append([f"{width}×{height}", f"{voxels:,}", f"{ours:.1f}", *peers])
    return page.table(["a frame", "voxels", "ik_node, ms", "NumPy, ms", "OctoMap, ms"], rows)


def _distinct(points):
    """With one integer for each point, which is far quicker than `unique` on rows."""
    points = points.reshape(-1, 3)
    cells = np.floor(points[np.isfinite(points[:, 0])] / RESOLUTION).astype(np.int64)
    return np.unique(cells @ (2**40, 2**20, 1))


def _planning(cell, problems):
    planner = Planner(cell.chain, cell.scene)
    robot = cell.arm.robot()

    def timed(problem):
        began = time.thread_time()
        return planner.plan(problem.start, problem.goal), time.thread_time() - began

    results = []
    for problem in tqdm(problems, "clouds", leave=False):
        optics = {"sees_robot": False, "width": 320, "height": 240, "field_of_view": 1.3}
        frames = [Camera(robot, problem.obstacles, view, **optics).points() for view in VIEWS]
        cell.furnish(problem.obstacles)
        _, exact = timed(problem)
        cell.furnish({})
        for points, view in zip(frames, VIEWS, strict=True):
            cell.scene.update_point_cloud("camera", points, view)
        path, seen = timed(problem)
        if cell.scene.is_free(cell.chain, [problem.start, problem.goal]).all():
            true = [Camera(robot, problem.obstacles, v, **optics, **CLEAN).points() for v in VIEWS]
            points = np.vstack(list(map(_on_surfaces, frames, true, VIEWS)))
            touches = path.success and _touches(cell, path.q, points)
            direct = _touches(cell, np.array([problem.start, problem.goal]), points)
            results.append((path.success, touches, direct, exact, seen))
    solved, touching, direct, exact, seen = np.array(results).T
    return (
        f"Of {len(problems)} problems, {len(results)} have both ends free of the map. "
        f"**{solved.mean():.1%}** of those are solved, in a median of {1e3 * np.median(seen):.2f} "
        f"ms, which is **{np.median(seen) / np.median(exact):.1f}×** the time with exact shapes. "
        f"Paths that touch a seen point: **{touching.sum():.0f}**, where {direct.sum():.0f} of "
        "the direct ones would."
    )


def _on_surfaces(points, true, view):
    """The noisy points in the root link, without those that hang in the air behind an edge."""
    return in_root(points[np.abs(points - true)[..., 2] < 0.01], view)


def _touches(cell, corners, points):
    """Whether a point passes through a moving link's mesh, as Pinocchio and coal have it."""
    judge = cell.judge({})
    near = KDTree(points)
    poses = [judge.moving_meshes(q) for q in sampled(corners)[::2]]
    for link, (vertices, _) in poses[0].items():
        mesh = judge.geometry.geometryObjects[link].geometry
        centre = vertices.mean(axis=0)
        radius = np.linalg.norm(vertices - centre, axis=1).max()
        planes = ConvexHull(vertices).equations
        for before, after in pairwise(pose[link][1] for pose in poses):
            close = points[near.query_ball_point(after[:3, :3] @ centre + after[:3, 3], radius)]
            starts, ends = ((close - T[:3, 3]) @ T[:3, :3] for T in (before, after))
            in_hull = (ends @ planes[:, :3].T + planes[:, 3]).max(axis=1) < 0
            if any(map(partial(_crosses, mesh), starts[in_hull], ends[in_hull])):
                return True
    return False


def _crosses(mesh, start, end):
    """Whether a straight line meets a triangle. A hull would not do: one link has a recess."""
    line = coal.Capsule(1e-6, np.linalg.norm(end - start))
    turn = Rotation.align_vectors(end - start + 1e-12, (0, 0, 1))[0].as_matrix()
    poses = coal.Transform3s(), coal.Transform3s(turn, (start + end) / 2)
    result = coal.CollisionResult()
    return coal.collide(mesh, poses[0], line, poses[1], coal.CollisionRequest(), result) > 0


def _reaction():
    """A box appears on the way of a goal, some 2 s ahead, and goes again."""
    view = looking_at((1.3, 0.6, 1.3), (0.3, 0.2, 0.3))
    pose = [*view[:3, 3].tolist(), *rpy_of(view)]
    node = {"obstacle_wait": 60.0, "velocity_scale": 0.1, "point_cloud_poses": pose}
    with CameraCell(["points"], period=1 / RATE, **node) as cell:
        start = cell.q
        turn = np.array([1.0, 0, 0, 0, 0, 0])
        box = {"box": ((0.1,) * 3, cell.chain.fk(start + turn))}
        clear, blocked = (
            Camera(DEMO.robot(), things, view, False, width=640, height=480).points()
            for things in (FLOOR, FLOOR | box)
        )
        cell.frames["points"] = clear, ""
        commands = cell.commands()
        delays = []
        for _ in range(BRAKES):
            cell.send_goal(target=stamped(cell.chain.fk(start + turn)))
            cell.wait_for(MotionState.MOVING)
            cell.spin(0.5)
            for points in (blocked, clear):
                cell.frames["points"] = points, ""
                cell.sent_at.clear()
                commands.clear()
                cell.wait(lambda: commands and cell.sent_at)
                delays.append(1e3 * (time.monotonic() - cell.sent_at[0]))
                cell.spin(0.5)
            cell.move_to(target=stamped(cell.chain.fk(start)), velocity_scale=1.0)
    brake, goes_on = np.reshape(delays, (-1, 2)).T
    return (
        f"From publishing the first frame with the box to hearing the brake takes "
        f"**{np.median(brake):.0f} ms** in the median of {BRAKES}, and {brake.max():.0f} at worst. "
        f"From the first without it to the next command takes {np.median(goes_on):.0f} ms, and "
        f"{goes_on.max():.0f} at worst."
    )


def _memory(cell, problem):
    """The arm's image moves through 50 frames, which come again and again."""
    cell.furnish({})
    camera = Camera(cell.arm.robot(), problem.obstacles | FLOOR, VIEWS[0], width=320, height=240)
    poses = [by_name(cell.chain, q) for q in np.linspace(problem.start, problem.goal, 50)]
    frames = [camera.points(positions) for positions in poses]
    held = []
    for i in trange(HOUR, desc="an hour of frames", leave=False):
        points, positions = frames[i % 50], poses[i % 50]
        cell.scene.update_point_cloud("camera", points, camera.pose, positions=positions)
        if i % (60 * RATE) == 0:
            held.append(psutil.Process().memory_info().rss / 1e6)
    return (
        f"Over {HOUR:,} frames of 320×240, or an hour, the process held {held[1]:.0f} MB after "
        f"the first minute's, and at most {max(held[1:]):.0f} MB."
    )


def _wandering():
    rig = Watched()
    counts = rig.wander(np.random.default_rng(), WANDERING)
    return (
        f"In {WANDERING // 60} minutes before the camera, {counts['arrived']} goals arrived, and "
        f"{counts['for the rod']} were refused or stopped for the rod. **{counts['for nothing']}** "
        f"were for anything else. The arm came within {1e3 * rig.nearest_to_rod:.0f} mm of the rod."
    )
