"""Finding collision shapes in the wrong unit, whose size is absurd compared with the robot's.

Shapes that are far too large always overlap, so they would be taken for pairs that may touch.
Meshes that are far too small never touch. Either would silently turn the checks off.
"""

from collections.abc import Sequence

import numpy as np

from ik_node.cause import Cause
from ik_node.collision.scene.body import Body
from ik_node.errors import DescriptionError
from ik_node.model.joint import ENDLESS
from ik_node.model.tree import Tree

_SMALLEST_ROBOT = 0.5  # m; the joints of a gimbal or a turntable say nothing about its size
# A shape may be this many times the robot's size. One that is fixed to the root may be a floor.
_LARGEST_MOVING = 10
_LARGEST_FIXED = 50
_SMALLEST_MESH = 0.01  # as a fraction of the distance from its link to the next joint
_FOR_MILLIMETRES = 'a mesh in millimetres needs scale="0.001 0.001 0.001"'


def check_proportions(tree: Tree, parts: Sequence[Body]) -> None:
    """Raise DescriptionError for the first shape that is far too large or far too small."""
    size = _size_of(tree)
    for part in parts:
        factor = _LARGEST_FIXED if part.is_fixed else _LARGEST_MOVING
        if (extent := _extent(part)) > factor * max(size, _SMALLEST_ROBOT):
            raise _refusal(
                part,
                f"reaches {extent:.3g} m from its link, while the robot's joints "
                f"span {size:.3g} m; check its unit and its scale: {_FOR_MILLIMETRES}",
            )
    for joint in tree.joints.values():
        own = [part for part in parts if part.name == joint.parent and not part.is_fixed]
        if joint.movable and own and all(part.shape.geometry.is_file for part in own):
            largest = max(own, key=_diameter)
            length = float(np.linalg.norm(joint.origin[:3, 3]))
            if _diameter(largest) < _SMALLEST_MESH * length:
                raise _refusal(
                    largest,
                    f"measures {_diameter(largest):.3g} m, while the next joint is {length:.3g} m "
                    "away; check its scale, which a mesh in metres does not need",
                )


def _size_of(tree: Tree) -> float:
    """The longest distance from the root to a link, measured along the joints."""
    distances = {tree.root: 0.0}
    for joint in tree.joints.values():
        step = float(np.linalg.norm(joint.origin[:3, 3]))
        travel = max(abs(joint.lower), abs(joint.upper))
        if joint.movable and joint.kind == "prismatic" and travel < ENDLESS:  # not a mobile base
            step += travel
        distances[joint.child] = distances[joint.parent] + step
    return max(distances.values())


def _extent(part: Body) -> float:
    """How far its bounding box reaches from its own origin, along any axis."""
    return float((np.abs(part.solid.centre) + part.solid.half).max())


def _diameter(part: Body) -> float:
    return 2 * float(np.linalg.norm(part.solid.half))


def _refusal(part: Body, problem: str) -> DescriptionError:
    message = f"link {part.name!r}: {part.shape.geometry.label()} {problem}"
    return DescriptionError(message, Cause(bodies=(part.name,)))
