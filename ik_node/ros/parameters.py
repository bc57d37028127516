"""Parameters from a dataclass of settings: declared, checked and documented from one place."""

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


def reference_table(kind: type) -> str:
    """The parameters as Markdown, for the manual."""
    rows = ["| Parameter | Default | Range | Live | Meaning |", "|---|---|---|---|---|"]
    for field in fields(kind):
        default, about = field.default, field.metadata
        text = f"{default:g}" if isinstance(default, float) else str(default)
        text = text.lower() if isinstance(default, bool) else text
        shown = "" if default in (None, "", ()) else f"`{text}`"
        cells = (
            f"`{field.name}`",
            shown,
            _range(field),
            "yes" * about["live"],
            about["description"],
        )
        rows.append(f"| {' | '.join(cells)} |")
    return "\n".join(rows)


def _checked(field: Field[Any], value: Any) -> Any:
    """The value in the field's own type. People write 1 for 1.0, which ROS alone would refuse."""
    if value is None:
        return field.default
    if field.type in (tuple[float, ...], tuple[str, ...]):
        item = float if field.type == tuple[float, ...] else str
        wanted = "a list of numbers" if item is float else "a list of names"
        if not isinstance(value, str | int | float) and all(_is(item, v) for v in value):
            return tuple(map(item, value))
    elif field.type in (float, str):
        allowed, item = field.metadata["allowed"], float if field.type is float else str
        wanted = (
            f"{'a number' if item is float else 'text'}{(allowed and f': {_range(field)}') or ''}"
        )
        if _is(item, value) and (
            allowed is None
            or (allowed[0] <= value <= allowed[1] if item is float else value in allowed)
        ):
            return item(value)
    elif isinstance(value, bool):
        return value
    else:
        wanted = "true or false"
    raise RequestError(f"parameter {field.name!r} is {value!r:.80}, and must be {wanted}")


def _is(kind: type, value: object) -> bool:
    return type(value) in (kind, int) and not (isinstance(value, float) and math.isnan(value))


def _range(field: Field[Any]) -> str:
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
        descriptor.additional_constraints = _range(field)
    return descriptor
