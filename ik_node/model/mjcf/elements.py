"""Writing the elements of a URDF, without losing a digit."""

from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike

from ik_node.model.poses import Array, pose_from_quaternion
from ik_node.model.rpy import rpy_of


def add_element(parent: Element, tag: str, **attributes: ArrayLike) -> Element:
    """Add a child. An attribute is a text, a number or several numbers."""
    texts = {
        name: value if isinstance(value, str) else " ".join(map(repr, np.ravel(value).tolist()))
        for name, value in attributes.items()
    }
    return SubElement(parent, tag, texts)


def add_origin(parent: Element, T: Array) -> None:
    add_element(parent, "origin", xyz=T[:3, 3], rpy=rpy_of(T))


def mujoco_pose(position: ArrayLike, wxyz: ArrayLike = (1, 0, 0, 0)) -> Array:
    """The 4×4 pose for a position and a quaternion in MuJoCo's order."""
    return pose_from_quaternion(position, np.roll(wxyz, -1).tolist())
