"""`ik solve`: find joint values for one pose, or for a table of poses."""

import csv
import json
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ik_node.cli import shared_flags
from ik_node.cli.arm import parse_joints, title_of, unit_of
from ik_node.cli.output import (
    cell_text,
    compiling_notice,
    fixed,
    print_line,
    print_table,
    warn,
    with_flags,
)
from ik_node.cli.tables.pose_table import read_pose_table
from ik_node.cli.tables.quantities import parse_pose
from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.errors import RequestError
from ik_node.model.chain import Chain, with_base_locked
from ik_node.model.poses import Array
from ik_node.solver import MODES, Solution, Solver
from ik_node.solver.problem import mid_range
from ik_node.solver.solution import rows_of

TIMEOUT = 0.25  # s; long, so that a busy machine does not change the answer


def add_flags(parser: ArgumentParser) -> None:
    shared_flags.add_arm(parser)
    shared_flags.add_tool(parser)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--xyz", nargs=3, metavar=("X", "Y", "Z"), help="the position")
    source.add_argument("--csv", metavar="FILE", help="columns x, y, z and an orientation")
    shared_flags.add_orientation(parser)
    shared_flags.add_position_options(parser)
    add = parser.add_argument
    add("--seed", nargs="+", metavar="Q", help="joint values to start from (default: mid-range)")
    sequence = "the rows of --csv follow in time, so keep the joints continuous"
    add("--sequence", action="store_true", help=sequence)
    add("--mode", choices=MODES, help="which solution to choose (default: closest)")
    shared_flags.add_json(parser)
    shared_flags.add_limits(parser)
    shared_flags.add_parameter_file(parser)
    shared_flags.add_collisions(parser)


def run(flags: Namespace) -> int:
    if flags.sequence and (flags.mode or not flags.csv):
        raise RequestError("--sequence needs --csv, and takes no --mode")
    parameters = shared_flags.node_parameters(
        flags,
        mode=flags.mode,
        position_only=flags.position_only,
        position_priority=flags.position_priority,
    )
    arm, settings = shared_flags.arm_with_scene(flags, parameters, moves_base=True)
    arm = arm.with_only(arm.chain, settings)
    seed = parse_joints(arm, flags.seed, "--seed") if flags.seed else None
    solve = _solve_pose if flags.xyz else _solve_table
    return 0 if solve(arm, settings, seed, flags) else 1


def _solve_pose(arm: Arm, settings: NodeSettings, seed: Array | None, flags: Namespace) -> bool:
    """Solve and print the pose that the flags give. Returns whether it was solved."""
    orientation = flags.quat or flags.rpy or ()
    target = parse_pose(flags.xyz, orientation, "the pose")
    solution = _pose_solver(arm, settings, seed, oriented=bool(orientation))(target)
    if flags.json:
        print(json.dumps(_record(arm, solution)))
    elif solution.success:
        print_line(title_of(arm))
        values = zip(arm.controlled_joints, solution.q, strict=True)
        print_table([(joint.name, fixed([q]), unit_of(joint)) for joint, q in values], "<><")
        angle = f"{solution.orientation_error:.1e} rad"
        if settings.position_only or not orientation:
            angle = "orientation free"
        print_line(f"error: {solution.position_error:.1e} m, {angle}")
    if not solution.success:
        warn(f"{solution.status.name}: {_message(solution)}")
    return solution.success


