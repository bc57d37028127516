"""The masses of a robot's links, from their <inertial> elements."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from ik_node.model.causes import about_body
from ik_node.model.poses import Array
from ik_node.model.urdf import numbers, origin_pose


@dataclass(frozen=True, eq=False)
class Inertia:
    """How a link's mass is distributed. Positions and axes are those of the link."""

    mass: float  # kg, above 0
    center: Array  # the centre of mass
    tensor: Array  # 3×3, in kg·m², about the centre of mass


def read_inertias(robot: Element) -> dict[str, Inertia]:
    """The inertia of each link that has a mass. Raises DescriptionError for a bad number."""
    inertias = {}
    for link in robot.findall("link"):
        name = link.attrib["name"]
        owner = f"link {name!r}"
        with about_body(name):
            (mass,) = numbers(link.find("inertial/mass"), "value", "0", owner)
            if mass <= 0:
                continue
            xx, xy, xz, yy, yz, zz = (
                numbers(link.find("inertial/inertia"), entry, "0", owner)[0]
                for entry in ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
            )
            T_link_inertial = origin_pose(link.find("inertial/origin"), owner)
        R = T_link_inertial[:3, :3]
        tensor = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
        inertias[name] = Inertia(mass, center=T_link_inertial[:3, 3], tensor=R @ tensor @ R.T)
    return inertias
