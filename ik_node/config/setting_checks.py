"""Checking parameters' values against the settings that declare them. It needs no ROS."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import Field, fields, replace
from typing import Any, TypeVar

from ik_node.errors import RequestError

S = TypeVar("S")

NOT_OURS = ("use_sim_time", "start_type_description_service", "qos_overrides.")  # but rclpy's


def checked_settings(settings: S, values: Mapping[str, Any]) -> S:
    """The settings with these values, where None is the default. Other names are ignored."""
    given = [field for field in fields(settings) if field.name in values]  # type: ignore[arg-type]
    checked = {field.name: _checked(field, values[field.name]) for field in given}
    return replace(settings, **checked)  # type: ignore[type-var]


def _checked(field: Field[Any], value: Any) -> Any:
    """The value in the field's own type. People write 1 for 1.0, which ROS alone would refuse."""
    allowed = field.metadata["allowed"]
    if value is None:
        return field.default
    if field.type in (tuple[float, ...], tuple[str, ...]):
        item = float if field.type == tuple[float, ...] else str
        if (
            isinstance(value, Iterable)
            and not isinstance(value, str)
            and all(_is(item, v) for v in value)
        ):
            return tuple(map(item, value))
        wanted = "a list of numbers" if item is float else "a list of texts"
    elif field.type in (float, int):
        kind = float if field.type is float else int
        if _is(kind, value) and allowed[0] <= value <= allowed[1]:
            return kind(value)
        wanted = f"a {'whole ' * (kind is int)}number from {allowed_text(field)}"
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
    return "{:g} to {:g}".format(*allowed) if field.type in (float, int) else ", ".join(allowed)
