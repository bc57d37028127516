"""The service `~/resume`."""

from std_srvs.srv import Trigger

from ik_node.refusal import Refusal
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.status import Status


class ResumeService(ServiceEndpoint):
    """Ends a pause, so that a goal goes on, and a halt, so that the topics are obeyed again."""

    name = "~/resume"
    kind = Trigger
    waits_for_scene = False

    async def handle(self, call: Call) -> None:
        if self.server.lockout:
            raise Refusal(Status.NOT_READY, self.server.lockout)
        with self.server as supervisor:
            supervisor.resume(call.ticket)
        call.response.success = True
        call.response.message = "resumed"
