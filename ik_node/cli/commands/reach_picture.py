"""For `ik reach`: a picture of slices through the map. Only this module needs matplotlib."""

import math
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ik_node.cli.commands.reach_grid import Grid

_MAX_SLICES = 12
_COLUMNS = 4
_REACHED = "#2a7ab0"
_MISSED = "#ececec"
_WIDTH = 12.0  # inches, of a full row of slices
_LEGEND = 0.3  # inches, of height


def draw(path: Path, grid: Grid, reachable: NDArray[np.bool_], title: str) -> None:
    """Save the picture. The slices are normal to z, or to an axis that has only one layer."""
    across = next((axis for axis in (2, 1, 0) if grid.shape[axis] == 1), 2)
    u, v = (axis for axis in range(3) if axis != across)
    layers = np.moveaxis(reachable, across, 0)
    shown = _spread(np.flatnonzero(layers.any(axis=(1, 2))).tolist() or [len(layers) // 2])
    left, right, bottom, top = (
        grid.axes[axis][end] + side * grid.step
        for axis in (u, v)
        for end, side in ((0, -0.5), (-1, 0.5))
    )

    columns = min(len(shown), _COLUMNS)
    rows = math.ceil(len(shown) / columns)
    width = _WIDTH / max(columns, 2)
    height = width * min(max((top - bottom) / (right - left), 0.4), 1.5)
    figure = Figure((width * columns, height * rows + 1), dpi=120)
    colours = ListedColormap([_MISSED, _REACHED])
    origin = Line2D([], [], color="black", marker="+", linestyle="", label="the base link's origin")
    for index, layer in enumerate(shown):
        plot = figure.add_subplot(rows, columns, index + 1)
        extent = (left, right, bottom, top)
        plot.imshow(layers[layer].T, colours, vmin=0, vmax=1, origin="lower", extent=extent)
        plot.plot(0, 0, "k+", scalex=False, scaley=False)
        plot.set_title(f"{'xyz'[across]} = {grid.axes[across][layer]:g} m", fontsize="medium")
        plot.set_xlabel(f"{'xyz'[u]} (m)" if index + columns >= len(shown) else "")
        plot.set_ylabel(f"{'xyz'[v]} (m)" if index % columns == 0 else "")
    keys = [
        Patch(color=_REACHED, label="reachable"),
        Patch(color=_MISSED, label="not reachable"),
        origin,
    ]
    figure.legend(handles=keys, loc="lower center", ncol=3, frameon=False)
    figure.suptitle(title.replace("$", r"\$"), wrap=True)  # a dollar would begin a formula
    figure.tight_layout(rect=(0, _LEGEND / figure.get_figheight(), 1, 1))
    figure.savefig(path)


def _spread(layers: list[int]) -> list[int]:
    """The layers to show. If there are too many, take evenly spaced ones around the middle."""
    stride = math.ceil(len(layers) / _MAX_SLICES)
    return layers[(len(layers) - 1) % stride // 2 :: stride]
