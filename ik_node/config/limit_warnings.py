"""Warnings about limits that are written in a file, but that the node will not keep to."""

from collections.abc import Iterator, Sequence

from ik_node.config.limits_file import LimitsFile
from ik_node.model.joint import Joint

_ROUNDING = 1.01  # a file may round the description's velocity limit up by this much


def limit_warnings(joints: Sequence[Joint], file: LimitsFile) -> Iterator[str]:
    """Yield the warnings for the joints that the node commands, after all limits are applied."""
    yield from dict.fromkeys(file.warnings)
    for leader in joints:
        for joint in (leader, *leader.followers):
            yield from _of_joint(joint, file)


def _of_joint(joint: Joint, file: LimitsFile) -> Iterator[str]:
    yield from (f"joint {joint.name!r}: {ignored}" for ignored in joint.ignored)
    velocity = file.joints.get(joint.name, {}).get("max_velocity", 0.0)
    if joint.max_velocity and velocity > _ROUNDING * joint.max_velocity:
        yield (
            f"joint_limits_file raises the velocity limit of joint {joint.name!r} from the "
            f"description's {joint.max_velocity:g} to {velocity:g}; degrees need `!degrees`"
        )
