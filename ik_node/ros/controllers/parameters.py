"""A controller's parameters, through its services."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.client import Client
from rclpy.node import Node

_FIELDS = {
    ParameterType.PARAMETER_BOOL: "bool_value",
    ParameterType.PARAMETER_INTEGER: "integer_value",
    ParameterType.PARAMETER_DOUBLE: "double_value",
}


class ControllerParameters:
    """Reads and sets the parameters of the node `controller`, as `ControllerLink` describes it."""

    def __init__(self, node: Node, controller: str) -> None:
        self._getter = node.create_client(GetParameters, f"{controller}/get_parameters")
        self._setter = node.create_client(SetParameters, f"{controller}/set_parameters")
        self._pending: dict[str, tuple[Client, Any]] = {}  # the latest call for each name

    def get(self, name: str, on_value: Callable[[float | None], None]) -> None:
        def on_answer(answer: GetParameters.Response) -> None:
            # For an unknown name, a node answers with no values, or with one that is not set.
            field = _FIELDS.get(answer.values[0].type) if answer.values else None
            on_value(getattr(answer.values[0], field) if field else None)

        self._call(name, self._getter, GetParameters.Request(names=[name]), on_answer)

    def set(self, name: str, value: bool, on_success: Callable[[], None]) -> None:
        def on_answer(answer: SetParameters.Response) -> None:
            if answer.results and answer.results[0].successful:
                on_success()

        flag = ParameterValue(type=ParameterType.PARAMETER_BOOL, bool_value=value)
        request = SetParameters.Request(parameters=[Parameter(name=name, value=flag)])
        self._call(name, self._setter, request, on_answer)

    def _call(
        self, name: str, client: Client, request: Any, on_answer: Callable[[Any], None]
    ) -> None:
        if name in self._pending:
            earlier_client, earlier = self._pending.pop(name)
            earlier_client.remove_pending_request(earlier)
        if not client.service_is_ready():
            return

        def on_done(future: Any) -> None:
            if self._pending.get(name) == (client, future):
                del self._pending[name]
                on_answer(future.result())

        future = client.call_async(request)
        self._pending[name] = (client, future)
        future.add_done_callback(on_done)
