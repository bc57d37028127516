"""How closely each live input is followed, through the real node in real time."""

import contextlib
import os
import time
from dataclasses import dataclass

import numpy as np
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from tqdm import tqdm

from bench import page
from ik_node.motion.streams.streams import JOINT_POSITIONS, PATH, POSE, TRAJECTORY, TWIST
from ik_node.msg import MotionState
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.following import RADIUS, SO101, circle, shifted, wild_hand
from support.judge import Judge
from support.rig import UR, UR_READY
from support.robots import UR5
from support.ros import Cell, stamped
from support.ros2_control import MISSING, RealCell
from support.splicing import go_home, watching
from support.teleoperating import CHUNK, connect, path, send, swinging, trajectory, twist

SPEED = 0.1  # m/s
JOINED = 1.0  # s after which the arm has joined a stream
CLEARANCE = 0.01  # m
DEADMAN_TIMEOUT = 0.1  # s, the default
BRAKES = 3  # of each kind


def run():
    kinds = {"ideal": Cell} | ({} if MISSING else {"real controller": RealCell})
    columns = [dict(_figures(kind)) for kind in tqdm(kinds.values(), "teleoperation", leave=False)]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    load = f"The machine's load average was {os.getloadavg()[0]:.1f} at the end."
    return f"{page.table([UR.name, *kinds], rows)}\n\n{load} {_wild_strokes() if SO101 else ''}"


@dataclass
class Recording:
    times: np.ndarray  # s since the first message
    postures: np.ndarray
    points: np.ndarray  # of the tool, by Pinocchio

    def between(self, first, last):
        kept = (self.times > first) & (self.times < last)
        return Recording(self.times[kept], self.postures[kept], self.points[kept])

    def y_at(self, times):
        return np.interp(times, self.times, self.points[:, 1])


class Recorder:
    """Sends streams to a cell, each from the same posture. `watched` has all that were judged."""

    def __init__(self, cell, arm, watched):
        self.cell = cell
        self.judge = Judge.of(arm)
        self._watched = watched
        self.home = self.judge.fk(UR_READY)

    def record(self, seconds, messages_at, rate=50, ends=MotionState.IDLE):
        cell = self.cell
        with watching(cell) as watched:
            self.start = time.time()
            send(cell, seconds, messages_at, rate, self.start)
            cell.wait_for(ends)
        go_home(cell)
        self._watched.append(watched)
        postures = watched.path[:, 0] if isinstance(cell, RealCell) else watched.measured
        points = np.array([self.judge.fk(q)[:3, 3] for q in postures])
        return Recording(watched.times - self.start, postures, points)


def _figures(kind):
    watched = []

    @contextlib.contextmanager
    def recorder(arm, node=None, **topics):
        with kind(arm, node, {"initial_positions": UR_READY.tolist()}) as cell:
            connect(cell, **topics)
            yield Recorder(cell, arm, watched)

    with recorder(UR) as each:
        for measure in (_twist, _poses, _leader, _chunks):
            yield from measure(each)
    with recorder(UR, {"deadman_topic": "deadman"}, deadman=Bool) as each:
        yield from _deadman(each)
    passed = {limit for each in watched for limit in each.passed}
    size = [0.5, 1.2, 0.02]
    centre = [0.65, 0.2, float(Judge.of(UR5).fk(UR_READY)[2, 3] - 0.05)]
    table = {"table": {"shape": "box", "size": size, "position": centre}}
    sliding = {"on_contact": "slide", "clearance": CLEARANCE, "obstacles": table}
    with recorder(UR5, sliding | {"avoid_collisions": True, "srdf_file": str(SRDF[UR5])}) as each:
        yield from _slide(each, CollisionJudge(UR5, SRDF[UR5], {"table": (size, pose_at(*centre))}))
    yield "largest jump in all of these, mrad", f"{1e3 * max(each.jump for each in watched):.3f}"
    yield f"limits passed by the {UR.name}", ", ".join(sorted(passed)) or "none"


def _twist(recorder):
    whole = recorder.record(3.0, lambda _: {TWIST: twist((0, SPEED, 0))})
    times = np.arange(0.5, 2.95, 0.1)
    error = np.abs(np.diff(whole.y_at(times)) / 0.1 / SPEED - 1).max()
    straying = np.linalg.norm((whole.points - whole.points[0])[:, [0, 2]], axis=1).max()
    yield "twist: error of its speed, %", f"{100 * error:.2f}"
    yield "twist: off its line, mm", f"{1e3 * straying:.3f}"


