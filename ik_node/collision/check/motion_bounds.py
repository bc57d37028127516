"""Bounds on how one frame moves relative to another, along a straight segment in joint space.

`start` and `end` have the value of each frame's joint, and the time runs from 0 to 1 between them.
"""

import math

from ik_node.model.algebra import dot
from ik_node.simd.compiled import inlined
from ik_node.simd.memory import Pointer


@inlined
def acceleration_bound(
    frames: Pointer, start: Pointer, end: Pointer, f: int, r: float, observer: int
) -> float:
    """For any point within r of the origin of frame f, as seen from the frame `observer`.

    A joint that turns at the rate ω adds ω²·r and 2·ω·v, for a point that is r from its axis and
    already has the speed v. It adds ω·r to that speed.
    """
    v = acceleration = 0.0
    observers_turn = 0.0  # the sum over the joints that carry only the observer
    while f != observer:
        joint = max(f, observer)  # which is not the other one's ancestor
        frame = frames[joint]
        rate = abs(end[joint] - start[joint])
        if frame.prismatic:
            v += rate
            r += max(abs(start[joint]), abs(end[joint]))
        elif joint == f:
            acceleration += rate * (rate * r + 2 * v)
            v += rate * r
        else:
            observers_turn += rate
        r += math.sqrt(dot(frame.position, frame.position))
        if joint == f:
            f = int(frame.parent)
        else:
            observer = int(frame.parent)
    return float(acceleration + observers_turn * (observers_turn * r + 2 * v))


@inlined
def turn_bound(frames: Pointer, start: Pointer, end: Pointer, a: int, b: int) -> float:
    """A bound W on the angular speed between two frames. The angular acceleration is under W²/2."""
    turn = 0.0
    while a != b:
        a, b = max(a, b), min(a, b)
        if not frames[a].prismatic:
            turn += abs(end[a] - start[a])
        a = int(frames[a].parent)
    return turn
