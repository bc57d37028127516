"""Forward kinematics and the Jacobian of a folded chain, in one pass."""

import math

from ik_node.model.compiled import entry
from ik_node.model.poses import Array

# A segment's row: a 3×4 fixed transform, then how the joint after it moves along or about z.
PRISMATIC, VARIABLE, MULTIPLIER, OFFSET = 12, 13, 14, 15


@entry("void(f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def evaluate(segments: Array, q: Array, T: Array, J: Array) -> None:
    """Fill T (4×4) and J (6×n)."""
    T[:], J[:] = 0.0, 0.0
    for i in range(4):
        T[i, i] = 1.0
    for s in segments:
        for r in range(3):
            x, y, z = T[r, 0], T[r, 1], T[r, 2]
            for c in range(4):
                T[r, c] = x * s[c] + y * s[4 + c] + z * s[8 + c] + (T[r, 3] if c == 3 else 0.0)
        i, m = int(s[VARIABLE]), s[MULTIPLIER]
        value = m * q[i] + s[OFFSET]
        for r in range(3):
            a, b = (r + 1) % 3, (r + 2) % 3
            if s[PRISMATIC]:
                J[r, i] += m * T[r, 2]
                T[r, 3] += value * T[r, 2]
            else:  # the velocity of the base's origin, moved to the tool point below
                J[r, i] += m * (T[a, 3] * T[b, 2] - T[b, 3] * T[a, 2])
                J[3 + r, i] += m * T[r, 2]
                x, y = T[r, 0], T[r, 1]
                T[r, 0] = math.cos(value) * x + math.sin(value) * y
                T[r, 1] = math.cos(value) * y - math.sin(value) * x
    for i in range(len(q)):
        for r in range(3):
            a, b = (r + 1) % 3, (r + 2) % 3
            J[r, i] += J[3 + a, i] * T[b, 3] - J[3 + b, i] * T[a, 3]
