"""`ik demo`: move a simulated arm to poses, by service and by topic, or have it carry a part."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ik_node.cli.arm import title_of
from ik_node.cli.demo.bin import take_out
from ik_node.cli.demo.camera import Things
from ik_node.cli.demo.config import DemoConfig
from ik_node.cli.demo.pick_and_place import PickAndPlace
from ik_node.cli.demo.simulation import Simulation, simulate
from ik_node.cli.demo.targets import choose_targets
from ik_node.cli.output import fixed, print_line, show_progress, warn
from ik_node.cli.tables.quantities import quaternion_of
from ik_node.client import Arm as ArmClient
from ik_node.client import services
from ik_node.client.connection import wait_until_done
from ik_node.client.errors import MotionError
from ik_node.client.monitors import NodeState, Poses
from ik_node.client.options import joints_of
from ik_node.client.targets import tip_tasks
from ik_node.config.arm import Arm
from ik_node.model.poses import Array, worst_distance
from ik_node.ros.convert.messages import stamped_pose
from ik_node.srv import SolveIK, SolveTasks
from ik_node.status import Status
from ik_node.view.handles import Tolerance, poses_close
from ik_node.view.session import NODE_TIMEOUT, Session

_ARRIVED = Tolerance(distance=1e-3, angle=1e-2)
_ARRIVAL_TIMEOUT = 30.0  # s, beyond a motion's planned duration
_STEP_TIMEOUT = 600.0  # s for a step of the pick and place, which a parameter file may slow down
_SEEING_TIMEOUT = 15.0  # s
_STREAM_PERIOD = 0.02  # s
_STREAM_POSES = 75
_SLOW_JOINT = 0.1  # m/s or rad/s; a joint with a lower velocity limit counts as slow


class _DemoError(Exception):
    """A request failed, or the arm did not arrive."""


def demo(config: DemoConfig, keep: bool) -> int:
    """Run the demo, and return the exit code. With `keep`, the nodes run on until Ctrl-C."""
    print_line(f"{title_of(config.arm)}, {len(config.arm.controlled_joints)} joints")
    with simulate(config) as simulation, Session(config.arm.target_chains) as session:
        things = Things(session, config) if config.camera_pose else None
        simulation.wait_for(session)
        sequence = _Demo(config.arm, simulation, session)
        try:
            if config.has_part:
                sequence.pick_and_place(PickAndPlace(session, config), and_back=keep)
            elif config.has_bin and things:
                _bin_picking(things, keep)
            else:
                sequence.move_to_targets(things)
        except (_DemoError, MotionError) as failure:
            warn(str(failure))
            return 1
        if keep:
            with contextlib.suppress(KeyboardInterrupt):
                _print_instructions(simulation, config.arm, sequence.first_target)
                while True:
                    simulation.check()
                    time.sleep(0.5)
    return 0


def _bin_picking(things: Things, keep: bool) -> None:
    """Fill the bin, and empty it. With `keep`, that is left to the user's script."""
    things.fill_bin()
    print_line()
    print_line(f"bin picking: {len(things.blocks)} blocks are in the bin, and in the node's scene")
    if not keep:
        with ArmClient(timeout=NODE_TIMEOUT) as arm:
            for name in things.blocks:
                print_line(f"  {take_out(arm, name)}")