def _solve_table(arm: Arm, settings: NodeSettings, seed: Array | None, flags: Namespace) -> bool:
    """Solve and print every pose of the CSV file. Returns whether all were solved."""
    if flags.quat or flags.rpy:
        raise RequestError("--quat and --rpy go with --xyz; a CSV file has columns for them")
    table = read_pose_table(Path(flags.csv), settings.position_only)
    poses = [row.pose for row in table.rows]
    if flags.sequence:
        options = _options(settings, table.oriented)
        for solver in _solvers(arm, settings, seed):
            with compiling_notice():
                batch = solver.solve_sequence(
                    poses, seed, position_only=options.position_only, tolerance=options.tolerance
                )
            if batch.success.all():
                break
        solutions = rows_of(batch)
    else:
        solve = _pose_solver(arm, settings, seed, table.oriented)
        solutions = map(solve, tqdm(poses, unit=" poses", disable=None, leave=False))
    results = [(row.name, each) for row, each in zip(table.rows, solutions, strict=True)]
    if flags.json:
        print(json.dumps([{"name": name} | _record(arm, solution) for name, solution in results]))
    else:
        _write_csv(arm, results, flags.sequence)
    failures = Counter(solution.status.name for _, solution in results if not solution.success)
    what = "poses" if table.oriented else "positions, orientation free"
    summary = [f"solved {len(results) - failures.total()} of {len(results)} {what}"]
    summary += [f"{count} {status}" for status, count in failures.most_common()]
    if flags.sequence and len(poses) > 1:
        summary.append(_largest_step(arm, batch.q))
    warn("; ".join(summary))
    return not failures


def _largest_step(arm: Arm, q: Array) -> str:
    steps = np.abs(np.diff(q, axis=0)).max(axis=0)
    joint = arm.controlled_joints[steps.argmax()]
    return f"the largest step is {steps.max():.3g} {unit_of(joint)}, of {joint.name!r}"


def _pose_solver(
    arm: Arm, settings: NodeSettings, seed: Array | None, oriented: bool
) -> Callable[[Array], Solution]:
    """A function that solves one target."""
    solvers = _solvers(arm, settings, seed)
    options = _options(settings, oriented)._asdict()

    def solve(target: Array) -> Solution:
        for solver in solvers:
            if (solution := solver.solve(target, seed, **options)).success:
                break
        return solution

    return solve


def _solvers(arm: Arm, settings: NodeSettings, seed: Array | None) -> list[Solver]:
    """The solvers to try in turn. A mobile base stays at the seed if the arm can do the work."""
    chains = [arm.chain]
    if any(joint.is_of_base for joint in arm.controlled_joints):
        start = mid_range(arm.chain) if seed is None else seed
        chains.insert(0, with_base_locked(arm.chain, start))
    return [_solver(chain, arm, settings) for chain in chains]


def _solver(chain: Chain, arm: Arm, settings: NodeSettings) -> Solver:
    with compiling_notice():
        return Solver(
            chain,
            method=settings.method,
            mode=settings.mode,
            position_tolerance=settings.position_tolerance,
            orientation_tolerance=settings.orientation_tolerance,
            timeout=settings.timeout or TIMEOUT,
            scene=arm.scene,
        )


def _options(settings: NodeSettings, oriented: bool) -> PoseOptions:
    return settings.pose_options(PoseOptions(position_only=not oriented))


def _write_csv(arm: Arm, results: list[tuple[str, Solution]], is_sequence: bool) -> None:
    """Print the results.

    A failure's joint cells are empty, so nobody takes them for a solution. A sequence has no gaps.
    """
    names = [cell_text(name) for name in arm.chain.joint_names]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["name", "status", *names, "position_error", "orientation_error", "message"])
    for name, solution in results:
        is_shown = solution.success or is_sequence
        joints = [fixed([value], 8) if is_shown else "" for value in solution.q]
        errors = [f"{solution.position_error:.3g}", f"{solution.orientation_error:.3g}"]
        message = "" if solution.success else cell_text(_message(solution))
        writer.writerow([cell_text(name), solution.status.name, *joints, *errors, message])


def _record(arm: Arm, solution: Solution) -> dict[str, Any]:
    """The fields of the JSON output."""
    return {
        "success": bool(solution.success),
        "status": solution.status.name,
        "message": _message(solution),
        "joints": dict(zip(arm.chain.joint_names, solution.q.tolist(), strict=True)),
        "position_error": float(solution.position_error),
        "orientation_error": float(solution.orientation_error),
    }


def _message(solution: Solution) -> str:
    return with_flags(solution.message, solution.cause)
