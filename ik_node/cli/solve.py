"""`ik solve`: joint values for one pose, or for a table of them."""

import csv
import json
import re
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from ik_node import Solution, Solver
from ik_node.cli.arm import ArmModel, unit_of
from ik_node.cli.output import cell_text, fixed, print_line, print_table, warn
from ik_node.cli.pose_table import PoseTable
from ik_node.model.poses import Array

_TIMEOUT = 0.25  # s; long, so that a busy machine does not change the answer


def make_solver(arm: ArmModel, mode: str) -> Solver:
    with compiling_notice():
        return Solver(arm.chain, mode=mode, timeout=_TIMEOUT)


@contextmanager
def compiling_notice() -> Iterator[None]:
    notice = threading.Timer(2, warn, ["compiling the solver, which happens only once"])
    if sys.stderr.isatty():
        notice.start()
    try:
        yield
    finally:
        notice.cancel()


def solve_pose(
    arm: ArmModel, mode: str, target: Array, seed: Array | None, position_only: bool, as_json: bool
) -> int:
    solver = make_solver(arm, mode)
    solution = solver.solve(target, seed, position_only=position_only)
    if as_json:
        print(json.dumps(_record(arm, solution)))
    elif solution.success:
        print_line(arm.title)
        values = zip(arm.joints, solution.q, strict=True)
        print_table([(j.name, fixed([value]), unit_of(j)) for j, value in values], "<><")
        turned = "orientation free" if position_only else f"{solution.orientation_error:.1e} rad"
        print_line(f"error: {solution.position_error:.1e} m, {turned}")
    if not solution.success:
        warn(f"{solution.status.name}: {_reason(solution)}")
    return 0 if solution.success else 1


def solve_table(
    arm: ArmModel, mode: str, table: PoseTable, seed: Array | None, as_json: bool
) -> int:
    solver = make_solver(arm, mode)
    solved = [
        (row.name, solver.solve(row.pose, seed, position_only=not table.oriented))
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


def _write_csv(arm: ArmModel, solved: list[tuple[str, Solution]]) -> None:
    """Print the results. A failure's joint cells are empty, so nobody takes them for a solution."""
    names = [cell_text(name) for name in arm.chain.joint_names]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["name", "status", *names, "position_error", "orientation_error", "message"])
    for name, solution in solved:
        joints = [fixed([value], 8) if solution.success else "" for value in solution.q]
        errors = [f"{solution.position_error:.3g}", f"{solution.orientation_error:.3g}"]
        message = "" if solution.success else cell_text(_reason(solution))
        writer.writerow([cell_text(name), solution.status.name, *joints, *errors, message])


def _record(arm: ArmModel, solution: Solution) -> dict[str, Any]:
    return {
        "success": bool(solution.success),
        "status": solution.status.name,
        "message": _reason(solution),
        "joints": dict(zip(arm.chain.joint_names, solution.q.tolist(), strict=True)),
        "position_error": float(solution.position_error),
        "orientation_error": float(solution.orientation_error),
    }


def _reason(solution: Solution) -> str:
    """The library's message, with its advice spelled as this command's flag."""
    return re.sub(r"position_only(, .*)?", "--position-only", solution.message)
