"""Collision checks from inside the solver's kernels.

They call the engine by its address, so the solver imports nothing of it. Any other object with a
method `contact` can stand in for a scene, and is asked from Python.
"""

from collections.abc import Sized
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, caller, inlined, kernel, packed
from ik_node.simd.lanes import (
    Lanes,
    Mask,
    bits,
    lane,
    lane_numbers,
    largest,
    lowest_bit,
    no_lane,
    where,
)
from ik_node.simd.memory import NUMBER, Pointer, as_array, view
from ik_node.solver.found import SAME
from ik_node.solver.problem import ChainSettings
from ik_node.solver.reason import Bodies
from ik_node.solver.state import ChainState
from ik_node.solver.tolerance import PoseTolerance

_REMEMBERED = 8  # colliding solutions of one target, since many descents end at the same ones
_SCENE = ChainSettings._fields.index("scene")
_CONTACT_KERNEL = ChainSettings._fields.index("contact_kernel")

_call_contact = caller(INTEGER, FLOAT, packed(1))


class CompiledCheck(Protocol):
    """The engine's checks of one chain, in a scene as it was at one moment."""

    @property
    def address(self) -> float: ...
    @property
    def contact_kernel(self) -> int: ...
    @property
    def constraints(self) -> Sized: ...
    def contact(self, q: Array) -> Bodies | None: ...
    def are_free(self, Q: Array) -> NDArray[np.bool_]: ...
    def projected_to(
        self, chain: Chain, q: Array, target: Array, bounds: Array
    ) -> Array | None: ...


def compiled_check(scene: object, chain: Chain) -> CompiledCheck | None:
    """The check of a scene as it is now. It is None for an object that only stands in for one."""
    find = getattr(scene, "_compiled_check", None)
    return find(chain) if find else None


def needs_projection(check: CompiledCheck, tolerance: PoseTolerance) -> bool:
    """Whether a solution that passes a `max_tilt` may be turned back into it, within the tolerance.

    To discard it would leave only the few that are upright by chance.
    """
    return bool(check.constraints) and (any(tolerance.slack[3:]) or tolerance.position_priority)


def check_for_kernels(
    scene: object, chain: Chain, tolerance: PoseTolerance
) -> CompiledCheck | None:
    """The `compiled_check`, or None if the kernels would discard what can be projected."""
    check = compiled_check(scene, chain)
    return None if check is None or needs_projection(check, tolerance) else check


def with_check(table: Array, check: CompiledCheck) -> Array:
    """A copy of a problem's table, with which round 0 of the objective FIRST skips collisions.

    It is valid while `check` exists.
    """
    table = table.copy()
    table[_SCENE] = check.address
    table[_CONTACT_KERNEL] = check.contact_kernel
    return table


@inlined
def collisions_size(n: int) -> int:
    """How many numbers the known collisions of one target take. The first is their count."""
    return 1 + (_REMEMBERED + 1) * n


@kernel
def is_free(state: ChainState, i: int, collisions: Pointer) -> bool:
    """Whether lane i is collision-free. If not, it is added to the known `collisions`."""
    n = state.n
    known = min(int(collisions[0]), _REMEMBERED)
    q = view(collisions, 1 + known * n, NUMBER)
    for j in range(n):
        q[j] = lane(state.q[j], i)
    for row in range(known):
        farthest = 0.0
        for j in range(n):
            variable = state.variables[j]
            apart = q[j] - collisions[1 + row * n + j]
            apart -= variable.period * np.rint(apart * variable.frequency)
            farthest = max(farthest, abs(apart))
        if farthest < SAME:
            return False
    settings = state.settings[0]
    if _call_contact(settings.contact_kernel, (settings.scene, as_array(q, n))) < 0:
        return True
    collisions[0] += 1
    return False


@inlined
def first_free(state: ChainState, solved: Mask, order: Lanes, collisions: Pointer) -> Mask:
    """Of the solved lanes, the collision-free one that is first in this order, if there is one."""
    while bits(solved):
        earliness = where(solved, -order, -np.inf)
        i = lowest_bit(bits(earliness >= largest(earliness)))
        if is_free(state, i, collisions):
            return lane_numbers() == i
        solved &= ~(lane_numbers() == i)
    return no_lane()
