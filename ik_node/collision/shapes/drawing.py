"""How a shape is shown in RViz and in the browser view."""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from ik_node.model.poses import Array


class Figure(Enum):
    """The things that a viewer can draw, named as the types of visualization_msgs/Marker."""

    CUBE = auto()
    SPHERE = auto()
    CYLINDER = auto()
    MESH_RESOURCE = auto()
    TRIANGLE_LIST = auto()


@dataclass(frozen=True, eq=False)
class Drawing:
    """The content of a marker, without ROS.

    Attributes:
        figure: What to draw. A cube, a sphere or a cylinder measures 1 m along each axis.
        scale: The factors along x, y and z.
        filename: The file of a MESH_RESOURCE.
        vertices: The N×3 points of a TRIANGLE_LIST.
        faces: Its M×3 triangles, as row numbers in `vertices`.
    """

    figure: Figure
    scale: tuple[float, ...] = (1.0, 1.0, 1.0)
    filename: str = ""
    vertices: Array = field(default_factory=lambda: np.empty((0, 3)))
    faces: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 3), np.int64))