def _poses(recorder, seconds=4.0):
    target = circle(recorder.home, SPEED)
    lags = []
    overshoots = []
    for repeats in (0.5, 0.0):  # it halts by repeating its pose, or by falling silent
        sent = []

        def messages_at(t, sent=sent):
            sent.append(t if len(sent) < 50 * seconds else sent[-1])
            return {POSE: stamped(target(sent[-1]))}

        whole = recorder.record(seconds + repeats, messages_at)
        x, y, _ = (whole.points - recorder.home[:3, 3]).T
        reached = RADIUS * np.unwrap(np.arctan2(y, x + RADIUS)) / SPEED  # as the target's time
        lags.append(
            (whole.times - reached)[(whole.times > JOINED) & (whole.times < sent[-1])].mean()
        )
        overshoots.append(SPEED * max(reached.max() - sent[-1], 0))
    yield "poses: lag, ms", f"{1e3 * max(lags):.1f}"
    yield "poses: overshoot, mm", f"{1e3 * max(overshoots):.1f}"


def _leader(recorder, seconds=5.0):
    joints = recorder.cell.joints
    whole = recorder.record(seconds, lambda t: {JOINT_POSITIONS: joints(swinging(UR_READY, t))})
    part = whole.between(JOINED, seconds - 0.02)
    errors = [part.postures - swinging(UR_READY, part.times - lag / 1e3) for lag in range(200)]
    yield "leader: lag, ms", np.argmin([np.square(error).mean() for error in errors])


def _chunks(recorder, seconds=4.0):
    target = circle(recorder.home, SPEED)
    names = recorder.cell.chain.joint_names

    def poses(t):
        return {PATH: path(map(target, t + CHUNK), recorder.start + t + CHUNK)}

    def joints(t):
        rows = swinging(UR_READY, t + CHUNK)
        return {TRAJECTORY: trajectory(names, rows, CHUNK, recorder.start + t)}

    for name, messages_at, meant in (
        ("poses", poses, target),
        ("joint values", joints, lambda t: recorder.judge.fk(swinging(UR_READY, t))),
    ):
        part = recorder.record(seconds, messages_at, rate=10).between(JOINED, seconds)
        errors = np.linalg.norm(part.points - [meant(t)[:3, 3] for t in part.times], axis=1)
        yield f"chunks of {name}: largest error, mm", f"{1e3 * errors.max():.2f}"


def _deadman(recorder):
    for how, name in (
        ("stop", "`~/stop`"),
        ("release", "the deadman's release"),
        ("silence", "the deadman's timeout"),
    ):
        metres, seconds = np.median([_brake(recorder, how) for _ in range(BRAKES)], axis=0)
        yield f"at rest after {name}, mm and ms", f"{1e3 * metres:.1f}, {1e3 * seconds:.0f}"


def _brake(recorder, how):
    """The way and the time to rest, while the twist goes on."""
    stop = recorder.cell.service(Trigger, "ik_node/stop")
    held = []
    let_go = []

    def messages_at(t):
        if t > 0.7 and not let_go:
            let_go.append(held[-1] + DEADMAN_TIMEOUT if how == "silence" else t)
            if how == "stop":
                stop.call_async(Trigger.Request())
        held.append(t)
        if let_go and how == "silence":
            return {TWIST: twist((0, SPEED, 0))}
        return {"deadman": Bool(data=not let_go or how == "stop"), TWIST: twist((0, SPEED, 0))}

    ends = MotionState.HALTED if how == "stop" else MotionState.IDLE
    whole = recorder.record(1.2, messages_at, ends=ends)
    left = whole.points[-1, 1] - whole.points[:, 1]
    return whole.points[-1, 1] - whole.y_at(let_go[0]), whole.times[left > 1e-5][-1] - let_go[0]


def _slide(recorder, judge, seconds=3.0):
    def poses(t):
        return {POSE: stamped(shifted(recorder.home, 0, SPEED * t, -min(0.05 * t, 0.06)))}

    for name, messages_at in (
        ("poses", poses),
        ("a twist", lambda _: {TWIST: twist((0, SPEED, -0.05))}),
    ):
        whole = recorder.record(seconds, messages_at)
        share = np.diff(whole.y_at([1.4, 2.9]))[0] / 1.5 / SPEED
        least = min(map(judge.distance_to_boxes, whole.postures[:: len(whole.times) // 150]))
        yield f"slide by {name} (ur5): clearance, mm", f"{1e3 * least:.1f}"
        yield f"slide by {name} (ur5): speed along it, %", f"{100 * share:.0f}"


def _wild_strokes():
    runs = [wild_hand(seed) for seed in tqdm(range(15), "wild strokes", leave=False)]
    errors = np.concatenate([errors[:, 0] for _, errors in runs])
    return (
        f"The SO-101 comes back within 1 mm after {(errors < 1e-3).sum()} of {errors.size} wild "
        f"strokes, and is {1e3 * errors.max():.2g} mm off at worst."
    )
