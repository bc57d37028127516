"""The service `~/stop`."""

import asyncio

from std_srvs.srv import Trigger

from ik_node.motion.states import State
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.runtime.reader import readers
from ik_node.ros.runtime.service import ServiceOptions
from ik_node.status import Status

_IN_TRANSIT = 0.03  # s within which a request that was sent just before the stop arrives


class StopService(ServiceEndpoint):
    """Brakes at once, but answers only when the requests that came before have been read.

    Each service has its own queue, so an earlier request may be read after the stop. It is then
    refused. A request that is sent after the answer is not affected.
    """

    name = "~/stop"
    kind = Trigger
    options = ServiceOptions(may_command=False, never_dropped=True)
    waits_for_scene = False

    async def handle(self, call: Call) -> None:
        supervisor = self.server.supervisor
        with supervisor.arbiter.stop_barrier():
            self.server.halt(Status.STOPPED, "stopped by ~/stop")
            await asyncio.sleep(_IN_TRANSIT)
            await asyncio.gather(*(reader.flush() for reader in readers() if reader.may_command))
        call.response.success = True
        call.response.message = "braking" if supervisor.state is State.BRAKING else "halted"
        if supervisor.executor.other_goal_running():
            call.response.message += ", but another client's goal is still moving the arm"
