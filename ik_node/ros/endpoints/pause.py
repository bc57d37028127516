"""The service `~/pause`."""

from std_srvs.srv import Trigger

from ik_node.motion.states import State
from ik_node.refusal import Refusal
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.runtime.service import ServiceOptions
from ik_node.status import Status


class PauseService(ServiceEndpoint):
    """Brakes on the path at once, and answers when the arm rests."""

    name = "~/pause"
    kind = Trigger
    options = ServiceOptions(may_command=False, never_dropped=True)
    waits_for_scene = False

    async def handle(self, call: Call) -> None:
        with self.server as supervisor:
            supervisor.pause()
        while supervisor.state is State.BRAKING:
            await self.server.next_tick()
        if supervisor.executor.other_goal_running():
            message = "the node has paused, but another client's goal is still moving the arm"
            raise Refusal(Status.BUSY, message)
        if supervisor.state not in (State.PAUSED, State.HALTED):
            raise Refusal(Status.BUSY, "a resume came before the arm was at rest")
        call.response.success = True
        call.response.message = supervisor.report.message
