"""A burst of calls, and the time to a stop's brake while the node is busy."""

import contextlib
import gc
import os
import subprocess
import sys
import time

import numpy as np
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from tqdm import tqdm
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from bench import page
from ik_node.msg import MotionState, Status, Task
from ik_node.ros.queries import MAX_LONG_QUERIES
from ik_node.ros.scene.obstacle_topic import MAX_BYTES, MAX_MARKERS
from ik_node.srv import SolveIK, SolveTasks
from support.markers import clutter, cube, with_points
from support.robots import DEMO
from support.ros import Cell, stamped

CALLS = 1000
STOPS = 20
SLOW_TIMEOUT = 2.0  # s, which outlasts one stop
TASKS = 10_000
IN_THE_BOX = (-0.45, 0.0, 0.3)  # within reach, and behind the arm


def run():
    return f"{_burst()}\n\n{_stops()}"


def _burst():
    with Cell(DEMO) as cell:
        client = cell.node.create_client(SolveIK, "solve_ik", qos_profile=QoSProfile(depth=CALLS))
        cell.spin(1.0)
        request = SolveIK.Request(target=stamped(cell.pose))
        began = time.monotonic()
        futures = [client.call_async(request) for _ in range(CALLS)]
        cell.wait(futures[-1].done)
        seconds = time.monotonic() - began
        cell.spin(0.5)
    answered = sum(future.done() and future.result().success for future in futures)
    return f"Of {CALLS:,} calls sent at once, **{answered:,}** are solved, in {seconds:.1f} s."


def _stops():
    with Cell(DEMO, lifetime=1800) as cell:
        loads = _Loads(cell)
        cases = {
            "nothing else": [],
            "the largest marker array": [loads.largest_array],
            f"a request of {TASKS:,} tasks": [loads.too_many_tasks],
            "a full pool": [loads.full_pool],
            "both cores busy": [_busy_cores],
            "a full pool, and both cores busy": [_busy_cores, loads.full_pool],
        }
        commands = []
        topic = "joint_trajectory_controller/joint_trajectory"
        cell.node.create_subscription(
            JointTrajectory, topic, lambda _: commands.append(time.monotonic()), 10, raw=True
        )
        cell.trigger("stop")
        gc.freeze()  # a pause of this process would count as the node's
        rng = np.random.default_rng(0)
        delays = {name: [] for name in cases}
        for name in tqdm(list(cases) * STOPS, "stops", leave=False):
            delays[name].append(1e3 * _time_a_stop(cell, cases[name], commands, rng))
    rows = [[name, f"{np.median(ms):.0f} ms", f"{max(ms):.0f} ms"] for name, ms in delays.items()]
    return page.table([f"from `~/stop` to the brake, {STOPS} times", "median", "worst"], rows)


def _time_a_stop(cell, loads, commands, rng):
    cell.solve(cell.pose)  # which waits for the last array
    yaw = -1.5 if cell.q[0] > 0 else 1.5
    goal = cell.send_goal(joints=JointState(name=["base_yaw"], position=[yaw]), velocity_scale=0.1)
    cell.wait_for(MotionState.MOVING)
    with contextlib.ExitStack() as stack:
        for load in loads:
            stack.enter_context(load())
        cell.spin(rng.uniform(0.05, 1.0))
        sent = len(commands)
        called = time.monotonic()
        cell.trigger("stop")
        assert cell.result(goal.get_result_async()).result.status == Status.STOPPED
    return commands[sent] - called


class _Loads:
    """Each method starts some work in the node, and waits for it at the end of its block."""

    def __init__(self, cell):
        self._cell = cell
        arrays = [with_points(clutter(MAX_MARKERS, seed), MAX_BYTES) for seed in range(2)]
        self._arrays = [serialize_message(array) for array in arrays]
        self._tasks = SolveTasks.Request(tasks=[Task() for _ in range(TASKS)])
        cell.service(SolveTasks, "solve_tasks")
        box = cube("box", 0, IN_THE_BOX, [0.1] * 3)
        cell.publish("ik_node/obstacles", MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
        cell.publish("ik_node/obstacles", MarkerArray(markers=[box]))
        cell.publish("ik_node/obstacles", self._arrays[0])
        self._solver = cell.node.create_client(
            SolveIK, "solve_ik", qos_profile=QoSProfile(depth=MAX_LONG_QUERIES)
        )
        cell.wait(self._solver.service_is_ready)

    @contextlib.contextmanager
    def largest_array(self):
        self._arrays.reverse()
        self._cell.publish("ik_node/obstacles", self._arrays[0])
        yield

    @contextlib.contextmanager
    def too_many_tasks(self):
        future = self._cell.service(SolveTasks, "solve_tasks").call_async(self._tasks)
        yield
        assert self._cell.result(future).status == Status.INVALID_REQUEST

    @contextlib.contextmanager
    def full_pool(self):
        target = np.eye(4)
        target[:3, 3] = IN_THE_BOX
        request = SolveIK.Request(target=stamped(target), position_only=True, timeout=SLOW_TIMEOUT)
        futures = [self._solver.call_async(request) for _ in range(MAX_LONG_QUERIES)]
        yield
        for response in map(self._cell.result, futures):
            assert response.status == Status.IN_COLLISION, response.message
            assert response.solve_time > 0.6 * SLOW_TIMEOUT


@contextlib.contextmanager
def _busy_cores():
    command = [sys.executable, "-S", "-c", "import signal\nsignal.alarm(60)\nwhile True: pass"]
    processes = [subprocess.Popen(command) for _ in os.sched_getaffinity(0)]
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()
