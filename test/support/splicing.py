"""Goals, stops, streams and pauses through the real node, judged by the controller's own state."""

import contextlib
import gc
import signal
import time
from dataclasses import dataclass, field

import numpy as np
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import JointTrajectory

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.msg import MotionState, Status
from ik_node.ros.runtime.control_msgs import controller_state_type
from support import paths
from support.following import RADIUS, circle
from support.judge import Judge
from support.motion_judge import jumps, limits_passed
from support.relay import RELAYED
from support.rig import UR, UR_READY
from support.robots import PROJECT
from support.ros import seconds, stamped
from support.ros2_control import CONTROLLER, LAG

FAR = UR_READY + np.eye(6)[0] * 3


def lagging_ur(kind, clock_offset=0, late=0.0, node=None, **arm):
    """A `Cell` or a `RealCell`. With a clock offset or late commands, a relay lies in between."""
    relayed = bool(clock_offset or late)

    class Relayed(kind):
        def start_arm(self, parameters, **options):
            super().start_arm(parameters, **options)
            if relayed:
                relay = {"clock_offset": clock_offset, "late": late}
                self.start("support.relay", relay, cwd=PROJECT / "test", **options)

    topic = RELAYED if relayed else {}
    return Relayed(
        UR, topic | (node or {}), {"initial_positions": UR_READY.tolist(), "lag": LAG} | arm
    )


@dataclass
class Watched:
    jump: float = 0.0  # the reference's largest, in rad
    held_up: list = field(default_factory=list)  # the jumps left out of that: see `watching`
    path: np.ndarray | None = None  # the references
    times: np.ndarray | None = None
    measured: np.ndarray | None = None
    unseen: float = 0.0  # s without states
    lag: float = 0.0  # of a stream, in s
    halts: list = field(default_factory=list)  # when it was found halted by a pause, and why

    @property
    def passed(self):
        """The UR's limits that the references passed."""
        limits = Arm.of(UR.robot(), UR.chain(), MotionSettings()).limits
        return limits_passed(self.path, limits, 0.3 * limits.velocity)


@contextlib.contextmanager
def watching(cell, controller=CONTROLLER, paused=False):
    """Judges every state of the controller within the block.

    If the node is `paused` inside its publish call, DDS has stamped a command and delivers it
    only afterwards. The jumps from those are listed apart.
    """
    kind = controller_state_type()
    raw = []
    watched = Watched()
    topic = f"{controller}/controller_state"
    subscription = cell.node.create_subscription(kind, topic, raw.append, 1000, raw=True)
    delivered = []

    def on_command(_, info):
        if paused and info["received_timestamp"] - info["source_timestamp"] > 0.04e9:
            delivered.append(1e-9 * info["received_timestamp"])

    topic = f"{controller}/joint_trajectory"
    commands = cell.node.create_subscription(JointTrajectory, topic, on_command, 1000, raw=True)
    cell.wait(lambda: raw)
    gc.disable()  # a pause of this process would count as the node's
    try:
        yield watched
        end = time.time()
        cell.wait(lambda: seconds(deserialize_message(raw[-1], kind).header.stamp) > end)
    finally:
        gc.enable()
        cell.node.destroy_subscription(subscription)
        cell.node.destroy_subscription(commands)
    states = [deserialize_message(message, kind) for message in raw]
    watched.times = np.array([seconds(state.header.stamp) for state in states])
    watched.measured = np.array([state.feedback.positions for state in states])
    references = [state.reference for state in states]
    path = np.array([[r.positions, r.velocities, r.accelerations] for r in references])
    scaling = np.array([state.speed_scaling_factor for state in states[1:]])
    # DDS can block this process while the node is paused, and then states are lost to it.
    seen = np.diff(watched.times) < 0.1
    watched.unseen = np.diff(watched.times)[~seen].sum()
    steps = jumps(watched.times, path, scaling) * seen
    for arrival in delivered:
        then = np.abs(watched.times[1:] - arrival) < 0.015
        watched.held_up.append(steps[then].max(initial=0))
        steps[then] = 0
    watched.jump = steps.max()
    watched.path = path


