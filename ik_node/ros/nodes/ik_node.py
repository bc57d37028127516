"""The node `ik_node`: its start, its end, and the parts that it is made of."""

import asyncio
import gc
import sys
from typing import NoReturn

from rclpy.node import Node

from ik_node.config.arm import Arm
from ik_node.config.assembly import assemble, note_on_base, why_no_motion, why_unchecked
from ik_node.config.node_settings import NodeSettings
from ik_node.config.precompile import loading_kernels
from ik_node.errors import listing
from ik_node.model.robot import Robot
from ik_node.ros.endpoints.base.service import NotReady
from ik_node.ros.endpoints.table import ENDPOINTS, SOLVING_SERVICES
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit import check_installed
from ik_node.ros.nodes.description import get_description
from ik_node.ros.reporting.occupied import publish_occupied
from ik_node.ros.reporting.scene import ScenePublisher
from ik_node.ros.runtime.garbage import collector_relaxed, release_unused_memory
from ik_node.ros.runtime.loop import spawn
from ik_node.ros.runtime.parameters import Parameters
from ik_node.ros.runtime.service import Services
from ik_node.ros.runtime.spin import run
from ik_node.solver.start_table import table_of_starts
from ik_node.status import Status

# A client that has waited for a service expects it to work. So without a description, the services
# appear only after this long, and then say what is missing.
_DESCRIPTION_WAIT = 3.0  # s
# Each time that the event loop has released the GIL, it waits this long for a worker to give it
# back. A stop does so dozens of times, so Python's default of 5 ms would add up.
_SWITCH_INTERVAL = 1e-4  # s
_RESULT_TIME = 0.2  # s for a client to fetch its result, and for a controller to answer
_PARAMETER_GROUPS = ("obstacles.", "controllers.")


class IKNode(Node):
    def __init__(self) -> None:
        super().__init__("ik_node")
        self.server: MotionServer | None = None
        self._our_services = Services(self)
        self._config = Parameters(self, NodeSettings, self._check_settings, _PARAMETER_GROUPS)
        if self._config.settings.moveit_interfaces:
            check_installed()
        asyncio.get_running_loop().call_later(_DESCRIPTION_WAIT, self._say_if_not_ready)
        get_description(self, self._config.settings, self._start, self._on_description_again)

    async def shut_down(self) -> None:
        """Brake any motion of ours, and wait until the arm rests and every goal has its result."""
        server = self.server
        if server is None:
            return
        server.ending = True
        server.lockout = "the node is shutting down"
        had_work = not server.supervisor.at_rest or server.open_goals > 0
        if had_work:
            server.halt(Status.STOPPED, server.lockout)
        while server.supervisor.executor.in_motion or server.open_goals:
            await server.next_tick()
        await server.next_tick()  # which restores the controllers' parameters
        if had_work:
            await asyncio.sleep(_RESULT_TIME)

    def destroy_node(self) -> None:
        if self.server:
            self.server.controllers.close()
        super().destroy_node()

    def _start(self, described: Robot) -> None:
        settings = self._config.settings
        self.get_logger().info(
            "compiling the solver, or loading it from the cache; the first start is slow"
        )
        with collector_relaxed(), loading_kernels():
            arm = self._assemble(described)
        table_of_starts(arm.chain)  # now, and not in the first request

        self.server = server = MotionServer(self, self._our_services, self._config, arm)
        if server.obstacles.editor:
            ScenePublisher(self, server.obstacles.editor, server.started_at)
        if arm.scene and server.cameras.topics:
            spawn(publish_occupied(self, arm.scene))
        if settings.moveit_interfaces:
            from ik_node.ros.moveit.interfaces import offer_moveit_interfaces

            offer_moveit_interfaces(server)
        for endpoint in ENDPOINTS:
            endpoint(server).offer()

        # A full collection would walk all of numba's objects, and could delay a stop by 0.1 s.
        release_unused_memory()
        gc.freeze()
        sys.setswitchinterval(_SWITCH_INTERVAL)
        tips = listing(chain.tip for chain in arm.chains)
        topics = ", ".join(server.controllers.topics)
        self.get_logger().info(
            f"ready: {arm.n} joints from {arm.chain.base!r} to {tips}, commanded on {topics}"
        )

    def _assemble(self, described: Robot) -> Arm:
        settings = self._config.settings
        obstacles, controllers = map(self._config.group, _PARAMETER_GROUPS)
        arm = assemble(described, settings, obstacles, controllers)
        self._config.set_default("velocity_scale", arm.velocity_factor)
        if obstacles and not settings.avoid_collisions:
            self.get_logger().warning(
                "the obstacles in the parameters are ignored, as avoid_collisions is false"
            )
        if unchecked := why_no_motion(arm) or why_unchecked(arm, settings):
            self.get_logger().warning(unchecked)
        if note := note_on_base(arm):
            self.get_logger().info(note)
        return arm

    def _say_if_not_ready(self) -> None:
        if self.server is None:
            message = f"no description yet on {self.resolve_topic_name('robot_description')}"
            for service in SOLVING_SERVICES:
                handler = NotReady(service.kind, message)
                self._our_services.offer(service.kind, service.name, handler, service.options)

    def _on_description_again(self, same: bool) -> None:
        server = self.server
        if server is None or server.ending:
            return
        if same:
            server.lockout = None
        else:
            server.lockout = "the robot description changed; restart the node to use it"
            server.halt(Status.NOT_READY, server.lockout)

    def _check_settings(self, settings: NodeSettings) -> None:
        if self.server:
            self.server.check_settings(settings)


def main() -> NoReturn:
    run(IKNode)
