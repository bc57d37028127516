"""The node's resident memory during half an hour of every kind of request."""

import time
from collections import Counter

import numpy as np
import psutil
from rclpy.action import ActionClient
from tqdm import tqdm
from visualization_msgs.msg import Marker, MarkerArray

from ik_node import Waypoint
from ik_node.action import FollowPath
from ik_node.config.precompile import loading_kernels
from ik_node.msg import MotionState, Task
from ik_node.srv import Attach, EditScene, GetScene, SolveIK, SolveIKBatch, SolveTasks
from support.following import circle
from support.markers import clutter, cube, points_of
from support.paths import helix, square
from support.robots import DEMO, random_q
from support.ros import Cell, batch_request, stamped, waypoint_message

MINUTES = 30
SETTLING_MINUTES = 5


def run(minutes=MINUTES):
    with loading_kernels():  # a node that compiles them holds far more from the start
        pass
    node = {"plan_around_obstacles": True, "max_replans": 2, "velocity_scale": 1.0}
    with Cell(DEMO, node, lifetime=60 * minutes + 300) as cell:
        user = _User(cell)
        process = psutil.Process(cell.ik.pid)
        megabytes = []  # the largest in each minute
        began = time.monotonic()
        for minute in tqdm(range(1, minutes + 1), "memory", leave=False):
            megabytes.append(0.0)
            while time.monotonic() < began + 60 * minute:
                user.do_something()
                megabytes[-1] = max(megabytes[-1], _own_megabytes(process))
            tqdm.write(f"minute {minute}: {megabytes[-1]:.1f} MB")
        assert "Traceback" not in cell.ik.log, cell.ik.log
    settled = max(megabytes[:SETTLING_MINUTES])
    most = max(megabytes)
    return (
        f"In {minutes} minutes, with {user.done.total():,} rounds of these, the node held at most "
        f"{settled:.0f} MB in the first {SETTLING_MINUTES} minutes and {most:.0f} MB in all, which "
        f"is **{most / settled - 1:.1%}** more."
    )


def _own_megabytes(process):
    """Resident memory without the pages of files, which the kernel may drop at any time."""
    memory = process.memory_info()
    return (memory.rss - memory.shared) / 1e6


class _User:
    """Each `use_…` method is one round of a kind of use. They follow each other at random."""

    def __init__(self, cell):
        self.done = Counter()
        self._cell = cell
        self._rng = np.random.default_rng(0)
        self._home_q = cell.q
        self._home = cell.pose
        self._uses = [getattr(self, name) for name in dir(self) if name.startswith("use_")]

    def do_something(self):
        use = self._rng.choice(self._uses)
        use()
        self.done[use.__name__] += 1
        del self._cell.statuses[:-1], self._cell.states[:-1]

    def use_solves(self):
        for pose in self._poses(100):
            tool = stamped(self._poses(1)[0]).pose if self._rng.random() < 0.1 else None
            assert self._cell.solve(pose, **({"tool_offset": tool} if tool else {})).status

    def use_slow_solves(self):
        underground = np.eye(4)
        underground[2, 3] = 0.02
        request = SolveIK.Request(target=stamped(underground), timeout=0.3)
        service = self._cell.service(SolveIK, "solve_ik")
        for future in [service.call_async(request) for _ in range(10)]:
            assert self._cell.result(future).status

    def use_batch(self):
        request = batch_request(self._poses(self._rng.integers(10, 500)))
        assert self._cell.call(SolveIKBatch, "solve_ik_batch", request).success

    def use_tasks(self):
        for pose in self._poses(10):
            task = Task(target=stamped(pose), weight=self._rng.uniform(0.5, 2))
            assert self._cell.call(
                SolveTasks, "solve_tasks", SolveTasks.Request(tasks=[task])
            ).status

    def use_scene(self):
        markers = clutter(self._rng.integers(1, 500), self._rng.integers(1000)).markers
        mesh = cube("mesh", 0, (0, 0, 2.5), [1] * 3)
        mesh.type = Marker.TRIANGLE_LIST
        mesh.points = points_of(self._rng.uniform(-0.1, 0.1, (self._rng.integers(10, 1000), 3, 3)))
        wall = cube("wall", 0, (0.35, self._rng.uniform(0.25, 0.4), 0.2), (0.2, 0.02, 0.4))
        self._edit(Marker(action=Marker.DELETEALL), *markers, mesh, wall)
        names = GetScene.Request(names=["mesh/0"])
        assert self._cell.call(GetScene, "ik_node/get_scene", names).success

    def use_held_part(self):
        self._edit(cube("part", 0, (0, 0, -1), [0.02] * 3))
        for detach in (False, True):
            request = Attach.Request(name="part/0", detach=detach)
            assert self._cell.call(Attach, "ik_node/attach", request).success
        self._edit(Marker(ns="part", action=Marker.DELETE))

    def use_goals(self):
        q = self._home_q + self._rng.uniform(-1.2, 1.2, len(self._home_q))
        assert self._cell.move_to(target=stamped(self._cell.chain.fk(q))).result.status
        self._go_home()

    def use_path(self):
        waypoints = [Waypoint(self._home), *square(self._home, speed=0.5)]
        assert self._cell.follow_path(waypoints).status
        self._go_home()

    def use_plan_only(self):
        waypoints = helix(self._home, count=self._rng.integers(50, 1000))
        assert self._cell.follow_path(waypoints, plan_only=True).status

    def use_stream_and_stop(self):
        pose_at = circle(self._home)
        for step in range(75):
            self._cell.publish("target_pose", stamped(pose_at(step / 50)))
            self._cell.spin(0.02)
        assert self._cell.trigger("stop").success
        self._cell.wait_for(MotionState.HALTED)
        self._cell.spin(0.5)  # for the stream to count as over
        self._go_home()
        assert self._cell.trigger("resume").success

    def use_parameters(self):
        assert self._cell.set("ik_node", goal_tolerance=self._rng.uniform(0.004, 0.006)).successful

    def use_client_that_leaves(self):
        client = ActionClient(self._cell.node, FollowPath, "follow_path")
        self._cell.wait(client.server_is_ready)
        waypoints = list(map(waypoint_message, helix(self._home, count=200)))
        client.send_goal_async(FollowPath.Goal(waypoints=waypoints, plan_only=True))
        self._cell.spin(0.1)
        client.destroy()

    def _poses(self, count):
        return self._cell.chain.fk(random_q(self._cell.chain, self._rng, count))

    def _edit(self, *markers):
        request = EditScene.Request(obstacles=MarkerArray(markers=list(markers)))
        answer = self._cell.call(EditScene, "ik_node/edit_scene", request)
        assert answer.success, answer.message

    def _go_home(self):
        if not self._cell.move_to(joints=self._cell.joints(self._home_q)).result.success:
            self._edit(Marker(action=Marker.DELETEALL))  # a new wall may have trapped the arm
            assert self._cell.move_to(joints=self._cell.joints(self._home_q)).result.success
