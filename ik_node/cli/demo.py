"""`ik demo`: poses by service and by topic, and a simulated arm that arrives at them."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable

import numpy as np

from ik_node.cli.arm import Arm
from ik_node.cli.output import fixed, say, show_progress, warn
from ik_node.cli.quantities import quaternion_of
from ik_node.cli.setting import Setting
from ik_node.cli.simulation import Simulation, simulate
from ik_node.model.poses import Array
from ik_node.ros.client import Client, connect
from ik_node.ros.handle import separation, within
from ik_node.status import Status

_ARRIVED = (1e-3, 1e-2)  # metres and radians
_PATIENCE = 30.0  # seconds for an answer, and beyond its plan for a motion
_STREAM_PERIOD, _STREAM_POSES = 0.02, 75
_CRAWL = 0.1  # m/s or rad/s
_STEP = {"prismatic": 0.05, "revolute": 0.3, "continuous": 0.3}


class _Failure(Exception):
    """The arm did not do as it was told."""


def demo(setting: Setting, keep: bool) -> int:
    say(f"{setting.arm.title}, {len(setting.arm.joints)} joints")
    with simulate(setting) as simulation, connect("ik_demo") as client:
        simulation.wait_for(client)
        tour = _Tour(setting.arm, simulation, client)
        try:
            tour.run()
        except _Failure as failure:
            warn(str(failure))
            return 1
        if keep:
            _invite(simulation, tour.first_target)
            with contextlib.suppress(KeyboardInterrupt):
                while True:
                    simulation.check()
                    time.sleep(0.5)
    return 0


class _Tour:
    """Arrival is judged here, from the joint states, and not by the node's own account."""

    def __init__(self, arm: Arm, simulation: Simulation, client: Client) -> None:
        self._arm, self._simulation, self._client = arm, simulation, client
        self._start = self._q()
        self.first_target = arm.chain.fk(self._near_start(1))

    def run(self) -> None:
        self._by_service(self._near_start(1))
        self._by_service(self._near_start(-1))
        self._by_topic()
        say()
        say("The arm arrived at every pose.")

    def _near_start(self, direction: int) -> Array:
        """Joint values a step from the start, every third the other way, well inside the limits."""
        chain, joints = self._arm.chain, self._arm.joints
        steps = np.array([min(_STEP[j.kind], (j.max_velocity or math.inf) / 3) for j in joints])
        steps[2::3] *= -1
        margin = np.minimum(chain.upper - chain.lower, 1) / 10
        q = self._start + direction * steps * min(1, 6 / len(steps))
        return np.asarray(np.clip(q, chain.lower + margin, chain.upper - margin))

    def _by_service(self, q: Array) -> None:
        # Without a seed, the answer may lean on a joint that takes minutes, such as a slow lift.
        target, names = self._arm.chain.fk(q), self._arm.chain.joint_names
        crawls = any((joint.max_velocity or math.inf) < _CRAWL for joint in self._arm.joints)
        seed = dict(zip(names, q.tolist(), strict=True)) if crawls else {}
        say()
        say(f"service /solve_ik: move to ({fixed(target[:3, 3], 3, ', ')})")
        response = self._client.move(target, seed, _PATIENCE)
        self._simulation.check()
        if response is None:
            raise _Failure(f"/solve_ik gave no answer in {_PATIENCE:g} s")
        if not response.success:
            raise _Failure(f"{Status(response.status).name}: {response.message}")
        joints = fixed(response.solution.position, 3)
        say(f"  solved in {response.solve_time * 1e3:.2f} ms: {joints}")
        plan = max((point.time_from_start.sec for point in response.trajectory.points), default=0)
        self._await_arrival(target, plan + _PATIENCE)

    def _by_topic(self) -> None:
        begin, end = self._q(), self._arm.chain.fk(self._start)
        say()
        say(f"topic /target_pose: follow a path back to ({fixed(end[:3, 3], 3, ', ')})")
        for phase in np.linspace(0, math.pi, _STREAM_POSES):
            share = (1 - math.cos(phase)) / 2
            self._client.follow(self._arm.chain.fk(begin + share * (self._start - begin)))
            self._client.spin(_STREAM_PERIOD)
            self._show(end)
        say(f"  sent {_STREAM_POSES} poses at {1 / _STREAM_PERIOD:g} Hz")
        self._await_arrival(end, _PATIENCE, lambda: self._client.follow(end))

    def _await_arrival(
        self, target: Array, seconds: float, repeat: Callable[[], None] = lambda: None
    ) -> None:
        deadline = time.monotonic() + seconds
        while True:
            self._simulation.check()
            report, there = self._client.report, within(self._tool(), target, _ARRIVED)
            if there and report and report.state == "IDLE":
                say(f"  arrived: {self._gap(target)}")
                return
            if time.monotonic() > deadline or (report and report.halted):
                reason = f"{report.status.name}: {report.message}" if report else "no status"
                raise _Failure(f"the arm did not arrive: {self._gap(target)} ({reason})")
            if not there:
                repeat()  # the topic is best-effort
            self._show(target)
            self._client.spin(0.05)

    def _q(self) -> Array:
        return np.array([self._client.joints[name] for name in self._arm.chain.joint_names])

    def _tool(self) -> Array:
        return self._arm.chain.fk(self._q())

    def _gap(self, target: Array) -> str:
        distance, angle = separation(self._tool(), target)
        return f"{distance * 1e3:.3f} mm and {math.degrees(angle):.3f}° from the target"

    def _show(self, target: Array) -> None:
        show_progress(f"  moving: {self._gap(target)}")


def _invite(simulation: Simulation, target: Array) -> None:
    def fields(names: str, values: Iterable[float]) -> str:
        pairs = (f"{name}: {fixed([value], 7)}" for name, value in zip(names, values, strict=True))
        return "{" + ", ".join(pairs) + "}"

    position = fields("xyz", target[:3, 3])
    orientation = fields("xyzw", quaternion_of(target))
    pose = f"{{position: {position}, orientation: {orientation}}}"
    say()
    say("Both keep running until Ctrl-C. In a second terminal that has the `ros2` command:")
    say()
    for line in simulation.shell_lines:
        say(f"  {line}")
    request = f"{{target: {{pose: {pose}}}, execute: true}}"
    say(f'  ros2 service call /solve_ik ik_node/srv/SolveIK "{request}"')
