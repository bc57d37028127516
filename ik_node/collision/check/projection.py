"""Moving a joint configuration into the constraints, by Newton's method."""

import math

from ik_node.collision.check.constraint import DIRECTION
from ik_node.collision.check.constraint_errors import CONSTRAINT_ERROR, ERROR_SIZE, call_errors
from ik_node.collision.check.table import CONSTRAINT_ROW, SCENE_TABLE
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, caller, entry, kernel, packed
from ik_node.simd.lanes import maximum, minimum
from ik_node.simd.memory import NUMBER, VECTOR, Pointer, as_array, at_address, stack, view

_MOST_STEPS = 24
_LONGEST_STEP = 0.5  # rad or m
_AIM = 0.9  # of the allowed usage, so that it gets inside after a few steps
_PRECISION = 0.01  # the least usage that is asked for
# The damping of an entry of the error. One that is allowed already may change a little.
_MUST_CHANGE = 1e-6
_MAY_CHANGE = 1.0
_RELATIVE_DAMPING = 1e-9  # for constraints that repeat each other

_ARGUMENTS = (FLOAT, packed(1), packed(1), FLOAT)
call_project = caller(INTEGER, *_ARGUMENTS)


@entry(*_ARGUMENTS, nogil=True)
def load_project(address: float, limits: Array, q: Array, usage: float) -> int:
    """Change q a little, until no constraint has more than this usage. Returns 1 if it gets there.

    `address` is a `SceneTable`'s, and `limits` holds the lower limits and then the upper ones.
    """
    scene = at_address(address, SCENE_TABLE)[0]
    count = int(scene.constraint_count)
    n = len(q)
    errors = stack(count, CONSTRAINT_ERROR)
    jacobians = stack(3 * count * n, NUMBER)
    J = stack(3 * count * n, NUMBER)  # row by row
    excess = stack(count, VECTOR)
    dq = stack(n, NUMBER)
    is_free = stack(n, NUMBER)  # 0 for a joint that has run into its limit
    for j in range(n):
        is_free[j] = 1.0
    aim = _AIM * usage
    for _ in range(_MOST_STEPS):
        written = (as_array(errors, count * ERROR_SIZE), as_array(jacobians, 3 * count * n))
        worst = call_errors(scene.errors_kernel, (address, q, written[0], written[1]))
        if errors[worst].usage <= max(usage, _PRECISION):
            return 1
        for i in range(count):
            shares, used = errors[i]
            if at_address(scene.constraints, CONSTRAINT_ROW)[i].kind < DIRECTION:
                excess[i] = shares - minimum(maximum(shares, -aim), aim)
            else:
                excess[i] = shares * (1 - aim / used if used > aim else 0.0)
            for axis in range(3):
                for j in range(n):
                    J[(3 * i + axis) * n + j] = jacobians[3 * (i * n + j) + axis] * is_free[j]
        length = _least_step(J, view(excess, 0, NUMBER), 3 * count, n, dq)
        if not 0 < length < math.inf:
            break
        for j in range(n):
            moved = q[j] - dq[j] * min(1.0, _LONGEST_STEP / length)
            q[j] = min(max(moved, limits[j]), limits[n + j])
            if q[j] != moved:
                is_free[j] = 0.0
    return 0


@kernel
def _least_step(J: Pointer, r: Pointer, m: int, n: int, dq: Pointer) -> float:
    """dq = Jᵀ (J Jᵀ + Λ)⁻¹ r, by Gaussian elimination, which overwrites r. Returns |dq|."""
    A = stack(m * m, NUMBER)  # only its upper triangle
    for a in range(m):
        for b in range(a, m):
            A[a * m + b] = 0.0
            for j in range(n):
                A[a * m + b] += J[a * n + j] * J[b * n + j]
        A[a * m + a] *= 1 + _RELATIVE_DAMPING
        A[a * m + a] += _MUST_CHANGE if r[a] else _MAY_CHANGE
    for a in range(m):
        for b in range(a + 1, m):
            factor = A[a * m + b] / A[a * m + a]
            r[b] -= factor * r[a]
            for c in range(b, m):
                A[b * m + c] -= factor * A[a * m + c]
    for a in range(m - 1, -1, -1):
        for b in range(a + 1, m):
            r[a] -= A[a * m + b] * r[b]
        r[a] /= A[a * m + a]
    squares = 0.0
    for j in range(n):
        dq[j] = 0.0
        for a in range(m):
            dq[j] += J[a * n + j] * r[a]
        squares += dq[j] ** 2
    return math.sqrt(squares)
