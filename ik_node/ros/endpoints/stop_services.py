"""The services ~/stop and ~/resume."""

from rclpy.callback_groups import ReentrantCallbackGroup
from std_srvs.srv import Trigger

from ik_node.refusal import Refusal
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.runtime.entities import REQUESTS
from ik_node.ros.runtime.queued_service import DEPTH, QueuedService
from ik_node.status import Status

_QUIET_TICKS = 3  # in a row, after which the queues were empty


class StopServices:
    def __init__(self, server: MotionServer, *queued: QueuedService) -> None:
        self._server, self._queued = server, queued
        offer, group = server.node.create_service, ReentrantCallbackGroup()
        offer(Trigger, "~/stop", self._stop, qos_profile=REQUESTS, callback_group=group)
        offer(Trigger, "~/resume", self._resume, qos_profile=REQUESTS)

    async def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Brake at once, but answer only when the requests that came before have been read.

        Each service has its own queue, so they may be read after the stop. A request that is sent
        after the answer is not affected.
        """
        server = self._server
        with server.supervisor.arbiter.stop_barrier():
            try:
                with server as supervisor:
                    supervisor.stop(Status.STOPPED, "stopped by ~/stop")
            except Exception as error:
                server.refusal_for(error)
            await self._read_earlier_requests()
        response.success = True
        response.message = "braking" if server.supervisor.state.braking else "halted"
        if server.supervisor.executor.other_goal_running():
            response.message += ", but another client's goal is still moving the arm"
        return response

    async def _read_earlier_requests(self) -> None:
        """Until each queue has been found empty, or as much has been read as it can hold."""
        server = self._server
        first, quiet = server.requests_read, 0
        while quiet < _QUIET_TICKS and server.requests_read - first <= 2 * REQUESTS.depth:
            read = server.requests_read
            await server.scheduler.next_tick()
            quiet = quiet + 1 if server.requests_read == read else 0
        for service in self._queued:
            first = service.count
            while not service.read() and service.count - first < DEPTH:
                await server.scheduler.next_tick()

    def _resume(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        server = self._server
        server.requests_read += 1
        try:
            if server.lockout:
                raise Refusal(Status.NOT_READY, server.lockout)
            with server as supervisor:
                supervisor.resume()
            response.success, response.message = True, "resumed"
        except Exception as error:
            response.success, response.message = False, server.refusal_for(error).message
        return response
