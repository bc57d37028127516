"""The node `ik_node`: its start, its end, and the parts that it is made of."""

import gc
import sys
import time
from collections.abc import Callable

from rclpy.node import Node

from ik_node.collision.check.free_space import prepare
from ik_node.config.assembly import assemble, why_no_motion, why_unchecked
from ik_node.config.node_settings import NodeSettings
from ik_node.errors import listing
from ik_node.model.robot import Robot
from ik_node.refusal import Refusal
from ik_node.ros.endpoints.follow_path import PathAction
from ik_node.ros.endpoints.move_to import MoveAction
from ik_node.ros.endpoints.scene_services import SceneServices
from ik_node.ros.endpoints.service import NotReady
from ik_node.ros.endpoints.solve_ik import SolveService
from ik_node.ros.endpoints.solve_ik_batch import BatchService
from ik_node.ros.endpoints.solve_tasks import TasksService
from ik_node.ros.endpoints.srdf_topic import follow_srdf_topic
from ik_node.ros.endpoints.stop_services import StopServices
from ik_node.ros.endpoints.topics import InputTopics
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit import check_installed
from ik_node.ros.nodes.description import get_description
from ik_node.ros.nodes.precompile import load_kernels
from ik_node.ros.runtime.entities import every
from ik_node.ros.runtime.parameters import Parameters
from ik_node.ros.runtime.queued_service import QueuedService
from ik_node.ros.runtime.spin import run
from ik_node.solver.start_table import table_of_starts
from ik_node.srv import SolveIK, SolveTasks
from ik_node.status import Status

# Without a description the services wait this long before they appear and say so, since a client
# that has waited for a service expects it to work.
_DESCRIPTION_WAIT = 3.0  # s
# The executor waits this long for a worker each time that it has let go of the GIL, which a stop
# does dozens of times. Python's own 5 ms would add up.
_GIL_TURN = 1e-4  # s
_RESULT_TIME = 0.2  # s for a result to go out after its goal has ended
_GROUPS = ("obstacles.", "controllers.")


class IKNode(Node):
    def __init__(self) -> None:
        super().__init__("ik_node")
        self._parameter_services = list(self.services)
        self._server: MotionServer | None = None
        self._actions: tuple[MoveAction, PathAction] | None = None
        self._solvers: tuple[QueuedService, BatchService, QueuedService] | None = None
        self._scene_services: SceneServices | None = None
        self._close_moveit: Callable[[], None] = lambda: None
        self._results_sent_at = 0.0
        self._config = Parameters(self, NodeSettings, self._check_settings, _GROUPS)
        if self._config.settings.moveit_interfaces:
            check_installed()
        self._description_timer = every(self, _DESCRIPTION_WAIT, self._offer_services)
        get_description(self, self._config.settings, self._start, self._on_description_again)

    def shut_down(self) -> bool:
        """Brake any motion of our own. True once the arm rests and every goal has its result."""
        if self._server is None or self._actions is None:
            return True
        tickets = [ticket for action in self._actions for ticket in [*action.tickets.values()]]
        if not self._server.ending:
            self._server.ending, self._server.lockout = True, "the node is shutting down"
            if self._server.supervisor.executor.in_motion or tickets:
                with self._server as supervisor:
                    supervisor.stop(Status.STOPPED, self._server.lockout)
        if tickets:
            self._results_sent_at = time.monotonic() + _RESULT_TIME
        braking = self._server.supervisor.executor.in_motion
        return not braking and time.monotonic() > self._results_sent_at

    def destroy_node(self) -> None:
        if self._server:
            self._server.controllers.close()
        if self._solvers:
            self._solvers[1].close()
        if self._actions:
            self._actions[1].close()
        if self._scene_services:
            self._scene_services.close()
        self._close_moveit()
        super().destroy_node()

    def _start(self, described: Robot) -> None:
        settings, log = self._config.settings, self.get_logger()
        obstacles, controllers = map(self._config.group, _GROUPS)
        arm = assemble(described, settings, obstacles, controllers)
        robot = arm.robot
        self._config.set_default("velocity_scale", arm.velocity_factor)
        if obstacles and not settings.avoid_collisions:
            log.warning("the obstacles in the parameters are ignored, as avoid_collisions is false")
        if unchecked := why_no_motion(arm) or why_unchecked(arm, settings):
            log.warning(unchecked)
        log.info("compiling the solver, or loading it from the cache; the first start is slow")
        load_kernels()
        table_of_starts(arm.chain)  # now, and not in the first request
        if arm.scene and settings.plan_around_obstacles:
            prepare(arm.scene, arm.controlled)
        self._server = MotionServer(self, self._config, robot, arm)
        if arm.scene and not (settings.robot_description_semantic or settings.srdf_file):
            follow_srdf_topic(self, arm.scene)
        self._actions = MoveAction(self._server), PathAction(self._server)
        inputs = InputTopics(self._server)
        if settings.moveit_interfaces:
            from ik_node.ros.moveit.interfaces import MoveItInterfaces

            self._close_moveit = MoveItInterfaces(self._server, robot, inputs).close
        self._scene_services = SceneServices(self._server)
        solve_ik, solve_ik_batch, solve_tasks = self._offer_services()
        solve_ik.handler, solve_ik_batch.server = SolveService(self._server), self._server
        solve_tasks.handler = TasksService(self._server)
        StopServices(self._server, solve_ik, solve_tasks)
        self._server.poll(self._parameter_services)
        # A full collection would walk all of numba's objects, and could hold up a stop for 0.1 s.
        gc.freeze()
        sys.setswitchinterval(_GIL_TURN)
        tips, topics = listing(chain.tip for chain in arm.chains), self._server.controllers.topics
        joints = f"{arm.n} joints from {arm.chain.base!r} to {tips}"
        log.info(f"ready: {joints}, commanded on {', '.join(topics)}")

    def _offer_services(self) -> tuple[QueuedService, BatchService, QueuedService]:
        if self._solvers is None:
            self.destroy_timer(self._description_timer)
            topic = self.resolve_topic_name("robot_description")
            absent = Refusal(Status.NOT_READY, f"no description yet on {topic}")
            solve_ik = QueuedService(self, SolveIK, "solve_ik", NotReady(absent))
            solve_tasks = QueuedService(self, SolveTasks, "solve_tasks", NotReady(absent))
            self._solvers = solve_ik, BatchService(self, absent), solve_tasks
        return self._solvers

    def _on_description_again(self, same: bool) -> None:
        server = self._server
        if server is None or server.ending:
            return
        server.lockout = (
            None if same else "the robot description changed; restart the node to use it"
        )
        if server.lockout:
            with server as supervisor:
                supervisor.stop(Status.NOT_READY, server.lockout)

    def _check_settings(self, settings: NodeSettings) -> None:
        if self._server:
            self._server.check_settings(settings)


def main() -> int:
    return run(IKNode)
