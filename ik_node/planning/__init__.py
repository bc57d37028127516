"""Paths, without time: direct joint moves, lines, arcs, blends and detours around obstacles.

`path_planner.PathPlanner` is the entry: legs go in, and a path comes out. The public `Planner`
is imported on first use, since the client imports `waypoint` and must load no numba.
"""

from typing import TYPE_CHECKING

from ik_node.planning.path import Path

__all__ = ["Path", "Planner"]

if TYPE_CHECKING:
    from ik_node.planning.planner import Planner
else:

    def __getattr__(name: str) -> object:
        if name != "Planner":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from ik_node.planning.planner import Planner

        return Planner
