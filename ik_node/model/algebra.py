"""Vectors, rotations and trigonometry on lanes. A matrix is a triple of columns."""

import math

from ik_node.simd.compiled import inlined
from ik_node.simd.lanes import (
    Lanes,
    Matrix,
    Vector,
    bits,
    maximum,
    polynomial,
    rint,
    sqrt,
    triple,
    where,
)

TURN = 2 * math.pi
# 2π split for range reduction: the first part has so few bits that its multiples are exact.
_TURN_HIGH = 6.2831853069365025
_TURN_LOW = 2.430840202602477e-10
# Taylor series in x², long enough for double precision on the ranges used below.
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
_ATAN = tuple((-1) ** k / (2 * k + 1) for k in range(17))
_TAN_EIGHTH = math.tan(math.pi / 8)


@inlined
def dot(a: Vector, b: Vector) -> Lanes:
    """a·b for two vectors; the product A b for a matrix and a vector."""
    return a.x * b.x + a.y * b.y + a.z * b.z


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    """a × b."""
    return triple(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@inlined
def outer(a: Vector, b: Vector) -> Matrix:
    """a bᵀ."""
    return triple(a * b.x, a * b.y, a * b.z)


@inlined
def product(A: Matrix, B: Matrix) -> Matrix:
    """The matrix product A B."""
    return triple(dot(A, B.x), dot(A, B.y), dot(A, B.z))


@inlined
def transpose(A: Matrix) -> Matrix:
    x, y, z = A.x, A.y, A.z
    return triple(triple(x.x, y.x, z.x), triple(x.y, y.y, z.y), triple(x.z, y.z, z.z))


@inlined
def factor(A: Matrix, damping: Lanes) -> tuple[Vector, Vector]:
    """A + λI = L D Lᵀ: the entries (2,1), (3,1) and (3,2) of L, and the diagonal of D⁻¹."""
    d1 = 1.0 / (abs(A.x.x) + damping)  # a pivot can be negative only by rounding
    l21 = A.x.y * d1
    l31 = A.x.z * d1
    d2 = 1.0 / (abs(A.y.y - l21 * A.x.y) + damping)
    rest = A.y.z - l31 * A.x.y
    l32 = rest * d2
    d3 = 1.0 / (abs(A.z.z - l31 * A.x.z - l32 * rest) + damping)
    return triple(l21, l31, l32), triple(d1, d2, d3)


@inlined
def forward_substitute(L: Vector, b: Vector) -> Vector:
    """L⁻¹b; for a matrix, b L⁻ᵀ."""
    second = b.y - L.x * b.x
    return triple(b.x, second, b.z - L.y * b.x - L.z * second)


@inlined
def back_substitute(L: Vector, b: Vector) -> Vector:
    """L⁻ᵀb."""
    second = b.y - L.z * b.z
    return triple(b.x - L.y * b.z - L.x * second, second, b.z)


@inlined
def sincos(angle: Lanes) -> tuple[Lanes, Lanes]:
    """The sine and the cosine, from those of half the angle after removing whole turns."""
    turns = rint(angle * (1 / TURN))
    half = 0.5 * (angle - turns * _TURN_HIGH - turns * _TURN_LOW)
    s = half * polynomial(half * half, _SIN)
    c = polynomial(half * half, _COS)
    return (s + s) * c, (c + s) * (c - s)


@inlined
def atan2(y: Lanes, x: Lanes) -> Lanes:
    """atan2 for y ≥ 0. The angle is taken from the nearest multiple of π/4, for a short series."""
    a = abs(x)
    flat = y <= _TAN_EIGHTH * a
    steep = a < _TAN_EIGHTH * y
    t = where(flat, y, where(steep, -a, y - a)) / where(flat, a, where(steep, y, y + a))
    start = where(flat, 0.0, where(steep, math.pi / 2, math.pi / 4))
    angle = start + t * polynomial(t * t, _ATAN)
    return where(x < 0.0, math.pi - angle, angle)


@inlined
def azimuth(y: Lanes, x: Lanes) -> Lanes:
    """atan2 for any y, and 0 at the origin."""
    angle = atan2(abs(y), x + 1e-300)
    return where(y < 0.0, -angle, angle)


@inlined
def rotation_vector(R: Matrix) -> Vector:
    """a(R): the axis of R times its angle."""
    u = triple(R.y.z - R.z.y, R.z.x - R.x.z, R.x.y - R.y.x)
    sine = sqrt(dot(u, u))  # 2 sin θ
    cosine = R.x.x + R.y.y + R.z.z - 1.0  # 2 cos θ
    axis = u * (1.0 / maximum(sine, 1e-300))
    half_turn = (sine < 1e-2) & (cosine < 0.0)
    if bits(half_turn):
        # Near π, u is imprecise, but each column of R + Rᵀ − (tr R − 1) I is along the axis.
        S = R + transpose(R)
        x = triple(S.x.x - cosine, S.x.y, S.x.z)
        y = triple(S.y.x, S.y.y - cosine, S.y.z)
        z = triple(S.z.x, S.z.y, S.z.z - cosine)
        column = where(x.x >= maximum(y.y, z.z), x, where(y.y >= z.z, y, z))
        length = sqrt(dot(column, column))
        axis = where(half_turn, column / where(dot(column, u) < 0.0, -length, length), axis)
    return axis * atan2(sine, cosine)


@inlined
def rotation_bend(a: Vector) -> Lanes:
    """The coefficient k in the rate of a rotation vector: ȧ = ω − ½ a×ω + k a×(a×ω)."""
    half = maximum(0.5 * sqrt(dot(a, a)), 1e-4)
    s, c = sincos(half)
    return (s - half * c) / (4.0 * half * half * s)


@inlined
def rotation_rate(a: Vector, k: Lanes, w: Vector) -> Vector:
    """ȧ of a rotation vector a, for the angular velocity w and k = `rotation_bend(a)`."""
    a_cross_w = cross(a, w)
    return w - 0.5 * a_cross_w + k * cross(a, a_cross_w)
