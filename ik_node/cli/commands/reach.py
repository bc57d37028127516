"""`ik reach`: map which points in a box the tool can reach."""

import itertools
import json
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from ik_node.cli import shared_flags
from ik_node.cli.arm import title_of
from ik_node.cli.commands.reach_grid import Grid
from ik_node.cli.files import arm_files, checked_outputs
from ik_node.cli.output import compiling_notice, fixed, print_line, print_table, printable
from ik_node.cli.tables.quantities import LENGTH, parse_pose, parse_quantity
from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.model.poses import Array
from ik_node.model.rpy import rounded_degrees_of
from ik_node.saving import save
from ik_node.solver import Solver

ReachMap = NDArray[np.bool_]  # in the grid's shape

# A cell takes much longer with a scene, so the default grid is coarser.
_DEFAULT_STEPS = 60  # at most, along the longest side
_DEFAULT_STEPS_WITH_SCENE = 30
_CELLS_PER_UPDATE = 16_384  # of the progress bar
_CELLS_PER_UPDATE_WITH_SCENE = 128
_TIMEOUT = 0.005  # s, for a cell whose first solution collides


def add_flags(parser: ArgumentParser) -> None:
    shared_flags.add_arm(parser)
    shared_flags.add_tool(parser)
    add = parser.add_argument
    corners = ("X1", "Y1", "Z1", "X2", "Y2", "Z2")
    add("--box", nargs=6, metavar=corners, help="two opposite corners (default: around the arm)")
    add("--step", metavar="LENGTH", help="the distance between cells (default: to suit the box)")
    shared_flags.add_orientation(parser)
    shared_flags.add_limits(parser)
    shared_flags.add_parameter_file(parser)
    shared_flags.add_collisions(parser)
    shared_flags.add_outputs(parser, "reach")


def run(flags: Namespace) -> int:
    angles = flags.quat or flags.rpy
    orientation = parse_pose(["0"] * 3, angles, "the orientation") if angles else None
    box = [parse_quantity(text, LENGTH, "--box") for text in flags.box or ()]
    step = None if flags.step is None else parse_quantity(flags.step, LENGTH, "--step")
    arm, settings = shared_flags.arm_with_scene(flags, shared_flags.node_parameters(flags))
    arm = arm.with_only(arm.chain, settings)
    inputs = arm_files(settings, flags.params_file)
    table, picture = checked_outputs(flags.table, flags.picture, "reach", inputs)
    options = settings.pose_options(PoseOptions(position_only=orientation is None))
    if options.position_only or options.position_priority:  # then the position alone decides
        orientation = None

    with compiling_notice():
        grid = _grid(arm, box, step)
        solver = _solver(arm, settings)
    chunk = _CELLS_PER_UPDATE_WITH_SCENE if arm.scene else _CELLS_PER_UPDATE
    reachable = _survey(solver, grid, orientation, options.tolerance, chunk)

    title = _title(arm, orientation)
    save(table, partial(_write_table, grid=grid, reachable=reachable))
    if picture:
        from ik_node.cli.commands.reach_picture import draw

        save(picture, partial(draw, grid=grid, reachable=reachable, title=printable(title)))
    record = _record(grid, reachable, table, picture)
    if flags.json:
        print(json.dumps(record))
    else:
        _print_summary(title, record)
    return 0 if reachable.any() else 1


def _grid(arm: Arm, box: list[float], step: float | None) -> Grid:
    default_steps = _DEFAULT_STEPS_WITH_SCENE if arm.scene else _DEFAULT_STEPS
    if box:
        return Grid.in_box(np.reshape(box, (2, 3)), step, default_steps)
    return Grid.around(arm.chain, step, default_steps)


def _solver(arm: Arm, settings: NodeSettings) -> Solver:
    solver = Solver(
        arm.chain,
        position_tolerance=settings.position_tolerance,
        orientation_tolerance=settings.orientation_tolerance,
        timeout=settings.timeout or _TIMEOUT,
        scene=arm.scene,
    )
    solver.reachable([])  # compile its kernel before the progress bar starts
    return solver


def _survey(
    solver: Solver,
    grid: Grid,
    orientation: Array | None,
    tolerance: tuple[float, ...] | None,
    chunk: int,
) -> ReachMap:
    """Try every cell. `orientation` is a 4×4 pose, or None if any orientation will do."""
    reachable = np.empty(grid.size, np.bool_)
    pose = np.eye(4) if orientation is None else orientation
    with tqdm(total=grid.size, unit=" cells", disable=None, leave=False) as progress:
        for first in range(0, grid.size, chunk):
            points = grid.points(first, chunk)
            targets = np.tile(pose, (len(points), 1, 1))
            targets[:, :3, 3] = points
            reachable[first : first + chunk] = solver.reachable(
                targets, position_only=orientation is None, tolerance=tolerance
            )
            progress.update(len(points))
    return reachable.reshape(grid.shape)


def _write_table(path: Path, grid: Grid, reachable: ReachMap) -> None:
    labels = [[np.format_float_positional(value, trim="0") for value in axis] for axis in grid.axes]
    cells = zip(itertools.product(*labels), reachable.ravel().tolist(), strict=True)
    with path.open("w") as file:
        file.write("x,y,z,reachable\n")
        file.writelines(f"{x},{y},{z},{found:d}\n" for (x, y, z), found in cells)


def _title(arm: Arm, orientation: Array | None) -> str:
    angles = "any orientation"
    if orientation is not None:
        angles = "roll {:g}°, pitch {:g}°, yaw {:g}°".format(*rounded_degrees_of(orientation))
    return f"{title_of(arm)}, {angles}, collisions {'avoided' if arm.scene else 'not checked'}"


def _record(grid: Grid, reachable: ReachMap, table: Path, picture: Path | None) -> dict[str, Any]:
    """The fields of the JSON output."""
    reached = [axis[i] for axis, i in zip(grid.axes, reachable.nonzero(), strict=True)]
    return {
        "box": _bounds(*grid.axes),
        "step": grid.step,
        "cells": grid.size,
        "reachable": len(reached[0]),
        "bounds": _bounds(*reached) if reachable.any() else None,
        "table": str(table),
        "picture": str(picture) if picture else None,
    }


def _bounds(*coordinates: Array) -> list[float]:
    """The lowest corner and then the highest, as --box takes them."""
    return [float(end(values)) for end in (np.min, np.max) for values in coordinates]


def _print_summary(title: str, record: dict[str, Any]) -> None:
    print_line(title)
    print_line(
        f"{record['reachable']:,} of {record['cells']:,} cells are reachable, "
        f"at a step of {record['step']:g} m"
    )
    boxes = {"the box": record["box"], "reachable": record["bounds"]}
    rows = [
        [name, *(fixed(box[axis::3], 3, " to ") for axis in range(3))]
        for name, box in boxes.items()
        if box
    ]
    print_table([["", "x (m)", "y (m)", "z (m)"], *rows], "<>>>")
    print_line(f"wrote {' and '.join(filter(None, [record['table'], record['picture']]))}")
