"""Forward kinematics and the Jacobian of a folded chain, in one pass."""

from typing import NamedTuple

from ik_node.model.algebra import cross, dot, product, sincos
from ik_node.model.poses import Array
from ik_node.simd.compiled import entry, inlined, packed
from ik_node.simd.lanes import LANES, VECTORS, Matrix, Vector, lane, lanes, triple
from ik_node.simd.memory import MATRIX, VECTOR, Pointer, layout, stack, view


class Segment(NamedTuple):
    """A fixed transform, then a motion along or about z by multiplier·q[variable] + offset."""

    rotation: Matrix
    position: Vector
    prismatic: float = False
    variable: float = 0
    multiplier: float = 0.0
    offset: float = 0.0


SEGMENT = layout(Segment, rotation=MATRIX, position=VECTOR)
_SEGMENT_SIZE = 16


@inlined
def forward(
    segments: Pointer, joints: int, R: Matrix, p: Vector, q: Pointer, n: int, v: Pointer, w: Pointer
) -> tuple[Matrix, Vector]:
    """The tool's pose, given the base's as R and p. Column j of J is stored as (v[j], w[j])."""
    sines, cosines = stack(joints, LANES), stack(joints, LANES)
    for j in range(n):
        v[j] = w[j] = lanes(triple(0.0, 0.0, 0.0))
    for k in range(joints):  # in a loop of their own, these overlap in the processor
        segment = segments[k]
        value = q[int(segment.variable)] * segment.multiplier + segment.offset
        sines[k], cosines[k] = sincos(value)
    for k in range(joints):
        segment = segments[k]
        p, R = p + dot(R, segment.position), product(R, segment.rotation)
        j = int(segment.variable)
        axis = R.z * segment.multiplier
        if segment.prismatic:
            v[j] += axis
            p += axis * q[j] + R.z * segment.offset
        else:
            v[j] += cross(p, axis)  # the velocity of the origin, moved to the tool point below
            w[j] += axis
            s, c = sines[k], cosines[k]
            R = triple(R.x * c + R.y * s, R.y * c - R.x * s, R.z)
    tool = segments[joints]
    p, R = p + dot(R, tool.position), product(R, tool.rotation)
    for j in range(n):
        v[j] += cross(w[j], p)
    return R, p


@inlined
def write_column(out: Array, row: int, column: int, vector: Vector) -> None:
    """Copy the first lane of a vector into a matrix, from `row` down."""
    out[row, column] = lane(vector.x, 0)
    out[row + 1, column] = lane(vector.y, 0)
    out[row + 2, column] = lane(vector.z, 0)


@entry(packed(1), packed(1), packed(2), packed(2))
def evaluate(table: Array, values: Array, T: Array, J: Array) -> None:
    """Fill the top three rows of T (4×4), and J (6×n)."""
    n, joints = len(values), len(table) // _SEGMENT_SIZE - 1
    q, v, w = stack(n, LANES), stack(n, VECTORS), stack(n, VECTORS)
    for j in range(n):
        q[j] = lanes(values[j])
    R = lanes(triple(triple(1.0, 0.0, 0.0), triple(0.0, 1.0, 0.0), triple(0.0, 0.0, 1.0)))
    R, p = forward(view(table, 0, SEGMENT), joints, R, lanes(triple(0.0, 0.0, 0.0)), q, n, v, w)
    write_column(T, 0, 0, R.x)
    write_column(T, 0, 1, R.y)
    write_column(T, 0, 2, R.z)
    write_column(T, 0, 3, p)
    for j in range(n):
        write_column(J, 0, j, v[j])
        write_column(J, 3, j, w[j])
