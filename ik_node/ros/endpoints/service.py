"""What the services that solve have in common."""

import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from ik_node.model.chain import Chain
from ik_node.motion.arbiter import Ticket
from ik_node.motion.states import State
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_refusal
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.runtime.scheduler import WorkQueue
from ik_node.solver.problem import mid_range

T = TypeVar("T")

_AT_REST = (State.IDLE, State.HALTED)


class NotReady:
    """Answers until the node has a description."""

    idle = False

    def __init__(self, refusal: Refusal) -> None:
        self._refusal = refusal

    def ticket(self) -> Ticket:
        return Ticket(0, explicit=True, stopped=True)

    async def answer(self, request: Any, response: Any, ticket: Ticket) -> Any:
        return fill_refusal(response, self._refusal)


class Service:
    """The handler of a `QueuedService`, less its `answer`."""

    def __init__(self, server: MotionServer) -> None:
        self._server, self._queue = server, WorkQueue(server.node)

    @property
    def idle(self) -> bool:
        supervisor = self._server.supervisor
        return supervisor.state in _AT_REST and not supervisor.arbiter.stopping

    def ticket(self) -> Ticket:
        ticket = self._server.supervisor.arbiter.ticket()
        ticket.read_at = time.monotonic()
        return ticket

    async def _off_executor(self, solve: Callable[[], T], timeout: float | None) -> T:
        """Solves take turns on one thread, but one with a long timeout gets its own."""
        server = self._server
        run = server.scheduler.on_worker if server.parser.is_long(timeout) else self._queue.run
        return await run(solve)


def default_seed(chain: Chain, measured: dict[str, float]) -> list[float]:
    try:
        return [measured[name] for name in chain.joint_names]
    except KeyError:
        return [measured.get(name, q) for name, q in _middle(chain)]


@lru_cache(32)
def _middle(chain: Chain) -> list[tuple[str, float]]:
    return list(zip(chain.joint_names, mid_range(chain).tolist(), strict=True))
