"""The message of a controller that takes setpoints, as the table of kinds describes it."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ik_node.config.controller_kinds import Setpoint


def message_type(setpoint: Setpoint) -> Any:
    """Import the message's class."""
    module, _, name = setpoint.message_type.replace("/", ".").rpartition(".")
    return getattr(import_module(module), name)


def setpoint_message(setpoint: Setpoint, names: Sequence[str], values: list[float]) -> Any:
    """Make a message with a value for each of the named joints."""
    fields: dict[str, Any] = {setpoint.values_field: values}
    if setpoint.names_field:
        fields[setpoint.names_field] = list(names)
    return message_type(setpoint)(**fields)


def read_setpoint(setpoint: Setpoint, message: Any) -> tuple[Sequence[float], Sequence[str] | None]:
    """Return a message's values, and its joint names if this kind of message has any."""
    names = getattr(message, setpoint.names_field) if setpoint.names_field else None
    return getattr(message, setpoint.values_field), names
