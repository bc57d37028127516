"""`ik check`: report an arm's limits, solve rate and collision shapes, and warn of problems."""

import math
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ik_node import Robot, Solver
from ik_node.cli import shared_flags
from ik_node.cli.arm import load_robot, title_of, unit_of
from ik_node.cli.commands.check_limits import print_limits
from ik_node.cli.commands.check_parameter_file import suggested_parameter_file
from ik_node.cli.commands.solve import TIMEOUT
from ik_node.cli.output import compiling_notice, print_line, print_table
from ik_node.collision import Scene
from ik_node.collision.scene.summary import summarize
from ik_node.config.arm import Arm
from ik_node.config.assembly import assemble_without_scene, note_on_base, scene_of
from ik_node.config.node_settings import NodeSettings
from ik_node.config.parameter_file import with_prefix
from ik_node.config.setting_checks import NOT_OURS, checked_settings
from ik_node.errors import NoShapes, UnusableShapes, listing, unknown
from ik_node.model.poses import Array
from ik_node.model.robot import description_of

_POSES = 1000
_SOLVING_TIME = 5.0  # s; after this, the rate is reported for the poses tried so far
_CONTACT_SAMPLES = 200
_LONGEST_ARM = 20.0  # m; a longer arm is probably described in millimetres
_WIDEST_RANGE = 30.0  # rad; a wider joint range is probably in degrees


def add_flags(parser: ArgumentParser) -> None:
    shared_flags.add_arm(parser, several_tips=True)
    shared_flags.add_tool(parser)
    shared_flags.add_limits(parser)
    shared_flags.add_parameter_file(parser)


def run(flags: Namespace) -> int:
    parameters = shared_flags.node_parameters(flags)
    settings = checked_settings(NodeSettings(), parameters)
    described = load_robot(settings)
    arm = assemble_without_scene(described, settings, with_prefix(parameters, "controllers."))
    samples = _random_configurations(arm)
    warnings = [*_unknown_parameters(parameters), *arm.warnings, *_joint_warnings(arm)]

    print_line(title_of(arm))
    if note := note_on_base(arm):
        print_line(f"note: {note}")
    print_line()
    _print_joints(described, arm)
    print_line()
    print_limits(arm, settings, parameters)
    print_line()
    for chain in arm.chains:
        alone = arm.with_only(chain, settings)
        own_samples = samples[:, arm.controlled.columns(chain)]
        label = f"{chain.tip}: " if len(arm.chains) > 1 else ""
        print_line(label + _solve_rate(alone, own_samples))
        warnings += [label + warning for warning in _chain_warnings(alone, own_samples)]
    scene = _scene(arm, settings)
    if scene:
        for line in _collisions(arm, scene, samples[:_CONTACT_SAMPLES]):
            print_line(line)
    if warnings:
        print_line()
        for warning in warnings:
            print_line(f"warning: {warning}")
    print_line()
    suggested = suggested_parameter_file(arm, scene, parameters, samples[:_CONTACT_SAMPLES])
    for line in suggested.splitlines():
        print_line(line)
    return 0


def _print_joints(described: Robot, arm: Arm) -> None:
    """Print the limits as the URDF has them, before soft limits and the limits file apply."""
    joints = description_of(described).tree.joints
    rows = [("joint", "type", "lower", "upper", "velocity", "")]
    for joint in (joints[name] for name in arm.controlled.joint_names):
        lower = f"{joint.lower:.4g}" if math.isfinite(joint.lower) else "-"
        upper = f"{joint.upper:.4g}" if math.isfinite(joint.upper) else "-"
        velocity = f"{joint.max_velocity:.4g}" if joint.max_velocity else "-"
        units = f"{unit_of(joint)}, {unit_of(joint)}/s"
        rows.append((joint.name, joint.kind, lower, upper, velocity, units))
    print_table(rows, "<<>>><")


def _random_configurations(arm: Arm) -> Array:
    """Random joint values within the limits, and within a turn of the rest position."""
    rest = np.array([joint.rest for joint in arm.controlled_joints])
    lower = np.maximum(arm.controlled.lower, rest - math.tau)
    upper = np.minimum(arm.controlled.upper, rest + math.tau)
    return np.random.default_rng(0).uniform(lower, upper, (_POSES, len(rest)))


