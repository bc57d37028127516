"""A small quadratic program in each lane, solved by Newton's method on its dual.

    minimise  Σⱼ (xⱼ − restⱼ)² / κⱼ + Σᵢ (Aᵢx − sᵢ)² / μᵢ   with  low ≤ (x, s) ≤ high

Each row has a slack sᵢ, which is an equality's value where its two bounds are the same. A row with
a tiny μ is a constraint. Given the multipliers y, the answer is x = clip(rest + κ Aᵀy), so the
unknowns are as many as the rows, and the time grows with n only linearly. The slacks are stored
after x, as further variables whose column is −1.
"""

from typing import NamedTuple

from ik_node.model.algebra import (
    back_substitute,
    dot,
    factor,
    forward_substitute,
    outer,
    product,
    transpose,
)
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import (
    LANES,
    MATRICES,
    VECTORS,
    Lanes,
    Mask,
    bits,
    lanes,
    maximum,
    minimum,
    no_lane,
    triple,
    where,
)
from ik_node.simd.memory import INDEX, Pointer, stack, view

_MOST_ITERATIONS = 60
_FAR_OUT = 0.1  # of the worst overshoot, in widths of each variable's own range


class QP(NamedTuple):
    """From `z` to `pull`, each field has an entry for each variable and then for each row."""

    n: int
    A: Pointer  # in blocks of three rows
    z: Pointer  # x before it is clipped; `rest` at first
    kappa: Pointer
    low: Pointer
    high: Pointer
    side: Pointer  # 0 where it is taken to be free, else the sign of the bound that holds it
    pull: Pointer  # Aᵀd
    mu: Pointer  # for each block
    y: Pointer
    d: Pointer  # Newton's step of y


@inlined
def memory_size(n: int, blocks: int) -> int:
    """How many `Lanes` of memory `prepare` needs."""
    return 6 * (n + 3 * blocks) + 7 * blocks


@inlined
def prepare(n: int, blocks: int, A: Pointer, memory: Pointer) -> QP:
    size = n + 3 * blocks
    y = view(memory, 6 * size + blocks, VECTORS)
    return QP(
        n,
        A,
        memory,
        view(memory, size, LANES),
        view(memory, 2 * size, LANES),
        view(memory, 3 * size, LANES),
        view(memory, 4 * size, LANES),
        view(memory, 5 * size, LANES),
        view(memory, 6 * size, LANES),
        y,
        view(y, blocks, VECTORS),
    )


@inlined
def set_block(qp: QP, b: int, low: Lanes, high: Lanes, mu: Lanes, slack_kappa: Lanes) -> None:
    """Block b's bounds and μ. Its slacks should cost next to nothing beside the variables."""
    n, zero = qp.n, lanes(triple(0.0, 0.0, 0.0))
    view(qp.low, n, VECTORS)[b], view(qp.high, n, VECTORS)[b] = low, high
    view(qp.z, n, VECTORS)[b] = qp.y[b] = zero
    view(qp.kappa, n, VECTORS)[b], qp.mu[b] = zero + slack_kappa, mu
    view(qp.side, n, VECTORS)[b] = _side(zero, low, high)


@inlined
def answer(qp: QP, j: int) -> Lanes:
    return minimum(maximum(qp.z[j], qp.low[j]), qp.high[j])


@kernel
def solve(qp: QP, blocks: int) -> None:
    """With the first `blocks` of A. The dual is quadratic until some variable meets a bound or
    leaves one, so a whole step in which none does is the last.

    A `rest` far outside the box is mostly undone by the rows. So the first step takes a variable
    to be free, unless the bound that it passes is 0, where it already stands.
    """
    size, running, guessed = qp.n + 3 * blocks, ~no_lane(), True
    for j in range(qp.n):
        side = _side(qp.z[j], qp.low[j], qp.high[j])
        qp.side[j] = where((answer(qp, j) == 0.0) | (qp.low[j] == qp.high[j]), side, 0.0)
    for iteration in range(_MOST_ITERATIONS):
        newton_step(qp, blocks)
        t, kinked = where(running, 1.0, 0.0), no_lane()
        for j in range(size):
            z = qp.z[j] + qp.kappa[j] * qp.pull[j]
            kinked |= ~(qp.side[j] == _side(z, qp.low[j], qp.high[j]))
        running &= kinked
        if bits(running) and not guessed:
            t = where(running, _line_search(qp, blocks, running), t)
        for j in range(size):
            qp.z[j] += t * qp.kappa[j] * qp.pull[j]
        if not bits(running):
            break
        for j in range(size):
            qp.side[j] = _side(qp.z[j], qp.low[j], qp.high[j])
        guessed = iteration == 0 and _hold_only_the_worst(qp)
        for b in range(blocks):
            qp.y[b] += qp.d[b] * t


