"""`ik fk`: where the tool is at given joint values."""

import json
from collections.abc import Sequence

from ik_node.cli.arm import parse_joints, title_of, unit_of
from ik_node.cli.output import fixed, print_line, print_table, warn
from ik_node.cli.tables.quantities import quaternion_of
from ik_node.config.arm import Arm
from ik_node.model.rpy import rpy_of
from ik_node.planning.joint_limits import snapped


def fk(arm: Arm, joints: Sequence[str], as_json: bool) -> int:
    q = parse_joints(arm, joints, "--joints")
    for joint, value in zip(arm.controlled_joints, q, strict=True):
        if not joint.lower <= snapped(joint, value) <= joint.upper:
            warn(
                f"{joint.name!r} at {value:g} {unit_of(joint)} is outside its limits, "
                f"{joint.lower:g} to {joint.upper:g}"
            )
    T = arm.chain.fk(q)
    pose = {"xyz": T[:3, 3].tolist(), "quat": quaternion_of(T), "rpy": rpy_of(T)}
    if as_json:
        print(json.dumps({"base": arm.chain.base, "tip": arm.chain.tip, **pose}))
    else:
        print_line(title_of(arm))
        print_table([(f"--{name}", fixed(values)) for name, values in pose.items()], "<<")
    return 0
