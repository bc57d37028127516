"""`ik path`: check a path through a table's poses, and time it as the node would."""

import argparse
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from ik_node.cli import shared_flags
from ik_node.cli.arm import parse_joints, title_of
from ik_node.cli.commands.path_report import PathReport
from ik_node.cli.files import arm_files, checked_outputs
from ik_node.cli.output import compiling_notice, print_line, printable, warn
from ik_node.cli.tables.path_table import PathRow, read_path_table, waypoints_of
from ik_node.cli.tables.quantities import (
    ANGULAR_SPEED,
    LENGTH,
    RATIO,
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
from ik_node.planning.other_tips import plan_holding
from ik_node.planning.path_planner import PathPlanner, checked_path_tolerance
from ik_node.planning.unblended import with_unblended
from ik_node.planning.waypoint import ARC, WaypointError, checked_legs
from ik_node.refusal import Refusal
from ik_node.saving import save
from ik_node.trajectory.path_timing import PathTiming

_SHORTEST_PERIOD = 1e-4  # s


@dataclass(frozen=True)
class PathOptions:
    csv: Path
    start: Sequence[str] | None
    row_defaults: dict[str, float]  # fields of `Waypoint`, for the rows that do not give them
    tolerance: list[float] | None  # of each pose
    path_tolerance: float
    period: float | None  # s between the table's rows; None gives the trajectory's own points
    table: str | None  # the name of the file to write, as the flag gives it
    picture: str | None  # likewise
    parameter_file: str | None
    as_json: bool

    @classmethod
    def of(cls, flags: argparse.Namespace) -> "PathOptions":
        def number(name: str, kind: Kind, least: float = 0.0) -> float:
            text = getattr(flags, name)
            flag = f"--{name.replace('_', '-')}"
            value = parse_quantity(text, kind, flag)
            if value < least:
                raise RequestError(f"{flag} must be {least:g} or more, not {text!r}")
            return value

        kinds = {"speed": SPEED, "angular_speed": ANGULAR_SPEED, "blend_radius": LENGTH}
        return cls(
            csv=Path(flags.csv),
            start=flags.start,
            row_defaults={name: number(name, kind) for name, kind in kinds.items()},
            tolerance=parse_slack(flags.tolerance, "--tolerance") if flags.tolerance else None,
            path_tolerance=checked_path_tolerance(number("path_tolerance", LENGTH)),
            period=None if flags.period is None else number("period", TIME, _SHORTEST_PERIOD),
            table=flags.table,
            picture=flags.picture,
            parameter_file=flags.params_file,
            as_json=flags.json,
        )


def add_flags(parser: argparse.ArgumentParser) -> None:
    shared_flags.add_arm(parser)
    shared_flags.add_tool(parser)
    add = parser.add_argument
    axes = ("X", "Y", "Z", "RX", "RY", "RZ")
    add("--csv", metavar="FILE", required=True, help="columns x, y, z and an orientation")
    add("--start", nargs="+", metavar="Q", help="joint values (default: start at the first pose)")
    add("--speed", default="0", help="of the tool, such as 50mm/s (default: as fast as allowed)")
    add("--angular-speed", metavar="SPEED", default="0", help="of the tool, such as 30deg/s")
    add("--blend-radius", metavar="LENGTH", default="0", help="round the corners by this much")
    add("--path-tolerance", metavar="LENGTH", default="0.1mm", help="(default: 0.1mm)")
    add("--tolerance", nargs=6, metavar=axes, help="in the tool's axes; inf frees an axis")
    shared_flags.add_position_options(parser)
    add("--velocity-scale", metavar="FRACTION", help="of the velocity limits (default: 0.3)")
    add("--period", metavar="TIME", help="between the table's rows (default: the node's points)")
    shared_flags.add_limits(parser)
    shared_flags.add_parameter_file(parser)
    shared_flags.add_collisions(parser)
    shared_flags.add_outputs(parser, "trajectory")


def run(flags: argparse.Namespace) -> int:
    parameters = shared_flags.node_parameters(
        flags, position_only=flags.position_only, position_priority=flags.position_priority
    )
    if flags.velocity_scale is not None:
        scale = parse_quantity(flags.velocity_scale, RATIO, "--velocity-scale")
        parameters["velocity_scale"] = scale
    options = PathOptions.of(flags)
    arm, settings = shared_flags.arm_with_scene(flags, parameters, moves_base=True)
    inputs = arm_files(settings, options.parameter_file) | {"the pose table": options.csv}
    output, picture = checked_outputs(options.table, options.picture, "trajectory", inputs)
    start = _checked_start(arm, options.start) if options.start else None
    table = read_path_table(options.csv, settings.position_only)
    if table.ignored:
        warn(f"{options.csv.name}: ignoring {listing(table.ignored)}")
    try:
        report = _plan_and_time(arm, settings, options, start, table.rows)
    except WaypointError as error:
        raise RequestError(f"{table.rows[error.waypoint].label}: {error.reason}") from None
    except Refusal as refusal:
        raise RequestError(refusal.message) from None
    planned = report.planned

    title = f"{title_of(arm)}, collisions {'avoided' if arm.scene else 'not checked'}"
    written: dict[str, str | None] = {"table": None, "picture": None}
    if planned.success:
        times = report.table_times(options.period)
        save(output, partial(report.write_table, times=times))
        written["table"] = str(output)
    if picture and len(planned.q) > 1:
        from ik_node.cli.commands.path_picture import draw

        save(picture, partial(draw, report=report, title=printable(title)))
        written["picture"] = str(picture)
    if options.as_json:
        print(json.dumps(report.record() | written))
    else:
        print_line(title)
        report.print_summary()
        print_line(f"wrote {' and '.join(filter(None, written.values())) or 'nothing'}")
    if not planned.success:
        warn(f"{planned.status.name}: {report.message}")
    return 0 if planned.success else 1


def _checked_start(arm: Arm, texts: Sequence[str]) -> Array:
    start = parse_joints(arm, texts, "--start")
    named = dict(zip(arm.controlled.joint_names, start, strict=True))
    try:
        return np.array(list(checked_positions(named, arm.joints, "joint").values()))
    except Refusal as refusal:
        raise RequestError(f"--start: {refusal}") from None


def _plan_and_time(
    arm: Arm,
    settings: NodeSettings,
    options: PathOptions,
    start: Array | None,
    rows: Sequence[PathRow],
) -> PathReport:
    waypoints = waypoints_of(rows, tolerance=options.tolerance, **options.row_defaults)
    tolerance_for = cache(
        lambda own: settings.pose_tolerance(settings.pose_options(PoseOptions(tolerance=own)))
    )
    legs = checked_legs(waypoints, arm.controlled.joint_names, tolerance_for)
    legs = [replace(leg, name=row.label) for leg, row in zip(legs, rows, strict=True)]
    if start is None and legs[0].kind == ARC:
        raise WaypointError(0, "an arc needs a pose before it, or --start")
    planner = PathPlanner(
        chain=arm.chain,
        joints=arm.controlled_joints,
        scene=arm.scene,
        tolerance=options.path_tolerance,
        max_travel=settings.max_joint_travel,
        timeout=settings.planning_timeout,
    )
    limits = arm.limits.scaled(settings.velocity_scale)[: arm.n]
    timing = PathTiming(limits=limits, capped=arm.chains, max_tool_speed=settings.max_tool_speed)
    timing.check_before_planning(planner, legs)
    with compiling_notice():
        if start is None:
            planned = with_unblended(planner.plan(None, legs), planner.plan)
        else:
            planned = plan_holding(planner, arm.tree, arm.chains, start, legs)
    return PathReport(
        arm=arm,
        limits=limits,
        rows=rows,
        waypoints=waypoints,
        planned=planned,
        timed=timing.timed(planned),
    )
