"""`ik demo`: move a simulated arm to poses, by service and by topic, or have it carry a part."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable

import numpy as np

from ik_node.cli.arm import title_of
from ik_node.cli.demo.config import DemoConfig
from ik_node.cli.demo.pick_and_place import PickAndPlace
from ik_node.cli.demo.simulation import Simulation, simulate
from ik_node.cli.output import fixed, print_line, show_progress, warn
from ik_node.cli.tables.quantities import quaternion_of
from ik_node.client.demo_client import DemoClient, connect
from ik_node.client.handle import Poses, poses_close
from ik_node.collision.check.sweep import first_contact
from ik_node.config.arm import Arm
from ik_node.model.poses import Array, worst_distance
from ik_node.status import Status
from ik_node.view.obstacles import Obstacles

_ARRIVED = (1e-3, 1e-2)  # metres and radians
_TIMEOUT = 30.0  # s to wait for a response, and for a motion beyond its planned duration
_STEP_TIMEOUT = 600.0  # s for a step of the pick and place, whose pace a parameter file may set
_STREAM_PERIOD, _STREAM_POSES = 0.02, 75  # s, and a count
_TRIES = 200  # of random steps, if the usual ones collide
_SLOW_JOINT = 0.1  # m/s or rad/s; a lower velocity limit counts as slow
_STEP = {"prismatic": 0.05, "revolute": 0.3, "continuous": 0.3}  # m or rad from the start


class _DemoError(Exception):
    """A request failed, or the arm did not arrive."""


def demo(config: DemoConfig, keep: bool) -> int:
    print_line(f"{title_of(config.arm)}, {len(config.arm.controlled_joints)} joints")
    with simulate(config) as simulation, connect("ik_demo", config.arm.target_chains) as client:
        simulation.wait_for(client)
        sequence = _Demo(config, simulation, client)
        try:
            if config.has_part:
                sequence.pick_and_place(PickAndPlace(client, Obstacles(client), config), keep)
            else:
                sequence.run()
        except _DemoError as failure:
            warn(str(failure))
            return 1
        if keep:
            _print_instructions(simulation, config.arm, sequence.first_target)
            with contextlib.suppress(KeyboardInterrupt):
                while True:
                    simulation.check()
                    time.sleep(0.5)
    return 0


class _Demo:
    """Sends the poses, and checks each arrival from the joint states, independently of the node."""

    def __init__(self, config: DemoConfig, simulation: Simulation, client: DemoClient) -> None:
        self._arm = arm = config.arm
        self._scene = arm.scene
        self._simulation = simulation
        self._client = client
        self._start = self._q()
        one = len(arm.target_chains) == 1
        self._service, self._topic = (
            ("/solve_ik", "/target_pose") if one else ("/solve_tasks", "/target_poses")
        )
        self._stops = self._choose_stops()
        self.first_target = arm.tool_poses(self._stops[0])

    def run(self) -> None:
        self._by_service(self._stops[0])
        self._by_service(self._stops[1])
        self._by_topic(self._stops[2])
        print_line()
        print_line("The arm arrived at every pose.")

    def pick_and_place(self, task: PickAndPlace, and_back: bool) -> None:
        """`and_back` leaves the part where the parameter file has it."""
        for way in ("over", "back")[: 1 + and_back]:
            print_line()
            print_line(f"pick and place: carry the part {way}")
            self._carry(task)

    def _carry(self, task: PickAndPlace) -> None:
        goal, shown, deadline = task.start(), "", math.inf
        while goal.running:
            if task.step != shown:
                shown, deadline = task.step, time.monotonic() + _STEP_TIMEOUT
                print_line(f"  {shown}")
            if time.monotonic() > deadline:
                raise _DemoError(f"{shown}: not done in {_STEP_TIMEOUT:g} s")
            self._simulation.check()
            self._client.spin(0.02)
            task.advance()
        if goal.status is not Status.OK:
            raise _DemoError(f"{goal.status.name}: {goal.message}")
        print_line(f"  {goal.message}")

    def _choose_stops(self) -> Array:
        """Joint values a step to either side of the start, and then between them. Every third joint
        goes the other way. If that collides, the steps are drawn at random."""
        joints = self._arm.controlled_joints
        steps = np.array([min(_STEP[j.kind], (j.max_velocity or math.inf) / 3) for j in joints])
        steps[2::3] *= -1
        steps *= min(1, 6 / len(steps))
        usual = self._stops_around(self._start, steps)
        random = np.random.default_rng(0)
        stops = usual
        for _ in range(_TRIES):
            if self._is_free(stops):
                return stops
            shift, shares = random.uniform(-1, 1, (2, len(steps)))
            stops = self._stops_around(self._start + 2 * shift * steps, shares * steps)
        return usual  # and the node will say what is in the way

    def _stops_around(self, middle: Array, steps: Array) -> Array:
        """All are well inside the limits."""
        controlled = self._arm.controlled
        margin = np.minimum(controlled.upper - controlled.lower, 1) / 10
        stops = [middle + steps, middle - steps, middle]
        return np.asarray(np.clip(stops, controlled.lower + margin, controlled.upper - margin))

    def _is_free(self, stops: Array) -> bool:
        scene, controlled = self._scene, self._arm.controlled
        if scene is None:
            return True
        if any(scene.contact(controlled, q) for q in stops):
            return False
        return first_contact(scene, controlled, [self._start, *stops]) is None

    def _by_service(self, q: Array) -> None:
        # Without a seed, the solution may move a joint that takes minutes, such as a slow lift.
        target, names = self._arm.tool_poses(q), self._arm.controlled.joint_names
        has_slow_joint = any(
            (joint.max_velocity or math.inf) < _SLOW_JOINT for joint in self._arm.controlled_joints
        )
        seed = dict(zip(names, q.tolist(), strict=True)) if has_slow_joint else {}
        print_line()
        print_line(f"service {self._service}: move to {_positions_text(target)}")
        response = self._client.move(target, seed, _TIMEOUT)
        self._simulation.check()
        if response is None:
            raise _DemoError(f"{self._service} gave no answer in {_TIMEOUT:g} s")
        if not response.success:
            raise _DemoError(f"{Status(response.status).name}: {response.message}")
        joints = fixed(response.solution.position, 3)
        took = f" in {response.solve_time * 1e3:.2f} ms" if len(target) == 1 else ""
        print_line(f"  solved{took}: {joints}")
        plan = max((point.time_from_start.sec for point in response.trajectory.points), default=0)
        self._await_arrival(target, plan + _TIMEOUT)

    def _by_topic(self, q: Array) -> None:
        begin, end = self._q(), self._arm.tool_poses(q)
        print_line()
        print_line(f"topic {self._topic}: follow a path back to {_positions_text(end)}")
        for phase in np.linspace(0, math.pi, _STREAM_POSES):
            fraction = (1 - math.cos(phase)) / 2
            self._client.follow(self._arm.tool_poses(begin + fraction * (q - begin)))
            self._client.spin(_STREAM_PERIOD)
            self._show_progress(end)
        print_line(f"  sent {_STREAM_POSES} poses at {1 / _STREAM_PERIOD:g} Hz")
        self._await_arrival(end, _TIMEOUT, lambda: self._client.follow(end))

    def _await_arrival(
        self, target: Poses, seconds: float, repeat: Callable[[], None] = lambda: None
    ) -> None:
        deadline = time.monotonic() + seconds
        while True:
            self._simulation.check()
            report, arrived = self._client.report, poses_close(self._tools(), target, _ARRIVED)
            if arrived and report and report.state == "IDLE":
                print_line(f"  arrived: {self._error_text(target)}")
                return
            if time.monotonic() > deadline or (report and report.halted):
                reason = f"{report.status.name}: {report.message}" if report else "no status"
                raise _DemoError(f"the arm did not arrive: {self._error_text(target)} ({reason})")
            if not arrived:
                repeat()  # the topic is best-effort
            self._show_progress(target)
            self._client.spin(0.05)

    def _q(self) -> Array:
        return self._client.positions(self._arm.controlled)

    def _tools(self) -> Poses:
        return self._arm.tool_poses(self._q())

    def _error_text(self, target: Poses) -> str:
        distance, angle = worst_distance(self._tools(), target)
        return f"{distance * 1e3:.3f} mm and {math.degrees(angle):.3f}° from the target"

    def _show_progress(self, target: Poses) -> None:
        show_progress(f"  moving: {self._error_text(target)}")


def _positions_text(poses: Poses) -> str:
    return " and ".join(f"({fixed(T[:3, 3], 3, ', ')})" for T in poses)


def _pose_text(T: Array) -> str:
    def fields(names: str, values: Iterable[float]) -> str:
        pairs = (f"{name}: {fixed([value], 7)}" for name, value in zip(names, values, strict=True))
        return "{" + ", ".join(pairs) + "}"

    position, orientation = fields("xyz", T[:3, 3]), fields("xyzw", quaternion_of(T))
    return f"{{position: {position}, orientation: {orientation}}}"


def _service_call(arm: Arm, target: Poses) -> str:
    """The words after `ros2 service call`."""
    goals = [f"target: {{pose: {_pose_text(T)}}}" for T in target]
    if len(goals) == 1:
        return f'/solve_ik ik_node/srv/SolveIK "{{{goals[0]}, execute: true}}"'
    pairs = zip(arm.target_chains, goals, strict=True)
    tasks = ", ".join(f"{{link: '{chain.tip}', {goal}}}" for chain, goal in pairs)
    return f'/solve_tasks ik_node/srv/SolveTasks "{{tasks: [{tasks}], execute: true}}"'


def _print_instructions(simulation: Simulation, arm: Arm, target: Poses) -> None:
    print_line()
    print_line("Both keep running until Ctrl-C. In a second terminal that has the `ros2` command:")
    print_line()
    for line in simulation.shell_lines:
        print_line(f"  {line}")
    print_line(f"  ros2 service call {_service_call(arm, target)}")