@inlined
def _hold_only_the_worst(qp: QP) -> bool:
    """A slow joint that is far past its bound drags others past theirs, which come back once it
    is held. Returns whether any such was taken to be free."""
    overshoot, worst, freed = stack(qp.n, LANES), lanes(0.0), no_lane()
    for j in range(qp.n):
        width = qp.high[j] - qp.low[j]
        overshoot[j] = where(width > 0.0, abs(qp.z[j] - answer(qp, j)) / width, 0.0)
        worst = maximum(worst, overshoot[j])
    for j in range(qp.n):
        slight = (overshoot[j] > 0.0) & (overshoot[j] < _FAR_OUT * worst)
        qp.side[j], freed = where(slight, 0.0, qp.side[j]), freed | slight
    return bool(bits(freed))


@inlined
def _side(z: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return where((z > high) | (low == high), 1.0, where(z < low, -1.0, 0.0))


@kernel
def newton_step(qp: QP, blocks: int) -> None:
    """Set `d` and `pull`, by solving (A κ Aᵀ + μ) d = s − Ax − μy over the free variables."""
    n, A, d, zero = qp.n, qp.A, qp.d, lanes(triple(0.0, 0.0, 0.0))
    x, free = stack(n + 3 * blocks, LANES), stack(n + 3 * blocks, LANES)
    for j in range(n + 3 * blocks):
        is_free = qp.side[j] == 0.0
        x[j], free[j] = where(is_free, qp.z[j], answer(qp, j)), where(is_free, qp.kappa[j], 0.0)

    # L D Lᵀ in 3×3 blocks, a row of them at a time. W is L D, and M is L below its diagonal.
    M, W = stack(blocks * (blocks + 1) // 2, MATRICES), stack(blocks, MATRICES)
    L, inverse_D = stack(blocks, VECTORS), stack(blocks, VECTORS)
    columns, weighted = stack(n, INDEX), stack(n, VECTORS)  # of block i, those that are not zero
    for i in range(blocks):
        g, count = view(x, n, VECTORS)[i] - qp.y[i] * qp.mu[i], 0
        for j in range(n):
            a = A[i * n + j]
            if bits(dot(a, a) > 0.0):
                columns[count], weighted[count] = j, a * free[j]
                g, count = g - a * x[j], count + 1
        for k in range(i + 1):
            H = triple(zero, zero, zero)
            for c in range(count):
                H += outer(weighted[c], A[k * n + columns[c]])
            for m in range(k):
                H -= product(W[m], transpose(M[_at(k, m)]))
            if k < i:
                W[k] = forward_substitute(L[k], H)
                M[_at(i, k)] = W[k] * inverse_D[k]
                g -= dot(M[_at(i, k)], d[k])
            else:
                s = view(free, n, VECTORS)[i]
                H += triple(triple(s.x, 0.0, 0.0), triple(0.0, s.y, 0.0), triple(0.0, 0.0, s.z))
                L[i], inverse_D[i] = factor(H, qp.mu[i])
        d[i] = forward_substitute(L[i], g)
    for j in range(n):
        qp.pull[j] = lanes(0.0)
    for i in range(blocks - 1, -1, -1):
        g = d[i] * inverse_D[i]
        for k in range(i + 1, blocks):
            g -= dot(transpose(M[_at(k, i)]), d[k])
        g = back_substitute(L[i], g)
        d[i], view(qp.pull, n, VECTORS)[i] = g, -g
        for j in range(n):
            qp.pull[j] += dot(A[i * n + j], g)


@inlined
def _at(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@kernel
def _line_search(qp: QP, blocks: int, running: Mask) -> Lanes:
    """The share of the step at which the dual is greatest.

    Its slope is linear between the kinks. Each kink within a bracket of the root narrows that, and
    they are tried from coarse to fine, since neighbouring joints often have neighbouring kinks.
    """
    size, early, late = qp.n + 3 * blocks, lanes(0.0), lanes(1.0)
    rise, fall = _slope(qp, blocks, early), _slope(qp, blocks, late)
    running &= (rise > 0.0) & (fall < 0.0)
    for stride in (25, 5, 1):
        for k in range(0, 2 * size, stride):
            j = k // 2
            t = ((qp.high[j] if k % 2 else qp.low[j]) - qp.z[j]) / (qp.kappa[j] * qp.pull[j])
            inside = running & (early < t) & (t < late) & (qp.low[j] < qp.high[j])
            if bits(inside):
                slope = _slope(qp, blocks, t)
                rising, falling = inside & (slope > 0.0), inside & (slope <= 0.0)
                early, rise = where(rising, t, early), where(rising, slope, rise)
                late, fall = where(falling, t, late), where(falling, slope, fall)
    root = early + (late - early) * rise / (rise - fall)
    return where(running, root, where(rise > 0.0, 1.0, 0.0))


@kernel
def _slope(qp: QP, blocks: int, t: Lanes) -> Lanes:
    slope = lanes(0.0)
    for j in range(qp.n + 3 * blocks):
        z = qp.z[j] + t * qp.kappa[j] * qp.pull[j]
        slope -= qp.pull[j] * minimum(maximum(z, qp.low[j]), qp.high[j])
    for b in range(blocks):
        slope -= qp.mu[b] * dot(qp.d[b], qp.y[b] + qp.d[b] * t)
    return slope
