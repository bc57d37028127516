"""The service `~/stop`."""

from std_srvs.srv import Trigger

from ik_node.motion.states import State
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.runtime.service import ServiceOptions

_IN_TRANSIT = 0.03  # s within which a request that was sent just before the stop arrives


class StopService(ServiceEndpoint):
    """Brakes at once, but answers only when the requests that came before have been read.

    Those are refused. A request that is sent after the answer is not affected.
    """

    name = "~/stop"
    kind = Trigger
    options = ServiceOptions(may_command=False, never_dropped=True)
    waits_for_scene = False

    async def handle(self, call: Call) -> None:
        supervisor = self.server.supervisor
        await self.server.stop("stopped by ~/stop", _IN_TRANSIT)
        call.response.success = True
        call.response.message = "braking" if supervisor.state is State.BRAKING else "halted"
        if supervisor.executor.other_goal_running():
            call.response.message += ", but another client's goal is still moving the arm"
