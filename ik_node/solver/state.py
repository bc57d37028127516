"""The working memory of the chain's kernels.

Each SIMD lane holds its own target and joint configuration, so several descents run at once.
"""

import math
from typing import NamedTuple, Protocol

from ik_node.model.algebra import cross, dot, product, transpose
from ik_node.model.kinematics import LINK, MOUNT
from ik_node.model.poses import Array
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import (
    LANES,
    MATRICES,
    VECTORS,
    Lanes,
    Mask,
    Matrix,
    Vector,
    bits,
    lanes,
    maximum,
    minimum,
    rint,
    triple,
)
from ik_node.simd.memory import Pointer, view
from ik_node.solver.checks import MAX_POSITION, MAX_SEED, POSE_ROUNDING
from ik_node.solver.problem import SETTINGS, VARIABLE


class Variables(Protocol):
    """The fields that the state of a chain and the state of a tree have in common."""

    @property
    def variables(self) -> Pointer: ...
    @property
    def seed(self) -> Pointer: ...
    @property
    def centre(self) -> Pointer: ...
    @property
    def lower(self) -> Pointer: ...
    @property
    def upper(self) -> Pointer: ...


class ChainState(NamedTuple):
    """Pointers into the problem's table, and into stack memory."""

    n: int
    settings: Pointer
    mount: Pointer
    links: Pointer
    R_target_mount: Pointer  # tolerances are in the target's frame, so everything is computed there
    p_target_mount: Pointer
    cell: Pointer  # the target's cell in the table of starts, and two joint offsets; see `locate`
    # Each of the remaining fields has one entry per variable.
    variables: Pointer
    v: Pointer  # the linear rows of J
    w: Pointer  # the angular rows of J
    q: Pointer
    proposed: Pointer  # where the last step leads
    side: Pointer  # −1 or 1 while the joint is pinned at its lower or upper limit, else 0
    bias: Pointer  # a secondary motion, which `step` projects onto the null space
    seed: Pointer
    centre: Pointer  # the middle of the one turn that is searched, which is nearest the seed
    lower: Pointer  # the joint limits, narrowed to that turn
    upper: Pointer


@inlined
def memory_size(table: Array) -> int:
    """How many `Lanes` of memory `prepare` needs."""
    return 15 + 14 * int(view(table, 0, SETTINGS)[0].variables)


@inlined
def prepare(table: Array, memory: Pointer) -> ChainState:
    """Lay the state out over the table and over uninitialised memory."""
    settings = view(table, 0, SETTINGS)
    n = int(settings[0].variables)
    variables = view(settings, 1, VARIABLE)
    mount = view(variables, n, MOUNT)
    per_variable = view(memory, 15, LANES)
    return ChainState(
        n=n,
        settings=settings,
        mount=mount,
        links=view(mount, 1, LINK),
        R_target_mount=view(memory, 0, MATRICES),
        p_target_mount=view(memory, 9, VECTORS),
        cell=view(memory, 12, VECTORS),
        variables=variables,
        v=view(per_variable, 0, VECTORS),
        w=view(per_variable, 3 * n, VECTORS),
        q=view(per_variable, 6 * n, LANES),
        proposed=view(per_variable, 7 * n, LANES),
        side=view(per_variable, 8 * n, LANES),
        bias=view(per_variable, 9 * n, LANES),
        seed=view(per_variable, 10 * n, LANES),
        centre=view(per_variable, 11 * n, LANES),
        lower=view(per_variable, 12 * n, LANES),
        upper=view(per_variable, 13 * n, LANES),
    )


@kernel
def set_request(state: ChainState, T: Array, seed: Array) -> bool:
    """Put one request in every lane. Returns False if it may be invalid; Python then checks it."""
    if T.shape[0] != 4 or T.shape[1] != 4 or len(seed) != state.n or not has_pose_last_row(T):
        return False
    R, p = pose_of(T)
    valid = set_target(state, R, p)
    for j in range(state.n):
        valid &= set_seed(state, j, lanes(seed[j]))
        state.q[j] = state.seed[j]
        state.side[j] = lanes(0.0)
        state.bias[j] = lanes(0.0)
    return bool(bits(valid))


@inlined
def pose_of(T: Array) -> tuple[Matrix, Vector]:
    """The rotation and the position of a 4×4 pose, in every lane."""
    x = triple(T[0, 0], T[1, 0], T[2, 0])
    y = triple(T[0, 1], T[1, 1], T[2, 1])
    z = triple(T[0, 2], T[1, 2], T[2, 2])
    p = triple(T[0, 3], T[1, 3], T[2, 3])
    return lanes(triple(x, y, z)), lanes(p)


@inlined
def has_pose_last_row(T: Array) -> bool:
    """Whether the last row is (0, 0, 0, 1)."""
    return bool(abs(T[3, 0]) + abs(T[3, 1]) + abs(T[3, 2]) + abs(T[3, 3] - 1.0) < POSE_ROUNDING)


@inlined
def set_target(state: ChainState, R: Matrix, p: Vector) -> Mask:
    """Store a target that is given in the base frame. Returns the lanes in which it is valid."""
    mount = state.mount[0]
    R_target_base = transpose(R)
    state.R_target_mount[0] = product(R_target_base, mount.rotation)
    state.p_target_mount[0] = dot(R_target_base, mount.position - p * state.settings[0].per_metre)
    return is_pose(R, p)


@inlined
def is_pose(R: Matrix, p: Vector) -> Mask:
    """The lanes in which R is a rotation, and p is not too far away."""
    not_unit = triple(dot(R.x, R.x) - 1.0, dot(R.y, R.y) - 1.0, dot(R.x, R.y))
    deviation = abs(cross(R.x, R.y) - R.z) + abs(not_unit)
    is_rotation = deviation.x + deviation.y + deviation.z < POSE_ROUNDING
    return is_rotation & (dot(p, p) <= MAX_POSITION * MAX_POSITION)


@inlined
def within_reach(state: ChainState) -> Mask:
    """The lanes whose target is no farther than all links laid end to end."""
    p = state.p_target_mount[0]
    reach = state.settings[0].reach
    return dot(p, p) <= reach * reach


@inlined
def set_seed(state: Variables, j: int, value: Lanes) -> Mask:
    """Store variable j's seed, and the turn around it. Returns the lanes in which it is valid."""
    variable = state.variables[j]
    seed = minimum(maximum(value, variable.lower), variable.upper)
    centre = minimum(maximum(seed, variable.first_centre), variable.last_centre)
    half_turn = variable.period / 2 if variable.period else math.inf
    state.seed[j] = seed
    state.centre[j] = centre
    state.lower[j] = maximum(centre - half_turn, variable.lower)
    state.upper[j] = minimum(centre + half_turn, variable.upper)
    return abs(value) <= MAX_SEED


@inlined
def nearest_turn(state: Variables, j: int, value: Lanes) -> Lanes:
    """Move a value of variable j by whole turns towards the seed, and clamp it to the limits."""
    variable = state.variables[j]
    value -= variable.period * rint((value - state.centre[j]) * variable.frequency)
    return minimum(maximum(value, state.lower[j]), state.upper[j])
