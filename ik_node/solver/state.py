"""The working state of a search: its constants, and a target and a configuration in each lane."""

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
from ik_node.solver.checks import MAX_POSITION, MAX_SEED
from ik_node.solver.problem import SETTINGS, VARIABLE


class Variables(Protocol):
    """The part of a state that a search on a tree has too."""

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


class State(NamedTuple):
    """From `variables` on, each field has an entry for each variable."""

    n: int
    settings: Pointer
    mount: Pointer
    links: Pointer
    R_target_mount: Pointer  # everything is computed in the target's frame, as tolerances are
    p_target_mount: Pointer
    place: Pointer  # the target's, in the table of starts
    variables: Pointer
    v: Pointer  # the linear rows of J
    w: Pointer  # the angular rows
    q: Pointer
    proposed: Pointer  # where the last step leads
    side: Pointer  # −1 or 1 while pinned at the lower or upper limit, else 0
    bias: Pointer  # a secondary motion, which `step` projects onto the null space
    seed: Pointer
    centre: Pointer  # of the turn that is nearest the seed
    lower: Pointer  # the limits, narrowed to that turn
    upper: Pointer


@inlined
def memory_size(table: Array) -> int:
    """How many `Lanes` of memory `prepare` needs."""
    return 15 + 14 * int(view(table, 0, SETTINGS)[0].variables)


@inlined
def prepare(table: Array, memory: Pointer) -> State:
    settings = view(table, 0, SETTINGS)
    n = int(settings[0].variables)
    variables = view(settings, 1, VARIABLE)
    mount, each = view(variables, n, MOUNT), view(memory, 15, LANES)
    return State(
        n,
        settings,
        mount,
        view(mount, 1, LINK),
        view(memory, 0, MATRICES),
        view(memory, 9, VECTORS),
        view(memory, 12, VECTORS),
        variables,
        view(each, 0, VECTORS),
        view(each, 3 * n, VECTORS),
        view(each, 6 * n, LANES),
        view(each, 7 * n, LANES),
        view(each, 8 * n, LANES),
        view(each, 9 * n, LANES),
        view(each, 10 * n, LANES),
        view(each, 11 * n, LANES),
        view(each, 12 * n, LANES),
        view(each, 13 * n, LANES),
    )


@kernel
def set_request(state: State, T: Array, seed: Array) -> bool:
    """Put one request in every lane. False if it may be invalid; Python then checks it."""
    if T.shape[0] != 4 or T.shape[1] != 4 or len(seed) != state.n or not ends_as_pose(T):
        return False
    x = triple(T[0, 0], T[1, 0], T[2, 0])
    y = triple(T[0, 1], T[1, 1], T[2, 1])
    z = triple(T[0, 2], T[1, 2], T[2, 2])
    valid = set_target(state, lanes(triple(x, y, z)), lanes(triple(T[0, 3], T[1, 3], T[2, 3])))
    for j in range(state.n):
        valid &= set_seed(state, j, lanes(seed[j]))
        state.q[j], state.side[j], state.bias[j] = state.seed[j], lanes(0.0), lanes(0.0)
    return bool(bits(valid))


@inlined
def ends_as_pose(T: Array) -> bool:
    return bool(abs(T[3, 0]) + abs(T[3, 1]) + abs(T[3, 2]) + abs(T[3, 3] - 1.0) < 1e-6)


@inlined
def set_target(state: State, R: Matrix, p: Vector) -> Mask:
    """Store the pose in the base frame. Returns where it is valid."""
    mount, R_target_base = state.mount[0], transpose(R)
    state.R_target_mount[0] = product(R_target_base, mount.rotation)
    state.p_target_mount[0] = dot(R_target_base, mount.position - p * state.settings[0].per_metre)
    return is_pose(R, p)


@inlined
def is_pose(R: Matrix, p: Vector) -> Mask:
    x, y = R.x, R.y
    skew = abs(cross(x, y) - R.z) + abs(triple(dot(x, x) - 1.0, dot(y, y) - 1.0, dot(x, y)))
    return (skew.x + skew.y + skew.z < 1e-6) & (dot(p, p) <= MAX_POSITION * MAX_POSITION)


@inlined
def within_reach(state: State) -> Mask:
    p, reach = state.p_target_mount[0], state.settings[0].reach
    return dot(p, p) <= reach * reach


@inlined
def set_seed(state: Variables, j: int, value: Lanes) -> Mask:
    """Store variable j's seed, and the turn around it. Returns where it is valid."""
    variable = state.variables[j]
    seed = minimum(maximum(value, variable.lower), variable.upper)
    centre = minimum(maximum(seed, variable.first_centre), variable.last_centre)
    span = variable.period / 2 if variable.period else math.inf
    state.seed[j], state.centre[j] = seed, centre
    state.lower[j] = maximum(centre - span, variable.lower)
    state.upper[j] = minimum(centre + span, variable.upper)
    return abs(value) <= MAX_SEED


@inlined
def nearest_turn(state: Variables, j: int, value: Lanes) -> Lanes:
    """A value of variable j, moved by whole turns towards the seed, and clamped."""
    variable = state.variables[j]
    value -= variable.period * rint((value - state.centre[j]) * variable.frequency)
    return minimum(maximum(value, state.lower[j]), state.upper[j])
