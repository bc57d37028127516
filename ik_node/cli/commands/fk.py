"""`ik fk`: find the tool's pose at given joint values."""

import json
from argparse import ArgumentParser, Namespace

from ik_node.cli import shared_flags
from ik_node.cli.arm import load_arm, parse_joints, title_of, unit_of
from ik_node.cli.output import fixed, print_line, print_table, warn
from ik_node.cli.tables.quantities import quaternion_of
from ik_node.model.rpy import rpy_of
from ik_node.planning.joint_limits import snapped


def add_flags(parser: ArgumentParser) -> None:
    shared_flags.add_arm(parser)
    shared_flags.add_tool(parser)
    joints = "the joint values, in the chain's order"
    parser.add_argument("--joints", nargs="+", metavar="Q", required=True, help=joints)
    shared_flags.add_json(parser)


def run(flags: Namespace) -> int:
    parameters = shared_flags.arm_parameters(flags) | shared_flags.tool_parameters(flags)
    arm, _ = load_arm(parameters | {"avoid_collisions": False}, moves_base=True)
    q = parse_joints(arm, flags.joints, "--joints")
    for joint, value in zip(arm.controlled_joints, q, strict=True):
        if not joint.lower <= snapped(joint, value) <= joint.upper:
            warn(
                f"{joint.name!r} at {value:g} {unit_of(joint)} is outside its limits, "
                f"{joint.lower:g} to {joint.upper:g}"
            )
    T = arm.chain.fk(q)
    pose = {"xyz": T[:3, 3].tolist(), "quat": quaternion_of(T), "rpy": rpy_of(T)}
    if flags.json:
        print(json.dumps({"base": arm.chain.base, "tip": arm.chain.tip, **pose}))
    else:
        print_line(title_of(arm))
        print_table([(f"--{name}", fixed(values)) for name, values in pose.items()], "<<")
    return 0
