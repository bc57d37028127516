"""Checking parameters' values against the settings that declare them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import Field, fields, replace
from numbers import Real
from typing import Any, TypeVar

from ik_node.errors import RequestError

S = TypeVar("S")

# Parameters that rclpy declares for every node.
NOT_OURS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def checked_settings(settings: S, values: Mapping[str, Any]) -> S:
    """Return the settings with these values. None means the default; other names are ignored."""
    given = [field for field in fields(settings) if field.name in values]  # type: ignore[arg-type]
    checked = {field.name: _checked(field, values[field.name]) for field in given}
    return replace(settings, **checked)  # type: ignore[type-var]


def allowed_text(field: Field[Any]) -> str:
    """Describe a setting's range or its choices, if it has any."""
    allowed = field.metadata["allowed"]
    if allowed is None:
        return ""
    return "{:g} to {:g}".format(*allowed) if field.type in (float, int) else ", ".join(allowed)


def _checked(field: Field[Any], value: Any) -> Any:
    """Convert the value to the field's type. People write 1 for 1.0, which ROS would refuse."""
    allowed = field.metadata["allowed"]
    if value is None:
        return field.default
    if field.type in (tuple[float, ...], tuple[str, ...]):
        item_type = float if field.type == tuple[float, ...] else str
        is_list = isinstance(value, Iterable) and not isinstance(value, str)
        if is_list and all(_fits(item_type, item) for item in value):
            return tuple(map(item_type, value))
        wanted = "a list of numbers" if item_type is float else "a list of texts"
    elif field.type in (float, int):
        number_type = float if field.type is float else int
        if _fits(number_type, value) and allowed[0] <= value <= allowed[1]:
            return number_type(value)
        noun = "a whole number" if number_type is int else "a number"
        wanted = f"{noun} from {allowed_text(field)}"
    elif field.type is str:
        if _fits(str, value) and (allowed is None or value in allowed):
            return str(value)
        wanted = f"one of {allowed_text(field)}" if allowed else "text"
    elif isinstance(value, bool):
        return value
    else:
        wanted = "true or false"
    raise RequestError(f"parameter {field.name!r} is {value!r:.80}, and must be {wanted}")


def _fits(kind: type, value: object) -> bool:
    """Whether the value can be of that type. An integer can be a number or a name; NaN cannot."""
    if kind is float and isinstance(value, Real) and not isinstance(value, bool):
        return isinstance(value, int) or not math.isnan(value)
    return type(value) in (kind, int)