def go_home(cell):
    assert cell.move_to(joints=cell.joints(UR_READY)).result.success
    assert cell.trigger("resume").success


def new_goals(cell, scaling=1.0):
    """Three goals, each of which takes over from the one before at full speed."""
    with watching(cell) as watched:
        for to in (FAR, UR_READY - 0.6, UR_READY + 0.6):
            cell.send_goal(joints=cell.joints(to))
            cell.spin(0.9 / scaling)
        go_home(cell)
    return watched


def stops(cell, scaling=1.0):
    """Three stops at full speed."""
    with watching(cell) as watched:
        for to in (FAR, UR_READY - 1.5, FAR):
            cell.send_goal(joints=cell.joints(to))
            cell.spin(0.6 / scaling)
            cell.trigger("stop")
            cell.wait_for(MotionState.HALTED)
        go_home(cell)
    return watched


def square(cell):
    """Round `paths.square`. Also returns its result, its seconds, and `paths.along_sides`."""
    judge = Judge.of(UR)
    start = cell.chain.fk(UR_READY)
    with watching(cell) as watched:
        result = cell.follow_path(paths.square(start))
    q = watched.path[:, 0]
    v = watched.path[:, 1]
    points = np.array([judge.fk(row)[:3, 3] for row in q])
    ahead = np.array([judge.fk(row)[:3, 3] for row in q + 1e-4 * v])
    moving = watched.times[v.any(axis=1)]
    sides = paths.along_sides(start, points, np.linalg.norm(ahead - points, axis=1) / 1e-4)
    return watched, result, moving[-1] - moving[0], *sides


def _at_rest(cell):
    """The first status from now on in which nothing commands the arm."""
    now = time.time()
    resting = (MotionState.IDLE, MotionState.HALTED)
    cell.wait(
        lambda: seconds(cell.statuses[-1].header.stamp) > now and cell.statuses[-1].state in resting
    )
    return cell.statuses[-1]


def stream(cell, duration=6.0, pauses=()):
    """Round a circle of 10 cm radius at 0.1 m/s and 50 Hz. A pause is its start and its length."""
    path = circle(cell.chain.fk(UR_READY))
    messages = [stamped(path(i / 50)) for i in range(round(50 * duration))]
    signals = [(at, signal.SIGSTOP) for at, _ in pauses]
    signals += [(at + length, signal.SIGCONT) for at, length in pauses]
    events = sorted([*((i / 50, m) for i, m in enumerate(messages)), *signals], key=lambda e: e[0])
    cell.publish("target_pose", messages[0])
    with watching(cell, paused=bool(pauses)) as watched:
        start = time.time()
        for at, event in events:
            cell.spin(start + at - time.time())
            if isinstance(event, signal.Signals):
                if event is signal.SIGSTOP and cell.statuses[-1].state == MotionState.HALTED:
                    watched.halts.append((at, cell.statuses[-1].message))
                    cell.trigger("resume")
                cell.ik.signal(event)
            else:
                cell.publish("target_pose", event)
        # The latest status may be from before a pause, or show a halt's brake. So wait for rest.
        end = _at_rest(cell)
        if pauses and end.state == MotionState.HALTED:
            watched.halts.append((duration, end.message))
        else:
            assert (end.state, end.status) == (MotionState.IDLE, Status.OK), end.message
    times = watched.times - start
    points = np.array([cell.chain.fk(q)[:3, 3] for q in watched.measured]) - path(0)[:3, 3]
    arc = RADIUS * np.unwrap(np.arctan2(points[:, 1], points[:, 0] + RADIUS))
    watched.lag = (times - arc / 0.1)[(times > 2) & (times < duration - 0.02)].mean()
    go_home(cell)
    return watched
