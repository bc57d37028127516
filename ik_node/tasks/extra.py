"""The kernel for the less common tasks: the centre of mass, manipulability, and users' own.

`evaluate` calls it by its address. So it is compiled only for a solver that has such a task.
"""

import math

from ik_node.model.algebra import dot
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, entry, inlined, kernel, packed
from ik_node.simd.lanes import LANES, VECTORS, WIDTH, lane, lanes, sqrt, triple
from ik_node.simd.memory import NUMBER, stack, view
from ik_node.tasks.center_of_mass import center_of_mass_rows
from ik_node.tasks.errors import block_of, excess_of, forward
from ik_node.tasks.manipulability import manipulability_row
from ik_node.tasks.problem import CENTER_OF_MASS, MANIPULABILITY, PYTHON
from ik_node.tasks.python_rows import python_rows, reads_q
from ik_node.tasks.state import TreeState, prepare

_DIFFERENCE = 1e-7  # rad or m; about as much is then lost to curvature as to rounding


@entry(packed(1), packed(1), packed(1), INTEGER, FLOAT)
def load_extra(table: Array, targets: Array, memory: Array, t: int, jacobian: float) -> int:
    """Evaluate task t in the caller's state. With `jacobian`, add A to an earlier evaluation."""
    state = prepare(table, targets, view(memory, 0, LANES))
    if not jacobian:
        _rows(state, t, bool(jacobian))
        _set_distance(state, t)
        state.angle[t] = lanes(0.0)
    elif state.tasks[t].differences:
        _differentiate(state, t)
    else:
        forward(state)  # the step does not keep the frames' poses up to date
        _rows(state, t, bool(jacobian))
    return 0


@kernel
def _rows(state: TreeState, t: int, with_jacobian: bool) -> None:
    kind = state.tasks[t].kind
    if kind == CENTER_OF_MASS:
        center_of_mass_rows(state, t, with_jacobian)
    elif kind == MANIPULABILITY:
        manipulability_row(state, t)
    else:
        python_rows(state, t, with_jacobian)


@kernel
def _differentiate(state: TreeState, t: int) -> None:
    """Set the task's rows of A by forward differences from its r."""
    task = state.tasks[t]
    n = state.n
    blocks = int(task.blocks)
    r = view(state.r, int(task.position), VECTORS)
    A = block_of(state, task.position)
    r_at_q = stack(blocks, VECTORS)
    for b in range(blocks):
        r_at_q[b] = r[b]
    no_jacobian = blocks < 0  # False; numba would compile the rows again for a constant
    all_joints = task.kind == PYTHON and reads_q(state, t)
    for j in range(n):
        if not all_joints and not state.uses[t * n + j]:
            for b in range(blocks):
                A[b * n + j] = lanes(triple(0.0, 0.0, 0.0))
            continue
        q = state.q[j]
        state.q[j] = q + _DIFFERENCE
        forward(state)
        _rows(state, t, no_jacobian)
        state.q[j] = q
        for b in range(blocks):
            A[b * n + j] = (r[b] - r_at_q[b]) * (1 / _DIFFERENCE)
    for b in range(blocks):
        r[b] = r_at_q[b]


@inlined
def _set_distance(state: TreeState, t: int) -> None:
    """Set what the solution reports as the task's position error."""
    task = state.tasks[t]
    first = int(task.position)
    if task.kind == CENTER_OF_MASS:
        r = state.r[first]
        state.distance[t] = sqrt(dot(r, r)) * (1.0 / state.header[0].per_metre)
    elif task.kind == MANIPULABILITY:
        shortfall = view(view(state.distance, t, LANES), 0, NUMBER)
        for i in range(WIDTH):
            log_ratio = lane(excess_of(state, first).x, i)
            shortfall[i] = state.targets[int(task.target)] * (1.0 - math.exp(log_ratio))
    else:
        squared = lanes(0.0)
        for b in range(first, first + int(task.blocks)):
            excess = excess_of(state, b)
            squared += dot(excess, excess)
        state.distance[t] = sqrt(squared)
