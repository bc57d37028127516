"""Paths, without time: the direct way in joint space, lines, arcs, blends and detours.

`Planner` loads on first use, since the rest does not need OMPL.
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
