"""The forward kinematics and the Jacobian of a serial chain, in one pass, for the solver."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ik_node.model.algebra import cross, sincos
from ik_node.model.poses import Array
from ik_node.simd.compiled import entry, inlined, kernel, packed, reads
from ik_node.simd.lanes import LANES, VECTORS, WIDTH, Lanes, Matrix, Vector, lane, lanes, triple
from ik_node.simd.memory import MATRIX, NUMBER, VECTOR, Pointer, flatten, layout, stack, view


class Segment(NamedTuple):
    """A chain's copy of a `frames.Frame`. Its parent is the segment before it, or the base."""

    rotation: Matrix
    position: Vector
    prismatic: float = False
    variable: float = 0
    multiplier: float = 0.0
    offset: float = 0.0


class Mount(NamedTuple):
    """The first joint's frame in the base, and the numbers of joints and variables."""

    rotation: Matrix
    position: Vector
    joints: float
    variables: float


class Link(NamedTuple):
    """Rz(θ), then Trans(position + slide·q·z), then Rx(α), with θ = turn·q + angle.

    Any fixed rotation is Rz·Rx·Rz, and the two Rz merge into the joints on either side. So a link
    takes half the arithmetic of a full matrix product. The last link is only the tool's Rz, whose
    cosine and sine are stored in place of α's.
    """

    variable: float
    turn: float
    slide: float
    angle: float
    position: Vector
    cos_alpha: float
    sin_alpha: float
    follows: float  # whether an earlier link has the same variable


MOUNT = layout(Mount, rotation=MATRIX, position=VECTOR)
LINK = layout(Link, position=VECTOR)


def pack(segments: Sequence[Segment], per_metre: float = 1.0) -> Array:
    """Pack a `Mount`, a `Link` for each joint, and one for the tool, with scaled lengths."""
    links = []
    seen = set()
    carried = 0.0  # the last Rz of the previous fixed rotation
    for joint, fixed in pairwise(segments):
        before, alpha, after = _zxz(fixed.rotation)
        turn, slide = (0.0, joint.multiplier) if joint.prismatic else (joint.multiplier, 0.0)
        angle, height = (0.0, joint.offset) if joint.prismatic else (joint.offset, 0.0)
        s, c = math.sin(before), math.cos(before)
        x, y, z = fixed.position
        links.append(
            Link(
                variable=joint.variable,
                turn=turn,
                slide=per_metre * slide,
                angle=carried + angle + before,
                position=per_metre * np.array([c * x + s * y, c * y - s * x, z + height]),
                cos_alpha=math.cos(alpha),
                sin_alpha=math.sin(alpha),
                follows=joint.variable in seen,
            )
        )
        seen.add(joint.variable)
        carried = after
    tool = Link(
        variable=0,
        turn=0.0,
        slide=0.0,
        angle=carried,
        position=np.zeros(3),
        cos_alpha=math.cos(carried),
        sin_alpha=math.sin(carried),
        follows=False,
    )
    mount = Mount(
        rotation=segments[0].rotation,
        position=per_metre * segments[0].position,
        joints=len(links),
        variables=len(seen),
    )
    return flatten(mount, *links, tool)


def _zxz(R: Array) -> tuple[float, float, float]:
    """The angles of R = Rz(a)·Rx(α)·Rz(b). b is read from Rz(−a)·R, so α = 0 is no special case."""
    a = math.atan2(R[0, 2], -R[1, 2])
    x = math.cos(a) * R[0] + math.sin(a) * R[1]
    y = math.cos(a) * R[1] - math.sin(a) * R[0]
    return a, math.atan2(-y[2], R[2, 2]), math.atan2(-x[1], x[0])


