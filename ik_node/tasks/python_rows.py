"""The rows of a user's task, which a kernel gets from Python. See `Callback` for the buffer."""

from ik_node.model.algebra import dot, product
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import VECTORS, WIDTH, Vector, lane, lanes
from ik_node.simd.memory import NUMBER, Pointer, at_address, stack, view
from ik_node.simd.python import call_python
from ik_node.tasks.callback import ADDRESS, ERROR, ERROR_AND_JACOBIAN
from ik_node.tasks.errors import block_of, point_jacobian
from ik_node.tasks.state import TreeState


@kernel
def python_rows(state: TreeState, t: int, with_jacobian: bool) -> None:
    """Set the task's rows of r, and perhaps of A. Lanes with the same q share one call."""
    task = state.tasks[t]
    n = state.n
    rows = 3 * int(task.blocks)
    r = view(view(state.r, int(task.position), VECTORS), 0, NUMBER)
    A = view(block_of(state, task.position), 0, NUMBER)
    address = call_python(task.callback, ADDRESS)
    if not address:  # the task has raised an exception, so the kernel only has to come to an end
        for k in range(rows * WIDTH):
            r[k] = 0.0
        for k in range(rows * n * WIDTH):
            A[k] = 0.0
        return
    buffer = view(at_address(address, NUMBER), 1, NUMBER)
    error = view(buffer, n + int(task.points) * (16 + 6 * n), NUMBER)
    jacobian = view(error, rows, NUMBER)
    for i in range(WIDTH):
        is_new = i == 0
        for j in range(n):
            is_new |= buffer[j] != lane(state.q[j], i)
        if is_new:
            _write_kinematics(state, t, i, buffer)
            call_python(task.callback, ERROR_AND_JACOBIAN if with_jacobian else ERROR)
        for k in range(rows):
            r[k * WIDTH + i] = error[k]
            for j in range(n if with_jacobian else 0):
                A[(3 * (k // 3 * n + j) + k % 3) * WIDTH + i] = jacobian[k * n + j]


@inlined
def reads_q(state: TreeState, t: int) -> bool:
    """Whether the task has read the joint values, and so may depend on any of them."""
    address = call_python(state.tasks[t].callback, ADDRESS)
    return bool(address) and bool(at_address(address, NUMBER)[0])


@kernel
def _write_kinematics(state: TreeState, t: int, i: int, buffer: Pointer) -> None:
    """Write lane i's q, and the poses and Jacobians of the task's links, in metres."""
    task = state.tasks[t]
    n = state.n
    count = int(task.points)
    metres = 1.0 / state.header[0].per_metre
    v = stack(n, VECTORS)
    w = stack(n, VECTORS)
    for j in range(n):
        buffer[j] = lane(state.q[j], i)
    for k in range(count):
        point = state.points[int(task.first_point) + k]
        f = int(point.frame)
        R = product(state.R[f], point.rotation)
        p = state.p[f] + dot(state.R[f], point.position)
        T = view(buffer, n + 16 * k, NUMBER)
        _write_column(R.x, i, T, 0, 4)
        _write_column(R.y, i, T, 1, 4)
        _write_column(R.z, i, T, 2, 4)
        _write_column(p * metres, i, T, 3, 4)
        point_jacobian(state, f, 0, 0, lanes(state.frames[0].rotation), p, v, w)
        J = view(buffer, n + 16 * count + 6 * n * k, NUMBER)
        for j in range(n):
            _write_column(v[j] * metres, i, J, j, n)
            _write_column(w[j], i, J, 3 * n + j, n)


@inlined
def _write_column(vector: Vector, i: int, matrix: Pointer, first: int, width: int) -> None:
    """Write lane i of a vector down a column of a matrix that is stored row by row."""
    matrix[first] = lane(vector.x, i)
    matrix[first + width] = lane(vector.y, i)
    matrix[first + 2 * width] = lane(vector.z, i)
