"""Parameters from a dataclass of settings: declared and checked from one place."""

from collections.abc import Callable
from dataclasses import Field, fields, replace
from typing import Any, Generic, TypeVar

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ik_node.config.setting_checks import NOT_OURS, allowed_text, checked_settings
from ik_node.errors import IKError, unknown
from ik_node.ros.runtime.bindings import parameter_overrides

S = TypeVar("S")


class Parameters(Generic[S]):
    """Declares a ROS parameter for each field of a dataclass of settings.

    Args:
        node: The node that gets the parameters.
        kind: The dataclass.
        check: Raises an IKError for settings that do not go together.
        groups: The prefixes of parameters that have no fixed names, such as `obstacles.`.
    """

    def __init__(
        self,
        node: Node,
        kind: type[S],
        check: Callable[[S], None] | None = None,
        groups: tuple[str, ...] = (),
    ) -> None:
        self._node = node
        self._kind = kind
        self._check = check or (lambda settings: None)
        self._fields = {field.name: field for field in fields(kind)}  # type: ignore[arg-type]
        given = parameter_overrides(node)
        self._grouped = {name: value for name, value in given.items() if name.startswith(groups)}
        for name in given.keys() - self._fields.keys() - self._grouped.keys():
            if not name.startswith(NOT_OURS):
                node.get_logger().warning(unknown("parameter", name, self._fields))

        self._settings = self._with(kind(), given)
        self._stale = False  # whether a parameter was set since `_settings` was made
        self._set = set(given)  # the names that the user has set
        self._defaults: dict[str, float] = {}  # from `set_default`, until the user sets them
        for name, field in self._fields.items():
            self._declare(name, getattr(self._settings, name), _descriptor(field))
        for name, value in self._grouped.items():
            self._declare(name, value, ParameterDescriptor(read_only=True, dynamic_typing=True))
        node.add_on_set_parameters_callback(self._validate)

    @property
    def settings(self) -> S:
        """The present settings. It is the same object until a parameter is set."""
        if self._stale:
            values = {name: self._node.get_parameter_or(name).value for name in self._fields}
            checked: Any = self._with(self._kind(), values)
            self._settings = replace(checked, **self._defaults)
            self._stale = False
        return self._settings

    def group(self, prefix: str) -> dict[str, Any]:
        """The values of the parameters that start with this prefix."""
        return {name: value for name, value in self._grouped.items() if name.startswith(prefix)}

    def set_default(self, name: str, value: float | None) -> None:
        """Give a live parameter this value, if there is one, unless the user has set it.

        A value below the parameter's range holds too, but ROS can only show the range's end.
        """
        if value is not None and name not in self._set:
            lowest, _ = self._fields[name].metadata["allowed"]
            self._node.set_parameters([Parameter(name, value=max(value, lowest))])
            self._defaults[name] = value
            self._stale = True

    def _declare(self, name: str, value: object, descriptor: ParameterDescriptor) -> None:
        value = list(value) if isinstance(value, tuple) else value
        self._node.declare_parameter(name, value, descriptor, ignore_override=True)

    def _validate(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self._with(self.settings, {p.name: p.value for p in parameters})
        except IKError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._stale = True
        for parameter in parameters:
            self._set.add(parameter.name)
            self._defaults.pop(parameter.name, None)
        return SetParametersResult(successful=True)

    def _with(self, settings: S, values: dict[str, Any]) -> S:
        settings = checked_settings(settings, values)
        self._check(settings)
        return settings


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