def _solve_rate(arm: Arm, samples: Array) -> str:
    with compiling_notice():
        solver = Solver(arm.chain, timeout=TIMEOUT)
    targets = [arm.chain.fk(q) for q in samples]
    solver.solve(targets[0])  # the first call is slower
    solved = []
    started = time.perf_counter()
    for target in targets:
        solved.append(solver.solve(target).success)
        if (elapsed := time.perf_counter() - started) > _SOLVING_TIME:
            break
    return (
        f"Solved {sum(solved)} of {len(solved)} random reachable poses, "
        f"in {elapsed / len(solved) * 1e6:.0f} µs each on average."
    )


def _scene(arm: Arm, settings: NodeSettings) -> Scene | None:
    """The scene of the robot without obstacles. If there can be none, print the reason."""
    try:
        return scene_of(arm, settings)
    except UnusableShapes as error:
        print_line(f"Collisions cannot be checked: {error}")
        print_line("The node will not move until that is fixed, or avoid_collisions is false.")
    except NoShapes as error:
        print_line(f"Collisions cannot be checked: {error}")
    return None


def _collisions(arm: Arm, scene: Scene, samples: Array) -> list[str]:
    summary = summarize(scene, arm.controlled)
    shapes = ", ".join(f"{count} {kind}" for kind, count in sorted(summary.shapes.items()))
    contacts = [pair for q in samples if (pair := scene.contact(arm.controlled, q))]
    lines = [
        f"Collision shapes: {shapes}. {len(summary.checked)} pairs of links are kept apart, "
        f"and {len(summary.skipped)} may touch.",
        f"The arm touches itself in {len(contacts)} of {len(samples)} random configurations.",
    ]
    with_visual = {link.get("name") for link in arm.description.element.findall("link[visual]")}
    if bare := [link for link in summary.bare_links if link in with_visual]:
        lines.append(f"No collision shape protects {listing(bare)}.")
    return lines


def _unknown_parameters(parameters: Mapping[str, Any]) -> Iterator[str]:
    known = [field.name for field in fields(NodeSettings)]
    for name in parameters:
        if name not in known and not name.startswith(("obstacles.", "controllers.", *NOT_OURS)):
            yield unknown("parameter", name, known)


def _joint_warnings(arm: Arm) -> Iterator[str]:
    joints = arm.controlled_joints
    in_file = {name for name, own in arm.file.joints.items() if "max_velocity" in own}
    if assumed := [j.name for j in joints if j.max_velocity is None and j.name not in in_file]:
        yield (
            f"no velocity limit for {listing(assumed)}, so the node assumes a cautious one; "
            "give the real ones in the URDF or in a joint_limits_file"
        )
    if locked := [joint.name for joint in joints if joint.lower == joint.upper]:
        yield f"locked by equal limits: {listing(locked)}; a <limit> without bounds means 0 to 0"
    wide = [
        j.name for j in joints if j.kind == "revolute" and _WIDEST_RANGE < j.upper - j.lower < 1000
    ]
    if wide:
        yield f"the limits of {listing(wide)} span many turns; a URDF's are radians, not degrees"


def _chain_warnings(arm: Arm, samples: Array) -> Iterator[str]:
    joints = arm.controlled_joints
    unlocked = [joint.lower < joint.upper for joint in joints]
    jacobians = [arm.chain.jacobian(q)[:, unlocked] for q in samples[:10]]
    rank = max(np.linalg.matrix_rank(J, 1e-4) for J in jacobians) if any(unlocked) else 0
    if rank < 6:
        cause = "with under six joints, " if len(joints) < 6 else ""
        yield (
            f"{cause}the tool has {rank} of a pose's 6 degrees of freedom, so most poses "
            "are out of its reach; use position_priority or position_only"
        )
    distance = float(np.linalg.norm(arm.chain.fk([joint.rest for joint in joints])[:3, 3]))
    if distance > _LONGEST_ARM:
        yield f"the tool is {distance:.0f} m from the base; a URDF is in metres, not millimetres"
