"""Arms simple enough for school geometry: in the xy plane, from link `l0` to link `tip`."""

import math

import numpy as np

from ik_node import Robot


def planar_chain(lengths, limits=None):
    """Joints j0, j1, … about z, each followed by a link along x."""
    limits = limits or [(-math.pi, math.pi)] * len(lengths)
    links = [f"l{i}" for i in range(len(lengths) + 1)] + ["tip"]
    parts = [f'<link name="{link}"/>' for link in links]
    for i, (offset, bounds) in enumerate(zip([0, *lengths], [*limits, None], strict=True)):
        limit = '<limit lower="{}" upper="{}" effort="1" velocity="1"/>'.format(*bounds or (0, 0))
        parts.append(
            f'<joint name="j{i}" type="{"revolute" if bounds else "fixed"}">'
            f'<parent link="{links[i]}"/><child link="{links[i + 1]}"/>'
            f'<origin xyz="{offset} 0 0"/><axis xyz="0 0 1"/>{limit}</joint>'
        )
    return Robot.from_urdf(f'<robot name="planar">{"".join(parts)}</robot>').chain("l0", "tip")


def planar_pose(x, y, angle=0.0):
    c = math.cos(angle)
    s = math.sin(angle)
    return np.array([[c, -s, 0, x], [s, c, 0, y], [0, 0, 1, 0], [0, 0, 0, 1.0]])
