"""`ik solve`: joint values for one pose, or for a table of them."""

import csv
import json
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from tqdm import tqdm

from ik_node import Solution, Solver
from ik_node.cli.arm import title_of, unit_of
from ik_node.cli.output import cell_text, fixed, print_line, print_table, warn, with_flags
from ik_node.cli.tables.pose_table import PoseTable
from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.model.poses import Array

TIMEOUT = 0.25  # s; long, so that a busy machine does not change the answer


@contextmanager
def compiling_notice() -> Iterator[None]:
    notice = threading.Timer(2, warn, ["compiling the solver, which happens only once"])
    if sys.stderr.isatty():
        notice.start()
    try:
        yield
    finally:
        notice.cancel()


def _solver(
    arm: Arm, settings: NodeSettings, oriented: bool
) -> Callable[[Array, Array | None], Solution]:
    """A function of the target and the seed. Without `oriented`, the orientation is free."""
    with compiling_notice():
        solver = Solver(
            arm.chain,
            method=settings.method,
            mode=settings.mode,
            position_tolerance=settings.position_tolerance,
            orientation_tolerance=settings.orientation_tolerance,
            timeout=settings.timeout or TIMEOUT,
            scene=arm.scene,
        )
    options = settings.pose_options(PoseOptions(position_only=not oriented))
    return partial(solver.solve, **options._asdict())


def solve_pose(
    arm: Arm,
    settings: NodeSettings,
    target: Array,
    oriented: bool,
    seed: Array | None,
    as_json: bool,
) -> int:
    position_only = settings.position_only or not oriented
    solution = _solver(arm, settings, oriented)(target, seed)
    if as_json:
        print(json.dumps(_record(arm, solution)))
    elif solution.success:
        print_line(title_of(arm))
        values = zip(arm.controlled_joints, solution.q, strict=True)
        print_table([(j.name, fixed([value]), unit_of(j)) for j, value in values], "<><")
        turned = "orientation free" if position_only else f"{solution.orientation_error:.1e} rad"
        print_line(f"error: {solution.position_error:.1e} m, {turned}")
    if not solution.success:
        warn(f"{solution.status.name}: {_reason(solution)}")
    return 0 if solution.success else 1


def solve_table(
    arm: Arm, settings: NodeSettings, table: PoseTable, seed: Array | None, as_json: bool
) -> int:
    solve = _solver(arm, settings, table.oriented)
    solved = [
        (row.name, solve(row.pose, seed))
        for row in tqdm(table.rows, unit=" poses", disable=None, leave=False)
    ]
    if as_json:
        print(json.dumps([{"name": name} | _record(arm, solution) for name, solution in solved]))
    else:
        _write_csv(arm, solved)
    failures = Counter(solution.status.name for _, solution in solved if not solution.success)
    summary = [
        f"solved {len(solved) - failures.total()} of {len(solved)} "
        + ("poses" if table.oriented else "positions, orientation free"),
        *(f"{count} {status}" for status, count in failures.most_common()),
    ]
    warn("; ".join(summary))
    return 1 if failures else 0


def _write_csv(arm: Arm, solved: list[tuple[str, Solution]]) -> None:
    """Print the results. A failure's joint cells are empty, so nobody takes them for a solution."""
    names = [cell_text(name) for name in arm.chain.joint_names]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["name", "status", *names, "position_error", "orientation_error", "message"])
    for name, solution in solved:
        joints = [fixed([value], 8) if solution.success else "" for value in solution.q]
        errors = [f"{solution.position_error:.3g}", f"{solution.orientation_error:.3g}"]
        message = "" if solution.success else cell_text(_reason(solution))
        writer.writerow([cell_text(name), solution.status.name, *joints, *errors, message])


def _record(arm: Arm, solution: Solution) -> dict[str, Any]:
    return {
        "success": bool(solution.success),
        "status": solution.status.name,
        "message": _reason(solution),
        "joints": dict(zip(arm.chain.joint_names, solution.q.tolist(), strict=True)),
        "position_error": float(solution.position_error),
        "orientation_error": float(solution.orientation_error),
    }


def _reason(solution: Solution) -> str:
    return with_flags(solution.message, solution.cause)
