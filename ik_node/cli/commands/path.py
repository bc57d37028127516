"""`ik path`: check a path through a table's poses, and time it as the node would."""

import argparse
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from ik_node.cli.arm import parse_joints, title_of
from ik_node.cli.commands.path_report import PathReport
from ik_node.cli.commands.solve import compiling_notice
from ik_node.cli.files import arm_files, checked_outputs
from ik_node.cli.output import print_line, printable, warn
from ik_node.cli.tables.path_table import naming_row, read_path_table, waypoints_of
from ik_node.cli.tables.quantities import (
    ANGULAR_SPEED,
    LENGTH,
    SPEED,
    TIME,
    Kind,
    parse_quantity,
    parse_slack,
)
from ik_node.config.arm import Arm
from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.errors import RequestError, listing
from ik_node.model.poses import Array
from ik_node.planning.joint_limits import checked_positions
from ik_node.planning.path_planner import PathPlanner
from ik_node.planning.tracing import PathFailure, Traced
from ik_node.planning.waypoint import ARC, JOINT, Waypoint, WaypointError, checked_legs
from ik_node.planning.waypoint_path import WaypointPath, checked_path_tolerance
from ik_node.refusal import Refusal
from ik_node.saving import save
from ik_node.solver.problem import mid_range
from ik_node.trajectory.path_timing import PathTiming

_SHORTEST_PERIOD = 1e-4  # s


@dataclass(frozen=True)
class PathOptions:
    csv: Path
    start: Sequence[str] | None
    pace: dict[str, float]  # fields of `Waypoint`, for the rows that give none
    tolerance: list[float] | None  # of each pose
    path_tolerance: float
    period: float | None  # s between the table's rows; None gives the trajectory's own points
    table: str | None  # as named by the flags
    picture: str | None
    parameter_file: str | None
    as_json: bool

    @classmethod
    def of(cls, flags: argparse.Namespace) -> "PathOptions":
        def number(name: str, kind: Kind, least: float = 0.0) -> float:
            text, flag = getattr(flags, name), f"--{name.replace('_', '-')}"
            if (value := parse_quantity(text, kind, flag)) < least:
                raise RequestError(f"{flag} must be {least:g} or more, not {text!r}")
            return value

        kinds = {"speed": SPEED, "angular_speed": ANGULAR_SPEED, "blend_radius": LENGTH}
        return cls(
            Path(flags.csv),
            flags.start,
            {name: number(name, kind) for name, kind in kinds.items()},
            parse_slack(flags.tolerance, "--tolerance") if flags.tolerance else None,
            checked_path_tolerance(number("path_tolerance", LENGTH)),
            None if flags.period is None else number("period", TIME, _SHORTEST_PERIOD),
            flags.table,
            flags.picture,
            flags.params_file,
            flags.json,
        )


def path(arm: Arm, settings: NodeSettings, options: PathOptions) -> int:
    inputs = arm_files(settings, options.parameter_file) | {"the pose table": options.csv}
    output, picture = checked_outputs(options.table, options.picture, "trajectory", inputs)
    start = _checked_start(arm, options.start) if options.start else None
    table = read_path_table(options.csv, settings.position_only)
    if table.ignored:
        warn(f"{options.csv.name}: ignoring {listing(table.ignored)}")
    waypoints = waypoints_of(table.rows, tolerance=options.tolerance, **options.pace)
    limits = arm.limits.scaled(settings.velocity_scale)[: arm.n]
    try:
        with compiling_notice():
            planned = _plan(arm, settings, start, waypoints, options.path_tolerance)
        timed = PathTiming(limits, arm.chains, settings.max_tool_speed).timed(planned)
    except (RequestError, Refusal) as error:
        raise RequestError(naming_row(str(error), table.rows)) from None
    report = PathReport(arm, limits, table.rows, waypoints, planned, timed)

    title = f"{title_of(arm)}, collisions {'avoided' if arm.scene else 'not checked'}"
    written = {"table": output if planned.success else None, "picture": None}
    if planned.success:
        times = report.table_times(options.period)
        save(output, partial(report.write_table, times=times))
    if picture and len(planned.q) > 1:
        from ik_node.cli.commands.path_picture import draw

        save(picture, partial(draw, report=report, title=printable(title)))
        written["picture"] = picture
    names = {what: str(file) if file else None for what, file in written.items()}
    if options.as_json:
        print(json.dumps(report.record() | names))
    else:
        print_line(title)
        report.print_summary()
        print_line(f"wrote {' and '.join(filter(None, names.values())) or 'nothing'}")
    if not planned.success:
        warn(f"{planned.status.name}: {report.message}")
    return 0 if planned.success else 1


def _checked_start(arm: Arm, texts: Sequence[str]) -> Array:
    start = parse_joints(arm, texts, "--start")
    named = dict(zip(arm.joint_names, start, strict=False))
    try:
        return np.array(list(checked_positions(named, arm.joints, "joint").values()))
    except Refusal as refusal:
        raise RequestError(f"--start: {refusal}") from None


def _plan(
    arm: Arm,
    settings: NodeSettings,
    start: Array | None,
    waypoints: list[Waypoint],
    path_tolerance: float,
) -> WaypointPath:
    chain, names, own = arm.chain, arm.controlled.joint_names, arm.columns_of(arm.chain)
    tolerance_for = cache(
        lambda six: settings.pose_tolerance(settings.pose_options(PoseOptions(tolerance=six)))
    )
    legs = checked_legs(waypoints, names, tolerance_for)
    planner = partial(PathPlanner, chain, arm.joints[: arm.n], arm.scene, path_tolerance)
    if start is None:
        if legs[0].kind == ARC:
            raise WaypointError(0, "an arc needs a pose before it, or --start")
        seed = np.array([joint.rest for joint in arm.joints[: arm.n]])
        seed[own] = mid_range(chain)
        try:
            start = planner().first_posture(seed, legs)
        except Refusal as refusal:
            failure = PathFailure(refusal.status, refusal.message, 0)
            return WaypointPath(chain, seed, own, legs, Traced(seed, [], failure))
        there = dict(zip(names, start.tolist(), strict=True))
        legs[0] = replace(legs[0], kind=JOINT, target=there)
    traced = planner(settings.max_joint_travel, timeout=settings.planning_timeout).plan(start, legs)
    return WaypointPath(chain, start, own, legs, traced)
