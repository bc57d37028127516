"""A path's tool speed, and each joint against its limits, as a picture. It needs matplotlib."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ik_node.cli.arm import unit_of
from ik_node.cli.commands.path_report import PathReport
from ik_node.cli.output import printable
from ik_node.planning.waypoint import ARC, LINE

_CURVE = "#2a7ab0"
_LIMIT = "#d6403a"
_FAINT = "#d5d5d5"
_WIDTH = 12.0  # inches
_SPEED_HEIGHT = 3.2  # inches
_JOINT_HEIGHT = 1.15  # inches
_HEADINGS = ("position", "velocity (per s)", "acceleration (per s²)")
_MAX_LABELS = 30  # waypoints; more would hide the curves


def draw(path: Path, report: PathReport, title: str) -> None:
    """Save the picture to `path`. A path that failed is drawn as far as it goes."""
    n = report.arm.n
    figure = Figure((_WIDTH, _SPEED_HEIGHT + n * _JOINT_HEIGHT), dpi=110)
    grid = figure.add_gridspec(
        2,
        height_ratios=[_SPEED_HEIGHT - 1, n * _JOINT_HEIGHT],
        left=0.085,
        right=0.945,
        top=1 - 1.25 / figure.get_figheight(),
        bottom=0.55 / figure.get_figheight(),
        hspace=1.5 / figure.get_figheight(),
    )
    _draw_speed(figure.add_subplot(grid[0]), report)
    plots = grid[1].subgridspec(n, 3, hspace=0.15, wspace=0.14).subplots(squeeze=False)
    for j in range(n):
        _draw_joint(list(plots[j]), report, j)
    for plot, heading in zip(plots[0], _HEADINGS, strict=True):
        plot.set_title(heading, size=10)
    for plot in plots[-1]:
        plot.set_xlabel("time (s)")
        plot.tick_params(labelbottom=True)
    if report.timed.remarks or not report.planned.success:
        title += f"\n{printable(report.message)[:240]}"
    colour = "black" if report.planned.success else _LIMIT
    figure.suptitle(_literal(title), y=0.992, wrap=True, size=11, color=colour)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(path)


def _draw_speed(plot: Axes, report: PathReport) -> None:
    samples = report.samples
    asked = [w.speed if w.speed and w.kind in (LINE, ARC) else np.nan for w in report.waypoints]
    plot.plot(samples.times, samples.tool_speed, color=_CURVE, label="planned")
    steps = np.array(asked)[samples.waypoints]
    if np.isfinite(steps).any():
        plot.plot(samples.times, steps, "k:", linewidth=1.2, label="asked")
    plot.plot([], [], "--", color=_LIMIT, linewidth=1, label="a joint's limit")
    plot.legend(loc="upper right", ncol=3, fontsize="small", frameon=False)
    plot.set(xlim=(0, samples.times[-1]), ylim=(0, 1.2 * plot.get_ylim()[1]))
    plot.set_ylabel("tool speed (m/s)")
    passed = report.timed.waypoint_times[: report.planned.failed_waypoint]
    if len(passed) <= _MAX_LABELS:
        names = [_literal(printable(row.name)[:14]) for row in report.rows[: len(passed)]]
        plot.secondary_xaxis("top").set_xticks(passed, names, size=8, rotation=30, ha="left")
        for time in passed:
            plot.axvline(time, color=_FAINT, linewidth=0.8, zorder=0)


def _draw_joint(plots: list[Axes], report: PathReport, j: int) -> None:
    joint = report.arm.joints[j]
    limits = report.limits[[j]]
    samples = report.samples
    bounds = (
        (limits.lower, limits.upper),
        (-limits.velocity, limits.velocity),
        (-limits.acceleration, limits.acceleration),
    )
    for plot, values, both in zip(plots, samples.states, bounds, strict=True):
        plot.plot(samples.times, values[:, j], color=_CURVE, linewidth=1.2)
        for bound in filter(np.isfinite, np.ravel(both)):
            plot.axhline(bound, color=_LIMIT, linestyle="--", linewidth=1)
        plot.margins(y=0.1)
        plot.set_xlim(0, samples.times[-1])
        plot.tick_params(labelbottom=False, labelsize=8)
    name = printable(joint.name)
    name = name if len(name) <= 20 else f"…{name[-19:]}"
    plots[0].set_ylabel(f"{_literal(name)}\n({unit_of(joint)})", size=8)


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # a dollar would begin a formula
