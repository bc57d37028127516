"""Paths for a target to take, and what the arm makes of them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from support.judge import Judge
from support.rig import UR, UR_READY, Rig
from support.robots import bench_arm

RADIUS = 0.1
SO101 = bench_arm("so101")


def shifted(T, x=0.0, y=0.0, z=0.0):
    moved = T.copy()
    moved[:3, 3] += (x, y, z)
    return moved


def circle(start, speed=0.1):
    """A level circle of 10 cm radius through `start`, as a function of time."""

    def pose_at(t):
        angle = speed * t / RADIUS
        return shifted(start, RADIUS * (np.cos(angle) - 1), RADIUS * np.sin(angle))

    return pose_at


@dataclass
class Followed:
    rig: Rig
    lag: float  # seconds, the mean after the first second
    overshoot: float  # metres past the point where the target halted
    reversal: float  # the most metres that the tool went backwards while the target moved
    error: float  # metres, once settled


def follow_circle(seconds=6.3, pace=0.1, silent_halt=False, **options):
    """The target circles at 50 Hz, then halts: by repeating its last pose, or by falling silent."""
    rig = Rig(UR, UR_READY, step=0.002, **options)
    path = circle(rig.pose, pace)
    start = rig.now
    last = seconds - 0.02
    rig.stream(path, seconds)
    if not silent_halt:
        rig.stream(lambda _: path(last), 0.5)
    rig.settle()
    rig.run(1.0)
    times, postures = rig.history(start)
    points = np.array([rig.chain.fk(q)[:3, 3] for q in postures]) - path(0)[:3, 3]
    arc = RADIUS * np.unwrap(np.arctan2(points[:, 1], points[:, 0] + RADIUS))
    moving = times - start <= last
    return Followed(
        rig,
        lag=(times - start - arc / pace)[moving & (times > start + 1)].mean(),
        overshoot=max(arc.max() - pace * last, 0.0),
        reversal=(np.maximum.accumulate(arc) - arc)[moving].max(),
        error=np.linalg.norm(rig.pose[:3, 3] - path(last)[:3, 3]),
    )


def follow_hand(seed, strokes=4):
    """A hand's full pose on five joints, and the metres left after each stroke of a second.

    Its positions are the tool's on a path that keeps the elbow bent, so reachable on one branch.
    Its orientation is turned away from the tool's, by about a radian.
    """
    rng = np.random.default_rng(seed)
    q = np.array([0, -0.3, 0.3, 0.4, 0])
    rig = Rig(SO101, q)
    turn = np.zeros(3)
    errors = []
    for _ in range(strokes):
        next_q = rng.uniform([-1.5, -1.2, -0.8, -1.2, -1], [1.5, 1.0, 1.3, 1.2, 1])
        next_turn = rng.normal(0, 0.6, 3)

        def hand(t, q=q, turn=turn, next_q=next_q, next_turn=next_turn):
            T = rig.chain.fk(q + t * (next_q - q))
            T[:3, :3] = Rotation.from_rotvec(turn + t * (next_turn - turn)).as_matrix() @ T[:3, :3]
            return T

        rig.stream(hand, 1.02)
        rig.settle()
        errors.append(np.linalg.norm(rig.pose[:3, 3] - hand(1)[:3, 3]))
        q = next_q
        turn = next_turn
    return rig, errors


def wild_hand(seed, strokes=4):
    """The same with uniformly random orientations, on lines that pass over the base and behind it.

    After one to three strokes the hand returns to where it began, on a line or at once. Gives the
    metres and the radians that are left after each return.
    """
    rng = np.random.default_rng(seed)
    rig = Rig(SO101, [0, -0.3, 0.3, 0.4, 0])
    errors = []
    home = rig.pose

    def stroke(start, end):
        turning = Slerp([0, 1], Rotation.from_matrix([start[:3, :3], end[:3, :3]]))

        def hand(t):
            T = start + min(t, 1) * (end - start)
            T[:3, :3] = turning(min(t, 1)).as_matrix()
            return T

        rig.stream(hand, 1.02)

    for _ in range(strokes):
        at = home
        for _ in range(rng.integers(1, 4)):
            to = np.eye(4)
            to[:3, :3] = Rotation.random(random_state=rng).as_matrix()
            to[:3, 3] = rng.uniform([-0.25, -0.25, 0.05], [0.25, 0.25, 0.4])
            stroke(at, at := to)
        stroke(at if rng.random() < 0.7 else home, home)
        rig.settle()
        turn = Rotation.from_matrix(rig.pose[:3, :3].T @ home[:3, :3]).magnitude()
        errors.append((np.linalg.norm(rig.pose[:3, 3] - home[:3, 3]), turn))
    return rig, np.array(errors)


@dataclass
class Stopped:
    rig: Rig
    distance: float  # radians
    speed_before: float
    top_speed: float


def stop_at_full_speed(**options):
    """The first joint cruises at its limit, and is stopped."""
    rig = Rig(UR, UR_READY, step=0.002, **options)
    rig.go(UR_READY + np.eye(6)[0] * 3)
    rig.run(1.2 / options.get("speed", 1.0))
    before = rig.sim.v[0]
    q = rig.q[0]
    start = rig.now
    rig.stop()
    rig.settle()
    turned = rig.history(start)[1][::10, 0]
    return Stopped(rig, turned.max() - q, before, np.abs(np.diff(turned)).max() / 0.02)


def half_a_metre_on(start):
    end = shifted(start, -0.14, 0.48)
    end[:3, :3] = Rotation.from_rotvec([0.3, 0.2, 0.5]).as_matrix() @ end[:3, :3]
    return end


def off_line(model, postures, start, end):
    """The most metres and radians by which Pinocchio finds the tool off an evenly turning line."""
    judge = Judge.of(model)
    poses = np.array([judge.fk(q) for q in postures])
    along = end[:3, 3] - start[:3, 3]
    share = np.clip((poses[:, :3, 3] - start[:3, 3]) @ along / (along @ along), 0, 1)
    off = poses[:, :3, 3] - start[:3, 3] - share[:, None] * along
    turning = Slerp([0, 1], Rotation.from_matrix([start[:3, :3], end[:3, :3]]))
    turned = turning(share).inv() * Rotation.from_matrix(poses[:, :3, :3])
    return np.linalg.norm(off, axis=1).max(), turned.magnitude().max()