class _Demo:
    """Sends the poses, and checks each arrival from the joint states, independently of the node."""

    def __init__(self, arm: Arm, simulation: Simulation, session: Session) -> None:
        self._arm = arm
        self._simulation = simulation
        self._session = session
        self._has_one_tip = len(arm.target_chains) == 1
        self._targets = choose_targets(arm, self._measured())
        self.first_target = arm.tool_poses(self._targets[0])

    def move_to_targets(self, things: Things | None) -> None:
        self._move_by_service(self._targets[0])
        self._move_by_service(self._targets[1], things)
        self._move_by_topic(self._targets[2])
        print_line()
        print_line("The arm arrived at every pose.")

    def pick_and_place(self, task: PickAndPlace, and_back: bool) -> None:
        """Carry the part over. `and_back` returns it to where the parameter file has it."""
        self._carry(task, "over")
        if and_back:
            self._carry(task, "back")

    def _carry(self, task: PickAndPlace, direction: str) -> None:
        print_line()
        print_line(f"pick and place: carry the part {direction}")
        goal = task.start()
        step = ""
        deadline = math.inf
        while goal.running:
            if task.step != step:
                step = task.step
                deadline = time.monotonic() + _STEP_TIMEOUT
                print_line(f"  {step}")
            if time.monotonic() > deadline:
                raise _DemoError(f"{step}: not done in {_STEP_TIMEOUT:g} s")
            self._simulation.check()
            time.sleep(0.02)
            task.advance()
        if goal.status is not Status.OK:
            raise _DemoError(f"{goal.status.name}: {goal.message}")
        print_line(f"  {goal.message}")

    def _move_by_service(self, q: Array, things: Things | None = None) -> None:
        target = self._arm.tool_poses(q)
        service, request = self._request(q, target)
        print_line()
        print_line(f"service /{service}: move to {_positions_text(target)}")
        future = self._session.connection.call(service, request)
        wait_until_done(future)
        self._simulation.check()  # a node that has ended says more than a timeout does
        response = future.result()
        if not response.success:
            raise _DemoError(f"{Status(response.status).name}: {response.message}")
        took = f" in {response.solve_time * 1e3:.2f} ms" if self._has_one_tip else ""
        print_line(f"  solved{took}: {fixed(response.solution.position, 3)}")
        if things:
            self._get_in_the_way(things, q)
        points = response.trajectory.points
        duration = max((point.time_from_start.sec for point in points), default=0)
        self._await_arrival(target, duration + _ARRIVAL_TIMEOUT)

    def _get_in_the_way(self, things: Things, q: Array) -> None:
        """Hold the ball where the tool is going, until the arm has waited for a moment."""
        positions = dict(zip(self._arm.controlled.joint_names, q.tolist(), strict=True))
        things.move_ball(self._arm.tree.link_poses(positions)[self._arm.chain.tip][:3, 3])
        print_line("  a ball comes into the way, and only the camera sees it")
        deadline = time.monotonic() + _SEEING_TIMEOUT
        while not ((report := self._session.status.report) and report.bodies):
            self._simulation.check()
            if time.monotonic() > deadline:
                raise _DemoError("the arm did not wait for the ball; is that in the camera's view?")
            time.sleep(0.02)
        print_line(f"  {report.message}")
        time.sleep(1.0)
        things.move_ball(things.parking)
        print_line("  the ball has gone")

    def _request(self, q: Array, target: Poses) -> tuple[str, Any]:
        """The service and its request that move the tools to `target`, their poses at `q`."""
        fields: dict[str, Any] = {"execute": True}
        speeds = [joint.max_velocity or math.inf for joint in self._arm.controlled_joints]
        # Without a seed, the solution may move a joint that takes minutes, such as a slow lift.
        if min(speeds) < _SLOW_JOINT:
            seed = dict(zip(self._arm.controlled.joint_names, q, strict=True))
            fields["seed"] = joints_of(seed, "the seed")
        if self._has_one_tip:
            return services.SOLVE_IK, SolveIK.Request(target=stamped_pose(target[0]), **fields)
        poses = {chain.tip: T for chain, T in zip(self._arm.target_chains, target, strict=True)}
        return services.SOLVE_TASKS, SolveTasks.Request(tasks=tip_tasks(poses, frame=""), **fields)

    def _move_by_topic(self, q: Array) -> None:
        q_start = self._measured()
        target = self._arm.tool_poses(q)
        send_poses = self._session.streams.send_poses
        topic = "/target_pose" if self._has_one_tip else "/target_poses"
        print_line()
        print_line(f"topic {topic}: follow a path back to {_positions_text(target)}")
        for phase in np.linspace(0, math.pi, _STREAM_POSES):
            fraction = (1 - math.cos(phase)) / 2
            send_poses(self._arm.tool_poses(q_start + fraction * (q - q_start)))
            time.sleep(_STREAM_PERIOD)
            self._show_progress(target)
        print_line(f"  sent {_STREAM_POSES} poses at {1 / _STREAM_PERIOD:g} Hz")
        # The topic is best-effort, so repeat the last pose.
        self._await_arrival(target, _ARRIVAL_TIMEOUT, repeat=lambda: send_poses(target))

    def _await_arrival(
        self, target: Poses, timeout: float, repeat: Callable[[], None] = lambda: None
    ) -> None:
        deadline = time.monotonic() + timeout
        while True:
            self._simulation.check()
            report = self._session.status.report
            has_arrived = poses_close(self._tool_poses(), target, _ARRIVED)
            if has_arrived and report and report.state is NodeState.IDLE:
                print_line(f"  arrived: {self._error_text(target)}")
                return
            if time.monotonic() > deadline or (report and report.halted):
                reason = f"{report.status.name}: {report.message}" if report else "no status"
                raise _DemoError(f"the arm did not arrive: {self._error_text(target)} ({reason})")
            if not has_arrived:
                repeat()
            self._show_progress(target)
            time.sleep(0.05)

    def _measured(self) -> Array:
        return self._session.joints.of(self._arm.controlled.joint_names)

    def _tool_poses(self) -> Poses:
        return self._arm.tool_poses(self._measured())

    def _error_text(self, target: Poses) -> str:
        distance, angle = worst_distance(self._tool_poses(), target)
        return f"{distance * 1e3:.3f} mm and {math.degrees(angle):.3f}° from the target"

    def _show_progress(self, target: Poses) -> None:
        show_progress(f"  moving: {self._error_text(target)}")


def _positions_text(poses: Poses) -> str:
    return " and ".join(f"({fixed(T[:3, 3], 3, ', ')})" for T in poses)


def _pose_text(T: Array) -> str:
    """The pose in the YAML that `ros2 service call` takes."""

    def fields(names: str, values: Iterable[float]) -> str:
        pairs = (f"{name}: {fixed([value], 7)}" for name, value in zip(names, values, strict=True))
        return "{" + ", ".join(pairs) + "}"

    position = fields("xyz", T[:3, 3])
    orientation = fields("xyzw", quaternion_of(T))
    return f"{{position: {position}, orientation: {orientation}}}"


def _service_call(arm: Arm, target: Poses) -> str:
    """The arguments of a `ros2 service call` that moves the tools to `target`."""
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
