"""Goals and stops, numbered as they come, so that a slow goal sees when it was overtaken."""

from dataclasses import dataclass

from ik_node.refusal import Refusal
from ik_node.status import Status


@dataclass(eq=False)
class Order:
    number: int
    explicit: bool  # from the service or the action, and not the topic
    canceled: bool = False


class Orders:
    def __init__(self) -> None:
        self._count = self._stopped = self.obeyed = 0

    def new(self, explicit: bool = True) -> Order:
        self._count += 1
        return Order(self._count, explicit)

    def stop(self) -> None:
        self._stopped = self._count

    def obey(self, order: Order) -> None:
        if order.explicit:  # the topic overtakes nothing
            self.obeyed = order.number

    def check(self, order: Order) -> None:
        if order.canceled:
            raise Refusal(Status.CANCELED, "canceled before it set out")
        if order.number <= self._stopped:
            raise Refusal(Status.STOPPED, "a stop came before this goal set out")
        if order.number < self.obeyed:
            raise Refusal(Status.PREEMPTED, "a newer goal came before this one set out")
