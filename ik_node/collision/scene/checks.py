"""Checking the names, poses and joint positions that a user gives to a scene.

Each function raises RequestError. `name` is the obstacle that its message is about.
"""

import math
from collections.abc import Iterable, Mapping
from itertools import islice
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cause import Cause
from ik_node.collision.solids.solids import MAX_LENGTH
from ik_node.errors import RequestError, check_name, unknown
from ik_node.model.poses import Array, checked_pose
from ik_node.model.tree import Tree

MAX_NAMES = 1000  # in a list of links or obstacles


def check_obstacle_name(name: str) -> None:
    if not isinstance(name, str) or not name:
        raise RequestError(f"an obstacle's name must be some text, not {name!r:.80}")
    check_name(name, "the obstacle")


def checked_placement(pose: ArrayLike, name: str) -> Array:
    T = checked_pose(pose, f"the pose of {name!r}")
    if np.abs(T[:3, 3]).max() > MAX_LENGTH:
        raise RequestError(f"{name!r} is more than {MAX_LENGTH:g} m away, at {T[:3, 3]}")
    return T


def checked_link(tree: Tree, link: str, name: str) -> str:
    if (found := tree.find(str(link))) is None:
        raise RequestError(f"obstacle {name!r}: {unknown('link', link, tree.links)}")
    return found


def checked_links(tree: Tree, links: Iterable[str], name: str) -> frozenset[str]:
    links = checked_list(links, "touch_links", name)
    return frozenset(checked_link(tree, link, name) for link in links)


def checked_list(names: Iterable[str], what: str, name: str) -> list[str]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise RequestError(f"the {what} of {name!r} must be a list, not {names!r:.80}")
    listed = list(islice(names, MAX_NAMES + 1))
    if len(listed) > MAX_NAMES:
        raise RequestError(f"the {what} of {name!r} are past the limit of {MAX_NAMES:,} names")
    return listed


def check_positions(tree: Tree, positions: Mapping[str, float]) -> None:
    if not hasattr(positions, "items"):
        raise RequestError(f"positions must map joint names to values, and not {positions!r:.80}")
    for name, value in positions.items():
        if name not in tree.joints:
            raise RequestError(unknown("joint", name, (joint.name for joint in tree.variables)))
        if not isinstance(value, float | Real) or not math.isfinite(value):
            message = f"joint {name!r} needs a finite position, not {value!r:.80}"
            raise RequestError(message, Cause(joint=name))