@inlined
def forward(
    links: Pointer, joints: int, R: Matrix, p: Vector, q: Pointer, v: Pointer, w: Pointer
) -> tuple[Matrix, Vector]:
    """The tool's pose, given the mount's as R and p. Column j of J is stored as (v[j], w[j])."""
    sines = stack(joints + 1, LANES)
    cosines = stack(joints + 1, LANES)
    axes = stack(joints, VECTORS)
    origins = stack(joints, VECTORS)
    # In a separate loop and in pairs, the processor computes these in parallel. An odd joint is
    # paired with the tool's link.
    for k in range(0, joints, 2):
        first = sincos(_angle(links[k], q))
        second = sincos(_angle(links[k + 1], q))
        sines[k], cosines[k] = first
        sines[k + 1], cosines[k + 1] = second
    for k in range(joints):
        link = links[k]
        s, c = sines[k], cosines[k]
        axes[k] = R.z
        origins[k] = p
        R = triple(R.x * c + R.y * s, R.y * c - R.x * s, R.z)
        p = p + R.x * link.position.x + R.y * link.position.y + R.z * link.position.z
        if link.slide:
            p += R.z * (link.slide * q[int(link.variable)])
        s, c = link.sin_alpha, link.cos_alpha
        R = triple(R.x, R.y * c + R.z * s, R.z * c - R.y * s)
    for k in range(joints):
        link = links[k]
        j = int(link.variable)
        angular = axes[k] * link.turn
        linear = cross(angular, p - origins[k])
        if link.slide:
            linear = axes[k] * link.slide
        if link.follows:
            linear = linear + v[j]
            angular = angular + w[j]
        v[j] = linear
        w[j] = angular
    s, c = links[joints].sin_alpha, links[joints].cos_alpha
    return triple(R.x * c + R.y * s, R.y * c - R.x * s, R.z), p


@inlined
def _angle(link: Link, q: Pointer) -> Lanes:
    return q[int(link.variable)] * link.turn + link.angle


@inlined
def _write_column(out: Array, row: int, column: int, vector: Vector, i: int) -> None:
    """Copy lane i of a vector into a matrix, from `row` down."""
    out[row, column] = lane(vector.x, i)
    out[row + 1, column] = lane(vector.y, i)
    out[row + 2, column] = lane(vector.z, i)


@entry(packed(1), reads(2), packed(3), packed(3), nogil=True)
def evaluate(table: Array, Q: Array, T: Array, J: Array) -> None:
    """For each row of Q, fill T (4×4) and J (6×n). Either may have no rows, and is then skipped."""
    mount = view(table, 0, MOUNT)
    links = view(mount, 1, LINK)
    joints = int(mount[0].joints)
    n = Q.shape[1]
    q = stack(n, LANES)
    v = stack(n, VECTORS)
    w = stack(n, VECTORS)
    for first in range(0, len(Q), WIDTH):
        count = min(WIDTH, len(Q) - first)
        for j in range(n):
            q[j] = lanes(Q[first, j])
            for i in range(1, count):
                view(q, j, NUMBER)[i] = Q[first + i, j]
        R, p = _pose(mount, links, joints, q, v, w)
        for i in range(count if len(T) else 0):
            pose = T[first + i]
            _write_column(pose, 0, 0, R.x, i)
            _write_column(pose, 0, 1, R.y, i)
            _write_column(pose, 0, 2, R.z, i)
            _write_column(pose, 0, 3, p, i)
            pose[3, 0], pose[3, 1], pose[3, 2], pose[3, 3] = 0.0, 0.0, 0.0, 1.0
        for i in range(count if len(J) else 0):
            for j in range(n):
                _write_column(J[first + i], 0, j, v[j], i)
                _write_column(J[first + i], 3, j, w[j], i)


@kernel
def _pose(
    mount: Pointer, links: Pointer, joints: int, q: Pointer, v: Pointer, w: Pointer
) -> tuple[Matrix, Vector]:
    """Not inlined, so that its stack memory is freed after each call."""
    return forward(links, joints, lanes(mount[0].rotation), lanes(mount[0].position), q, v, w)
