"""Which gripper `Arm.gripper` means, given its arguments and the node's parameters."""

from dataclasses import fields, replace
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.parameter import parameter_value_to_python
from rclpy.validate_topic_name import validate_topic_name

from ik_node.client.options import checked_positive, checked_text
from ik_node.client.readings import Readings
from ik_node.config.gripper_settings import GripperSettings
from ik_node.errors import RequestError
from ik_node.model.poses import checked_array


def gripper_settings(readings: Readings, controller: str, **given: Any) -> GripperSettings:
    """Join `Arm.gripper`'s arguments with the node's parameters, if those are of that gripper."""
    checked_text(controller, "controller")
    own: dict[str, Any] = {
        f"gripper_{name}": _checked(name, value)
        for name, value in given.items()
        if value is not None
    }
    names = [field.name for field in fields(GripperSettings)]
    values = {name: parameter_value_to_python(readings.parameter(name)) for name in names}
    nodes = GripperSettings(**{name: value for name, value in values.items() if value is not None})
    if controller and not f"{nodes.gripper_action}/".startswith(f"{controller}/"):
        own = _way_to_drive(readings, controller, nodes) | own
    is_nodes = own.get("gripper_joint", nodes.gripper_joint) == nodes.gripper_joint
    if nodes.gripper_action and own.get("gripper_action"):
        is_nodes = own.get("gripper_joint") == nodes.gripper_joint
    settings = replace(nodes if is_nodes else GripperSettings(), **own)
    if not (settings.gripper_action or settings.gripper_joint):
        raise RequestError(
            "no gripper is known; name its controller or its joint, or set the node's "
            "gripper_action or gripper_joint"
        )
    if (given["open"] is None) != (given["closed"] is None) and not (is_nodes and nodes.stroke):
        raise RequestError("give the gripper both `open` and `closed`")
    if settings.gripper_action:
        try:
            validate_topic_name(settings.gripper_action)
        except InvalidTopicNameException:
            raise RequestError(
                f"{settings.gripper_action!r} is no valid name of an action"
            ) from None
    return settings


def _way_to_drive(readings: Readings, controller: str, nodes: GripperSettings) -> dict[str, Any]:
    if controller == nodes.gripper_joint:
        return {}
    if controller in readings.joint_positions():
        return {"gripper_joint": controller}
    return {"gripper_action": controller}


def _checked(name: str, value: Any) -> str | float:
    if name == "joint":
        return checked_text(value, name)
    if name in ("open", "closed"):
        return float(checked_array(value, (), name))
    return checked_positive(value, name, 1e6)
