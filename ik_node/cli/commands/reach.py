"""`ik reach`: where in a box the tool can go."""

import itertools
import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from ik_node import Solver
from ik_node.cli.arm import title_of
from ik_node.cli.commands.reach_grid import Grid
from ik_node.cli.commands.solve import compiling_notice
from ik_node.cli.files import arm_files, checked_outputs
from ik_node.cli.output import fixed, print_line, print_table, printable
from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.model.poses import Array
from ik_node.model.rpy import rounded_degrees_of
from ik_node.saving import save

Map = NDArray[np.bool_]  # in the grid's shape

# Without a scene and with one, whose cells take far longer:
_STEPS = (60, 30)  # at most, along the longest side of a default grid
_CHUNK = (16_384, 128)  # cells between reports of progress
_TIMEOUT = 0.005  # s, for a cell whose first solution collides


@dataclass(frozen=True)
class ReachOptions:
    orientation: Array | None  # a 4×4 pose; None is any
    box: Array | None  # two opposite corners, 2×3
    step: float | None
    table: str | None  # as named by the flags
    picture: str | None
    parameter_file: str | None
    as_json: bool


def reach(arm: Arm, settings: NodeSettings, options: ReachOptions) -> int:
    inputs = arm_files(settings, options.parameter_file)
    table, picture = checked_outputs(options.table, options.picture, "reach", inputs)
    scene = arm.scene
    with compiling_notice():
        if options.box is None:
            grid = Grid.around(arm.chain, options.step, _STEPS[bool(scene)])
        else:
            grid = Grid.in_box(options.box, options.step, _STEPS[bool(scene)])
        solver = Solver(
            arm.chain,
            position_tolerance=settings.position_tolerance,
            orientation_tolerance=settings.orientation_tolerance,
            timeout=settings.timeout or _TIMEOUT,
            scene=scene,
        )
        solver.reachable([])  # which loads its kernel
    only, priority, tolerance = settings.pose_options(PoseOptions(options.orientation is None))
    orientation = None if only or priority else options.orientation  # the position alone decides
    reachable = _survey(solver, grid, orientation, tolerance, _CHUNK[bool(scene)])

    title = _title(arm, orientation, bool(scene))
    save(table, partial(_write_table, grid=grid, reachable=reachable))
    if picture:
        from ik_node.cli.commands.reach_picture import draw

        save(picture, partial(draw, grid=grid, reachable=reachable, title=printable(title)))
    record = _record(grid, reachable, table, picture)
    if options.as_json:
        print(json.dumps(record))
    else:
        _print_summary(title, record)
    return 0 if reachable.any() else 1


def _survey(
    solver: Solver,
    grid: Grid,
    orientation: Array | None,
    tolerance: tuple[float, ...] | None,
    chunk: int,
) -> Map:
    reachable, pose = (
        np.empty(grid.size, np.bool_),
        np.eye(4) if orientation is None else orientation,
    )
    with tqdm(total=grid.size, unit=" cells", disable=None, leave=False) as progress:
        for first in range(0, grid.size, chunk):
            points = grid.points(first, chunk)
            targets = np.tile(pose, (len(points), 1, 1))
            targets[:, :3, 3] = points
            found = solver.reachable(
                targets, position_only=orientation is None, tolerance=tolerance
            )
            reachable[first : first + chunk] = found
            progress.update(len(points))
    return reachable.reshape(grid.shape)


def _write_table(path: Path, grid: Grid, reachable: Map) -> None:
    labels = [[np.format_float_positional(v, trim="0") for v in axis] for axis in grid.axes]
    cells = zip(itertools.product(*labels), reachable.ravel().tolist(), strict=True)
    with path.open("w") as file:
        file.write("x,y,z,reachable\n")
        file.writelines(f"{x},{y},{z},{found:d}\n" for (x, y, z), found in cells)


def _title(arm: Arm, orientation: Array | None, with_scene: bool) -> str:
    turned = "any orientation"
    if orientation is not None:
        degrees = rounded_degrees_of(orientation)
        turned = "roll {:g}°, pitch {:g}°, yaw {:g}°".format(*degrees)
    return f"{title_of(arm)}, {turned}, collisions {'avoided' if with_scene else 'not checked'}"


def _record(grid: Grid, reachable: Map, table: Path, picture: Path | None) -> dict[str, Any]:
    reached = [axis[i] for axis, i in zip(grid.axes, reachable.nonzero(), strict=True)]
    return {
        "box": _bounds(*grid.axes),
        "step": grid.step,
        "cells": grid.size,
        "reachable": len(reached[0]),
        "bounds": _bounds(*reached) if reachable.any() else None,
        "table": str(table),
        "picture": picture and str(picture),
    }


def _bounds(*coordinates: Array) -> list[float]:
    """As --box takes them."""
    return [float(end(values)) for end in (np.min, np.max) for values in coordinates]


def _print_summary(title: str, record: dict[str, Any]) -> None:
    print_line(title)
    count, cells = record["reachable"], record["cells"]
    print_line(f"{count:,} of {cells:,} cells are reachable, at a step of {record['step']:g} m")
    boxes = {"the box": record["box"], "reachable": record["bounds"]}
    rows = [
        [name, *(fixed(box[axis::3], 3, " to ") for axis in range(3))]
        for name, box in boxes.items()
        if box
    ]
    print_table([["", "x (m)", "y (m)", "z (m)"], *rows], "<>>>")
    print_line(f"wrote {' and '.join(filter(None, [record['table'], record['picture']]))}")
