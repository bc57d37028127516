"""Warnings of limits that are written down somewhere, and that the node will not keep to."""

from collections.abc import Iterator, Sequence

from ik_node.model.joint import Joint
from ik_node.model.robot import Description
from ik_node.trajectory.limits_file import LimitsFile

_ROUNDING = 1.01  # a file may round the description's velocity limit up by this much


def limit_warnings(
    description: Description, joints: Sequence[Joint], file: LimitsFile
) -> Iterator[str]:
    """`joints` are those that the node commands, with all the position limits that hold."""
    yield from dict.fromkeys(file.warnings)
    for joint in joints:
        yield from (f"joint {joint.name!r}: {ignored}" for ignored in joint.ignored)
        velocity = file.joints.get(joint.name, {}).get("max_velocity", 0.0)
        if joint.max_velocity and velocity > _ROUNDING * joint.max_velocity:
            yield (
                f"joint_limits_file raises the velocity limit of joint {joint.name!r} from the "
                f"description's {joint.max_velocity:g} to {velocity:g}; degrees need `!degrees`"
            )

    names = {joint.name for joint in joints}
    for joint in description.tree.joints.values():
        if joint.mimic and joint.mimic.leader in names and file.joints.get(joint.name):
            yield (
                f"joint_limits_file: the limits of the mimic joint {joint.name!r} are ignored; "
                f"give them to its leader, {joint.mimic.leader!r}"
            )
