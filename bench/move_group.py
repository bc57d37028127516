"""MotionBenchMaker's problems through `move_action`, beside an empty action and move_group."""

import importlib.util
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from ament_index_python import get_packages_with_prefixes
from rclpy.action import ActionClient
from tqdm import tqdm

from bench import PROJECT, page
from ik_node import Waypoint, plan_path, time_path
from ik_node.planning import Planner
from support.motion_judge import interpolated
from support.problems import STEP, panda_problems
from support.ros import NODE, Client, arm_parameters, times_and_states

TIMED_EVERY = 5  # problems, for the times
PEER_EVERY = 20
GROUP = "panda_arm"
PEER = "moveit_ros_move_group"
ACCELERATION = 3.0  # rad/s², the node's default


class Server:
    """A process that serves `move_action`, and the results of its plans."""

    def __init__(self, stack, program, parameters):
        from moveit_msgs.action import MoveGroup

        self.client = stack.enter_context(Client())
        self.client.start(program, parameters, cwd=PROJECT, lifetime=1800)
        self.action = ActionClient(self.client.node, MoveGroup, "move_action")
        stack.callback(self.action.destroy)
        self.client.wait(self.action.server_is_ready)
        self.solved = []
        self.colliding = 0

    def furnish(self, problem):
        from moveit_msgs.msg import CollisionObject
        from moveit_msgs.srv import ApplyPlanningScene

        from support.move_group import collision_object, scene_diff

        scene = scene_diff(
            CollisionObject(operation=CollisionObject.REMOVE),
            *(collision_object(n, *each, "panda_link0") for n, each in problem.obstacles.items()),
        )
        request = ApplyPlanningScene.Request(scene=scene)
        assert self.client.call(ApplyPlanningScene, "apply_planning_scene", request).success

    def ask(self, goal):
        """The result, and the seconds from sending the goal to having that."""
        started = time.perf_counter()
        handle = self._awaited(self.action.send_goal_async(goal))
        result = self._awaited(handle.get_result_async()).result
        return result, time.perf_counter() - started

    def solve(self, problem, goal, judge):
        """Plan a problem, judge the answer, and return the seconds."""
        self.furnish(problem)
        result, seconds = self.ask(goal)
        is_solved = result.error_code.val == result.error_code.SUCCESS
        if is_solved:
            path = _as_the_controller_runs(result.planned_trajectory.joint_trajectory)
            is_solved = np.abs(path[[0, -1]] - [problem.start, problem.goal]).max() < 2e-4
            self.colliding += judge.first_collision(path) is not None
        self.solved.append(is_solved)
        return seconds

    def _awaited(self, future):
        while not future.done():
            self.client.executor.spin_once()
        return future.result()


def run():
    if not all(map(importlib.util.find_spec, ("moveit_msgs", "control_msgs"))):
        print("without moveit_msgs and control_msgs, the section `move_group` keeps its figures")
        return None
    from support.move_group import joint_goal, move_goal

    cell, problems = panda_problems()
    names = cell.chain.joint_names
    planner = Planner(cell.chain, cell.scene)
    own = {"moveit_interfaces": True, "srdf_file": str(cell.srdf), "soft_limits": False}
    times = []
    peer_times = []
    with ExitStack() as stack:
        ours = Server(stack, NODE, arm_parameters(cell.arm) | own)
        empty = Server(stack, "bench.empty_service", {"move_action": True})
        peer = _move_group(stack, cell)
        for number, problem in enumerate(tqdm(problems, desc="move_action", leave=False)):
            start = dict(zip(names, problem.start, strict=True))
            goal = move_goal(GROUP, joint_goal(names, problem.goal), start)
            judge = cell.judge(problem.obstacles)
            seconds = ours.solve(problem, goal, judge)
            if number % TIMED_EVERY == 0:
                times.append([seconds, empty.ask(goal)[1], *_in_process(cell, planner, problem)])
            if peer and number % PEER_EVERY == 0:
                peer_times.append(peer.solve(problem, goal, judge))

    node, floor, whole, search = np.array(times).T
    rows = [_row("ik_node", ours, node)]
    if peer:
        rows.append(_row("move_group, with OMPL's RRTConnect", peer, peer_times))
    costs = [
        ["an empty `move_action`", _milliseconds(floor), ""],
        *(
            [name, _milliseconds(planning), f"{np.median((node - planning) / floor):.1f}×"]
            for name, planning in (
                ("`plan_path` and `time_path`: a smooth, timed trajectory", whole),
                ("`Planner.plan`: corners, without time", search),
            )
        ),
    ]
    tables = [
        page.table(["server", "problems", "solved", "colliding", "median ms"], rows),
        page.table(["", "median ms", "the node's time beyond that, in empty actions"], costs),
    ]
    return "\n\n".join(tables)


def _in_process(cell, planner, problem):
    """The library's seconds for the same trajectory, and for a bare path."""

    def seconds(work):
        cell.furnish(problem.obstacles)  # so that the scene is new, as it is to the node
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    def timed_path():
        waypoints = [Waypoint(problem.goal, "free")]
        time_path(plan_path(cell.chain, problem.start, waypoints, scene=cell.scene))

    return seconds(timed_path), seconds(lambda: planner.plan(problem.start, problem.goal))


def _move_group(stack, cell):
    """MoveIt's own server with its usual adapters, if it is installed."""
    prefix = get_packages_with_prefixes().get(PEER)
    if prefix is None:
        return None
    folder = cell.arm.path.parent
    urdf = cell.arm.path.read_text().replace("package://", f"file://{folder}/")
    limits = {"has_acceleration_limits": True, "max_acceleration": ACCELERATION}
    before = ("CheckStartStateBounds", "CheckStartStateCollision")
    after = ("AddTimeOptimalParameterization", "ValidateSolution")
    parameters = {
        "robot_description": urdf,
        "robot_description_semantic": cell.srdf.read_text(),
        "robot_description_planning": {
            "joint_limits": {name: dict(limits) for name in cell.chain.joint_names}
        },
        "allow_trajectory_execution": False,
        "planning_pipelines": ["ompl"],
        "default_planning_pipeline": "ompl",
        "ompl": {
            "planning_plugins": ["ompl_interface/OMPLPlanner"],
            "request_adapters": [f"default_planning_request_adapters/{each}" for each in before],
            "response_adapters": [f"default_planning_response_adapters/{each}" for each in after],
        },
    }
    return Server(stack, Path(prefix, "lib", PEER, "move_group"), parameters)


def _as_the_controller_runs(trajectory):
    """Configurations on the quintics between the points, about `STEP` apart."""
    times, states = times_and_states(trajectory)
    steps = np.linalg.norm(np.diff(states[:, 0], axis=0), axis=1)
    segments = (
        interpolated(times[i : i + 2], states[i : i + 2], 2 + int(step / STEP))[:, 0]
        for i, step in enumerate(steps)
    )
    return np.concatenate(list(segments))


def _row(name, server, seconds):
    solved = server.solved
    return [name, len(solved), sum(solved), server.colliding, _milliseconds(seconds)]


def _milliseconds(seconds):
    return f"{1e3 * np.median(seconds):,.1f}"
