"""Small robots with collision shapes, whose distances can be worked out on paper."""

import itertools

import numpy as np

from ik_node import Robot
from ik_node.collision import Scene

BALL = '<sphere radius="0.01"/>'


def link(name, geometry="", xyz="0 0 0"):
    collision = f'<collision><origin xyz="{xyz}"/><geometry>{geometry}</geometry></collision>'
    return f'<link name="{name}">{collision if geometry else ""}</link>'


def joint(parent, child, kind, axis="0 0 1", xyz="0 0 0", limits=(-4, 4), more=""):
    """A <joint>, named after its child link."""
    return (
        f'<joint name="{child}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{xyz}"/><axis xyz="{axis}"/>{more}'
        f'<limit lower="{limits[0]}" upper="{limits[1]}" effort="1" velocity="1"/></joint>'
    )


def robot_of(*elements):
    return Robot.from_urdf(f'<robot name="shaped">{"".join(elements)}</robot>')


def gantry(geometry=BALL):
    """The scene and chain of a robot whose one shape, on link `z`, is at q = (x, y, z)."""
    robot = robot_of(
        *map(link, ("base", "x", "y")),
        link("z", geometry),
        joint("base", "x", "prismatic", "1 0 0"),
        joint("x", "y", "prismatic", "0 1 0"),
        joint("y", "z", "prismatic", "0 0 1"),
    )
    return Scene(robot), robot.chain()


def lift(geometry=""):
    """A lift along z from −1 to 1 carries two sliders along x, whose limits are the same."""
    return robot_of(
        *map(link, ("base", "lift")),
        *(link(name, geometry) for name in ("left", "right")),
        joint("base", "lift", "prismatic", "0 0 1", limits=(-1, 1)),
        joint("lift", "left", "prismatic", "1 0 0", limits=(-1, 1)),
        joint("lift", "right", "prismatic", "1 0 0", limits=(-1, 1)),
    )


def two_levers(limits=(-4, 4)):
    """Two arms of two 1 m links in the xy plane, from the origin to `a` and `b`."""
    parts = [link("base")]
    for arm in "ab":
        parts += [
            *map(link, (f"{arm}1", f"{arm}2", arm)),
            joint("base", f"{arm}1", "revolute"),
            joint(f"{arm}1", f"{arm}2", "revolute", xyz="1 0 0", limits=limits),
            joint(f"{arm}2", arm, "fixed", xyz="1 0 0"),
        ]
    return robot_of(*parts)


def box_triangles(*boxes):
    """The surfaces of boxes given as (lowest corner, highest corner), m×3×3."""
    faces = ((0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3))
    corners = [np.array(list(itertools.product(*zip(*box, strict=True)))) for box in boxes]
    return np.array([c[[f[0], f[i], f[i + 1]]] for c in corners for f in faces for i in (1, 2)])


def obj_mesh(path, triangles):
    """Write the file, and return the <mesh> that names it."""
    lines = [f"v {x} {y} {z}" for x, y, z in np.reshape(triangles, (-1, 3))]
    lines += [f"f {i} {i + 1} {i + 2}" for i in range(1, 3 * len(triangles), 3)]
    path.write_text("\n".join(lines) + "\n")
    return f'<mesh filename="{path}"/>'


def fork_mesh(folder):
    """Two prongs along z, from |x| = 0.1 to 0.2, with nothing between them."""
    prongs = [((x, -0.1, -0.1), (x + 0.1, 0.1, 0.1)) for x in (-0.2, 0.1)]
    return obj_mesh(folder / "fork.obj", box_triangles(*prongs))


def as_arrays(triangles):
    """The vertices and faces of m×3×3 triangles."""
    vertices = np.reshape(triangles, (-1, 3))
    return vertices, np.arange(len(vertices)).reshape(-1, 3)


def bin_triangles(kind="walls"):
    """A bin with room for |x|, |y| < 0.15 above z = 0, and its rim at z = 0.1.

    It is made of closed `walls` 1 cm thick, or of one open `sheet`.
    """
    if kind == "sheet":
        return box_triangles(((-0.15, -0.15, 0), (0.15, 0.15, 0.1)))[:-2]
    walls = [((-0.16, -0.16, -0.01), (0.16, 0.16, 0))]
    for side in (-0.16, 0.15):
        walls.append(((side, -0.16, 0), (side + 0.01, 0.16, 0.1)))
        walls.append(((-0.15, side, 0), (0.15, side + 0.01, 0.1)))
    return box_triangles(*walls)


def wavy_sheet(cells):
    """The vertices and 2·cells² faces of a square metre, with waves up to z = 0.01."""
    x, y = np.meshgrid(*[np.linspace(-0.5, 0.5, cells + 1)] * 2)
    vertices = np.column_stack([x.flat, y.flat, (0.01 * np.cos(8 * np.pi * x)).flat])
    a = np.arange(len(vertices)).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    return vertices, np.vstack([np.add(a, (0, 1, cells + 2)), np.add(a, (0, cells + 2, cells + 1))])
