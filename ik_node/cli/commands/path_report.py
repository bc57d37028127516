"""What `ik path` reports of a timed path: its table, its summary and its JSON."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ik_node.caching import cached_property
from ik_node.cli.arm import unit_of
from ik_node.cli.output import cell_text, fixed, print_line, print_table, with_flags
from ik_node.cli.tables.path_table import PathRow
from ik_node.config.arm import Arm
from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.planning.waypoint import Waypoint
from ik_node.planning.waypoint_path import WaypointPath
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.path_timing import TimedPath

MAX_ROWS = 1_000_000  # as many as a spreadsheet opens

_SAMPLES = 4000  # for the picture and the summary, beside the trajectory's own points
_ROWS_PER_BATCH = 10_000


@dataclass(frozen=True, eq=False)
class Samples:
    times: Array
    states: tuple[Array, Array, Array]  # positions, velocities and accelerations, each N×n
    tool_speed: Array  # m/s
    waypoints: NDArray[np.intp]  # the index of the one that the tool is heading for or rests at


@dataclass(frozen=True, eq=False)
class PathReport:
    """A path and its timing. If the path failed, `timed` is the part before the failure."""

    arm: Arm
    limits: Limits  # of the controlled joints, with `velocity_scale`
    rows: Sequence[PathRow]
    waypoints: Sequence[Waypoint]
    planned: WaypointPath
    timed: TimedPath

    @property
    def message(self) -> str:
        if self.planned.success:
            return self.timed.message
        return with_flags(self.planned.message, self.planned.cause)

    @cached_property
    def samples(self) -> Samples:
        timed = self.timed
        failed = self.planned.failed_waypoint
        end = timed.duration if failed is None else timed.waypoint_times[failed]  # before its dwell
        return self._sample(
            np.union1d(timed.times[timed.times < end], np.linspace(0, end, _SAMPLES))
        )

    def table_times(self, period: float | None) -> Array:
        """Return the times of the rows. With a period, the last is at or just after the end."""
        if period is None:
            return self.timed.times
        count = math.ceil(self.timed.duration / period) + 1
        if count > MAX_ROWS:
            raise RequestError(f"--period gives {count:,} rows, past the limit of {MAX_ROWS:,}")
        return period * np.arange(count, dtype=float)

    def write_table(self, path: Path, times: Array) -> None:
        names = [cell_text(row.name) for row in self.rows]
        joints = [
            cell_text(name + suffix)
            for suffix in ("", "_velocity", "_acceleration")
            for name in self.arm.controlled.joint_names
        ]
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["time", *joints, "tool_speed", "name"])
            for first in range(0, len(times), _ROWS_PER_BATCH):
                part = self._sample(times[first : first + _ROWS_PER_BATCH])
                numbers = np.column_stack([part.times, *part.states, part.tool_speed])
                for row, index in zip(numbers.tolist(), part.waypoints, strict=True):
                    writer.writerow([*fixed(row, 9).split(), names[index]])

    def record(self) -> dict[str, Any]:
        """Return the fields of the JSON output."""
        planned = self.planned
        failed = planned.failed_waypoint
        start = dict(zip(self.arm.controlled.joint_names, planned.q[0].tolist(), strict=True))
        row = None if failed is None else self.rows[failed]
        return {
            "success": planned.success,
            "status": planned.status.name,
            "message": self.message,
            "fraction": planned.fraction,
            "failed_row": row and {"name": row.name, "line": row.line},
            "start": start if failed != 0 else None,
            "duration": float(self.timed.duration) if planned.success else None,
            "waypoint_times": self.timed.waypoint_times.tolist() if planned.success else None,
        }

    def print_summary(self) -> None:
        if len(self.planned.q) > 1:
            self._print_joints()
        if not self.planned.success:
            return
        count = len(self.rows)
        noun = "waypoint" if count == 1 else "waypoints"
        fastest = self.samples.tool_speed.max()
        print_line(
            f"{count:,} {noun} in {self.timed.duration:.2f} s, "
            f"with the tool at up to {fastest:.3f} m/s"
        )
        if self.timed.binding_limit:
            print_line(str(self.timed.binding_limit))
        if self.timed.remarks:
            print_line(self.message)

    def _print_joints(self) -> None:
        q, v, a = self.samples.states
        speed = np.abs(v).max(axis=0) / self.limits.velocity
        acceleration = np.abs(a).max(axis=0) / self.limits.plan_acceleration
        rows = [["joint", "start", "lowest", "highest", "", "velocity", "acceleration"]]
        for j, joint in enumerate(self.arm.controlled_joints):
            values = fixed([q[0, j], q[:, j].min(), q[:, j].max()], 3).split()
            shares = (f"{share[j]:.0%} of limit" for share in (speed, acceleration))
            rows.append([joint.name, *values, unit_of(joint), *shares])
        print_table(rows, "<>>><>>")

    def _sample(self, times: Array) -> Samples:
        q, v, a = self.timed.sample(np.minimum(times, self.timed.duration))
        columns = self.arm.columns_of(self.arm.chain)
        velocity = self.arm.chain.jacobian(q[:, columns])[:, :3] @ v[:, columns, None]
        leaving = self.timed.waypoint_times + [waypoint.dwell for waypoint in self.waypoints]
        heading = np.minimum(leaving.searchsorted(times), len(leaving) - 1)
        return Samples(
            times=times,
            states=(q, v, a),
            tool_speed=np.linalg.norm(velocity, axis=(1, 2)),
            waypoints=heading,
        )
