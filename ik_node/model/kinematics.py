"""Forward kinematics and the Jacobian of a folded chain, in one pass."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ik_node.model.algebra import cross, sincos
from ik_node.model.poses import Array
from ik_node.simd.compiled import entry, inlined, kernel, packed, reads
from ik_node.simd.lanes import LANES, VECTORS, WIDTH, Matrix, Vector, lane, lanes, triple
from ik_node.simd.memory import MATRIX, NUMBER, VECTOR, Pointer, flatten, layout, stack, view


class Segment(NamedTuple):
    """A fixed transform, then a motion along or about z by multiplier·q[variable] + offset."""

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
    takes half the arithmetic of a whole matrix. The last one is only the tool's Rz.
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
    """A `Mount`, a `Link` for each joint, and one for the tool. Lengths are scaled."""
    links, seen, carried = [], set(), 0.0
    for joint, fixed in pairwise(segments):
        before, alpha, after = _zxz(fixed.rotation)
        turn, slide = (0.0, joint.multiplier) if joint.prismatic else (joint.multiplier, 0.0)
        angle, height = (0.0, joint.offset) if joint.prismatic else (joint.offset, 0.0)
        c, s, (x, y, z) = math.cos(before), math.sin(before), fixed.position
        position = per_metre * np.array([c * x + s * y, c * y - s * x, z + height])
        motion = (joint.variable, turn, per_metre * slide, carried + angle + before)
        twist = (math.cos(alpha), math.sin(alpha))
        links.append(Link(*motion, position, *twist, joint.variable in seen))
        seen.add(joint.variable)
        carried = after
    tool = Link(0, 0.0, 0.0, carried, np.zeros(3), math.cos(carried), math.sin(carried), False)
    mount = Mount(segments[0].rotation, per_metre * segments[0].position, len(links), len(seen))
    return flatten(mount, *links, tool)


def _zxz(R: Array) -> tuple[float, float, float]:
    """R = Rz(a)·Rx(α)·Rz(b). b is found from what a leaves, so it is exact at α = 0 too."""
    a = math.atan2(R[0, 2], -R[1, 2])
    x, y = math.cos(a) * R[0] + math.sin(a) * R[1], math.cos(a) * R[1] - math.sin(a) * R[0]
    return a, math.atan2(-y[2], R[2, 2]), math.atan2(-x[1], x[0])


@inlined
def forward(
    links: Pointer, joints: int, R: Matrix, p: Vector, q: Pointer, v: Pointer, w: Pointer
) -> tuple[Matrix, Vector]:
    """The tool's pose, given the mount's as R and p. Column j of J is stored as (v[j], w[j])."""
    sines, cosines = stack(joints, LANES), stack(joints, LANES)
    axes, origins = stack(joints, VECTORS), stack(joints, VECTORS)
    for k in range(joints):  # in a loop of their own, these overlap in the processor
        sines[k], cosines[k] = sincos(q[int(links[k].variable)] * links[k].turn + links[k].angle)
    for k in range(joints):
        link, s, c = links[k], sines[k], cosines[k]
        axes[k], origins[k] = R.z, p
        R = triple(R.x * c + R.y * s, R.y * c - R.x * s, R.z)
        p = p + R.x * link.position.x + R.y * link.position.y + R.z * link.position.z
        if link.slide:
            p += R.z * (link.slide * q[int(link.variable)])
        s, c = link.sin_alpha, link.cos_alpha
        R = triple(R.x, R.y * c + R.z * s, R.z * c - R.y * s)
    for k in range(joints):
        link, j = links[k], int(links[k].variable)
        angular = axes[k] * link.turn
        linear = cross(angular, p - origins[k])
        if link.slide:
            linear = axes[k] * link.slide
        if link.follows:
            linear, angular = linear + v[j], angular + w[j]
        v[j], w[j] = linear, angular
    s, c = links[joints].sin_alpha, links[joints].cos_alpha
    return triple(R.x * c + R.y * s, R.y * c - R.x * s, R.z), p


@inlined
def _write_column(out: Array, row: int, column: int, vector: Vector, i: int) -> None:
    """Copy lane i of a vector into a matrix, from `row` down."""
    out[row, column] = lane(vector.x, i)
    out[row + 1, column] = lane(vector.y, i)
    out[row + 2, column] = lane(vector.z, i)


@entry(packed(1), reads(2), packed(3), packed(3), nogil=True)
def evaluate(table: Array, Q: Array, T: Array, J: Array) -> None:
    """For each row of Q, fill T (4×4) and J (6×n). Either may have no rows, and is then skipped."""
    mount, n = view(table, 0, MOUNT), Q.shape[1]
    links, joints = view(mount, 1, LINK), int(mount[0].joints)
    q, v, w = stack(n, LANES), stack(n, VECTORS), stack(n, VECTORS)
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
