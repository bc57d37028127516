"""Parameters from a dataclass of settings: declared and checked from one place."""

import math
from collections.abc import Callable
from dataclasses import Field, fields, replace
from typing import Any, Generic, TypeVar

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ik_node.errors import IKError, RequestError, unknown

S = TypeVar("S")

_NOT_OURS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


class Parameters(Generic[S]):
    """`check` raises IKError for settings that do not go together. Parameters whose names start
    with `group` have no fixed names, and are collected in `grouped`."""

    def __init__(
        self, node: Node, kind: type[S], check: Callable[[S], None] | None = None, group: str = ""
    ) -> None:
        self._node, self._kind, self._check = node, kind, check or (lambda _: None)
        self._fields = {field.name: field for field in fields(kind)}  # type: ignore[arg-type]
        given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
        self.grouped = {k: v for k, v in given.items() if group and k.startswith(group)}
        for name in given.keys() - self._fields.keys() - self.grouped.keys():
            if not name.startswith(_NOT_OURS):
                node.get_logger().warning(unknown("parameter", name, self._fields))

        self._settings = self._with(kind(), {k: v for k, v in given.items() if k in self._fields})
        self._stale = False
        declarations = [
            (k, getattr(self._settings, k), _descriptor(f)) for k, f in self._fields.items()
        ]
        fixed = ParameterDescriptor(read_only=True, dynamic_typing=True)
        for name, value, descriptor in declarations + [
            (k, v, fixed) for k, v in self.grouped.items()
        ]:
            value = list(value) if isinstance(value, tuple) else value
            node.declare_parameter(name, value, descriptor, ignore_override=True)
        node.add_on_set_parameters_callback(self._validate)

    @property
    def settings(self) -> S:
        """The same object until a parameter is set."""
        if self._stale:
            values = {name: self._node.get_parameter_or(name).value for name in self._fields}
            self._settings, self._stale = self._with(self._kind(), values), False
        return self._settings

    def _validate(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self._with(
                self.settings, {p.name: p.value for p in parameters if p.name in self._fields}
            )
        except IKError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._stale = True
        return SetParametersResult(successful=True)

    def _with(self, settings: S, values: dict[str, Any]) -> S:
        checked = {name: _checked(self._fields[name], value) for name, value in values.items()}
        settings = replace(settings, **checked)  # type: ignore[type-var]
        self._check(settings)
        return settings


def _checked(field: Field[Any], value: Any) -> Any:
    """The value in the field's own type. People write 1 for 1.0, which ROS alone would refuse."""
    allowed = field.metadata["allowed"]
    if value is None:
        return field.default
    if field.type in (tuple[float, ...], tuple[str, ...]):
        item = float if field.type == tuple[float, ...] else str
        if not isinstance(value, str | int | float) and all(_is(item, v) for v in value):
            return tuple(map(item, value))
        wanted = "a list of numbers" if item is float else "a list of names"
    elif field.type is float:
        if _is(float, value) and allowed[0] <= value <= allowed[1]:
            return float(value)
        wanted = f"a number from {allowed_text(field)}"
    elif field.type is str:
        if _is(str, value) and (allowed is None or value in allowed):
            return str(value)
        wanted = f"one of {allowed_text(field)}" if allowed else "text"
    elif isinstance(value, bool):
        return value
    else:
        wanted = "true or false"
    raise RequestError(f"parameter {field.name!r} is {value!r:.80}, and must be {wanted}")


def _is(kind: type, value: object) -> bool:
    return type(value) in (kind, int) and not (isinstance(value, float) and math.isnan(value))


def allowed_text(field: Field[Any]) -> str:
    allowed = field.metadata["allowed"]
    if allowed is None:
        return ""
    return "{:g} to {:g}".format(*allowed) if field.type is float else ", ".join(allowed)


def _descriptor(field: Field[Any]) -> ParameterDescriptor:
    about = field.metadata
    descriptor = ParameterDescriptor(
        description=about["description"], read_only=not about["live"], dynamic_typing=True
    )
    if field.type is float and about["allowed"]:
        low, high = about["allowed"]
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    else:
        descriptor.additional_constraints = allowed_text(field)
    return descriptor
