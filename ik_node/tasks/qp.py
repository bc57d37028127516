"""A small quadratic program in each lane, solved by Newton's method on its dual.

    minimise  Σⱼ (xⱼ − restⱼ)² / κⱼ + Σᵢ (Aᵢx − sᵢ)² / μᵢ   with  low ≤ (x, s) ≤ high

Each row has a slack variable sᵢ. If its two bounds are equal, the row is an equality. A row with a
tiny μ is a hard constraint. Given the multipliers y, the answer is x = clip(rest + κ Aᵀy). So there
are only as many unknowns as rows, and the time grows linearly with n. The slacks are stored after
x, as further variables whose column is −1.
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
    WIDTH,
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

_MAX_ITERATIONS = 60
_SLIGHT_OVERSHOOT = 0.1  # a fraction of the worst overshoot, each relative to its variable's range


class QP(NamedTuple):
    """From `z` to `pull`, each field has an entry for each variable and then for each row."""

    n: int
    A: Pointer  # in blocks of three rows
    z: Pointer  # x before it is clipped; the caller sets it to `rest`
    kappa: Pointer
    low: Pointer
    high: Pointer
    side: Pointer  # −1 or 1 if it is held at its low or high bound, and 0 if it is free
    pull: Pointer  # Aᵀd
    mu: Pointer  # for each block, those of its three rows
    y: Pointer
    d: Pointer  # the Newton step of y
    # The last Newton step's matrix, as L D Lᵀ in 3×3 blocks.
    L: Pointer  # the blocks on L's diagonal
    inverse_D: Pointer
    M: Pointer  # the blocks below it
    columns: Pointer  # for each block, n slots that list its columns of A that are not zero
    counts: Pointer  # for each block, the length of that list


@inlined
def memory_size(n: int, blocks: int) -> int:
    """How many `Lanes` of memory `prepare` needs."""
    indices = blocks * (n + 1)
    return 6 * (n + 3 * blocks) + 15 * blocks + 9 * _triangle(blocks) + indices // WIDTH + 1


@inlined
def prepare(n: int, blocks: int, A: Pointer, memory: Pointer) -> QP:
    size = n + 3 * blocks
    y = view(memory, 6 * size + 3 * blocks, VECTORS)
    M = view(y, 4 * blocks, MATRICES)
    counts = view(M, _triangle(blocks), INDEX)
    return QP(
        n=n,
        A=A,
        z=memory,
        kappa=view(memory, size, LANES),
        low=view(memory, 2 * size, LANES),
        high=view(memory, 3 * size, LANES),
        side=view(memory, 4 * size, LANES),
        pull=view(memory, 5 * size, LANES),
        mu=view(memory, 6 * size, VECTORS),
        y=y,
        d=view(y, blocks, VECTORS),
        L=view(y, 2 * blocks, VECTORS),
        inverse_D=view(y, 3 * blocks, VECTORS),
        M=M,
        columns=view(counts, blocks, INDEX),
        counts=counts,
    )


@inlined
def set_block(qp: QP, b: int, low: Lanes, high: Lanes, mu: Lanes, slack_kappa: Lanes) -> None:
    """Set block b's bounds and μ. `slack_kappa` should be far larger than any variable's κ."""
    n = qp.n
    zero = lanes(triple(0.0, 0.0, 0.0))
    view(qp.low, n, VECTORS)[b] = low
    view(qp.high, n, VECTORS)[b] = high
    view(qp.z, n, VECTORS)[b] = zero
    view(qp.kappa, n, VECTORS)[b] = zero + slack_kappa
    view(qp.side, n, VECTORS)[b] = _side(zero, low, high)
    qp.y[b] = zero
    qp.mu[b] = zero + mu


@inlined
def answer(qp: QP, j: int) -> Lanes:
    """xⱼ, once the program has been solved."""
    return minimum(maximum(qp.z[j], qp.low[j]), qp.high[j])


@kernel
def solve(qp: QP, blocks: int) -> None:
    """Solve the program with the first `blocks` blocks of A.

    The dual is quadratic until a variable reaches a bound or leaves one. So a full Newton step in
    which that does not happen is the last.

    The rows mostly undo a `rest` that is far outside the box. So the first step assumes that a
    variable is free, unless the bound that it passes is 0, where the joint already stands.
    """
    size = qp.n + 3 * blocks
    running = ~no_lane()
    guessed = True  # whether `side` is a guess, with which a line search would be invalid
    for j in range(qp.n):
        side = _side(qp.z[j], qp.low[j], qp.high[j])
        qp.side[j] = where((answer(qp, j) == 0.0) | (qp.low[j] == qp.high[j]), side, 0.0)
    for iteration in range(_MAX_ITERATIONS):
        newton_step(qp, blocks)
        t = where(running, 1.0, 0.0)  # the fraction of the step to take
        sides_change = no_lane()
        for j in range(size):
            z = qp.z[j] + qp.kappa[j] * qp.pull[j]
            sides_change |= ~(qp.side[j] == _side(z, qp.low[j], qp.high[j]))
        running &= sides_change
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
    """Free the variables that are only slightly past a bound. Returns whether there were any.

    A slow joint that is far past its bound drags others past theirs. They return once it is held.
    """
    overshoot = stack(qp.n, LANES)
    worst = lanes(0.0)
    for j in range(qp.n):
        width = qp.high[j] - qp.low[j]
        overshoot[j] = where(width > 0.0, abs(qp.z[j] - answer(qp, j)) / width, 0.0)
        worst = maximum(worst, overshoot[j])
    freed = no_lane()
    for j in range(qp.n):
        slight = (overshoot[j] > 0.0) & (overshoot[j] < _SLIGHT_OVERSHOOT * worst)
        qp.side[j] = where(slight, 0.0, qp.side[j])
        freed |= slight
    return bool(bits(freed))


@inlined
def _side(z: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return where((z > high) | (low == high), 1.0, where(z < low, -1.0, 0.0))


@kernel
def newton_step(qp: QP, blocks: int) -> None:
    """Set `d` and `pull`, by solving (A κ Aᵀ + μ) d = s − Ax − μy over the free variables."""
    n = qp.n
    A = qp.A
    d = qp.d
    zero = lanes(triple(0.0, 0.0, 0.0))
    x = stack(n + 3 * blocks, LANES)
    free_kappa = stack(n + 3 * blocks, LANES)  # κ, or 0 for a variable that is held at a bound
    for j in range(n + 3 * blocks):
        is_free = qp.side[j] == 0.0
        x[j] = where(is_free, qp.z[j], answer(qp, j))
        free_kappa[j] = where(is_free, qp.kappa[j], 0.0)

    # Factor as L D Lᵀ in 3×3 blocks, one row of blocks at a time, and substitute forward.
    L = qp.L
    M = qp.M
    inverse_D = qp.inverse_D
    W = stack(blocks, MATRICES)  # the present row of L D
    weighted = stack(n, VECTORS)  # the columns of block i, times κ
    last_user = stack(n, INDEX)  # for each column, the last block so far in which it is not zero
    for j in range(n):
        last_user[j] = -1
    for i in range(blocks):
        g = view(x, n, VECTORS)[i] - qp.y[i] * qp.mu[i]
        columns = view(qp.columns, i * n, INDEX)
        count = 0
        for j in range(n):
            a = A[i * n + j]
            if bits(dot(a, a) > 0.0):
                columns[count] = j
                last_user[j] = i
                weighted[j] = a * free_kappa[j]
                g = g - a * x[j]
                count += 1
        qp.counts[i] = count
        for k in range(i + 1):
            H = triple(zero, zero, zero)
            for c in range(qp.counts[k]):  # two arms share few columns
                j = qp.columns[k * n + c]
                if last_user[j] == i:
                    H += outer(weighted[j], A[k * n + j])
            for m in range(k):
                H -= product(W[m], transpose(M[_at(k, m)]))
            if k < i:
                W[k] = forward_substitute(L[k], H)
                M[_at(i, k)] = W[k] * inverse_D[k]
                g -= dot(M[_at(i, k)], d[k])
            else:
                mu = qp.mu[i]
                least_mu = minimum(minimum(mu.x, mu.y), mu.z)  # it keeps the pivots positive
                s = view(free_kappa, n, VECTORS)[i] + (mu - least_mu)
                H += triple(triple(s.x, 0.0, 0.0), triple(0.0, s.y, 0.0), triple(0.0, 0.0, s.z))
                L[i], inverse_D[i] = factor(H, least_mu)
        d[i] = forward_substitute(L[i], g)
    _substitute_back(qp, blocks)


@kernel
def solve_again(qp: QP, blocks: int) -> None:
    """Set `pull` for a further change `d` of the rows, with the last Newton step's matrix.

    The free variables make that change if they move by κ·pull. It overwrites `d`.
    """
    for i in range(blocks):
        g = qp.d[i]
        for k in range(i):
            g -= dot(qp.M[_at(i, k)], qp.d[k])
        qp.d[i] = forward_substitute(qp.L[i], g)
    _substitute_back(qp, blocks)


@kernel
def _substitute_back(qp: QP, blocks: int) -> None:
    """Set `d` and `pull`, after the forward substitution has left its result in `d`."""
    n = qp.n
    A = qp.A
    d = qp.d
    for j in range(n):
        qp.pull[j] = lanes(0.0)
    for i in range(blocks - 1, -1, -1):
        g = d[i] * qp.inverse_D[i]
        for k in range(i + 1, blocks):
            g -= dot(transpose(qp.M[_at(k, i)]), d[k])
        g = back_substitute(qp.L[i], g)
        d[i] = g
        view(qp.pull, n, VECTORS)[i] = -g
        for c in range(qp.counts[i]):
            j = qp.columns[i * n + c]
            qp.pull[j] += dot(A[i * n + j], g)


@inlined
def _at(row: int, column: int) -> int:
    """The index of an entry below the diagonal, where those are stored row by row."""
    return _triangle(row) + column


@inlined
def _triangle(size: int) -> int:
    """How many entries a square matrix has below its diagonal."""
    return size * (size - 1) // 2


@kernel
def _line_search(qp: QP, blocks: int, running: Mask) -> Lanes:
    """The fraction of the step at which the dual is greatest.

    The dual's slope is linear between kinks, where a variable meets a bound. The root is bracketed
    by `early` and `late`, and each kink inside narrows that bracket. The kinks are tried from
    coarse to fine, because neighbouring joints often have neighbouring kinks.
    """
    size = qp.n + 3 * blocks
    early = lanes(0.0)
    late = lanes(1.0)
    early_slope = _slope(qp, blocks, early)
    late_slope = _slope(qp, blocks, late)
    running &= (early_slope > 0.0) & (late_slope < 0.0)
    for stride in (25, 5, 1):
        for k in range(0, 2 * size, stride):
            j = k // 2
            bound = qp.high[j] if k % 2 else qp.low[j]
            t = (bound - qp.z[j]) / (qp.kappa[j] * qp.pull[j])
            inside = running & (early < t) & (t < late) & (qp.low[j] < qp.high[j])
            if bits(inside):
                slope = _slope(qp, blocks, t)
                rising = inside & (slope > 0.0)
                falling = inside & (slope <= 0.0)
                early = where(rising, t, early)
                early_slope = where(rising, slope, early_slope)
                late = where(falling, t, late)
                late_slope = where(falling, slope, late_slope)
    root = early + (late - early) * early_slope / (early_slope - late_slope)
    return where(running, root, where(early_slope > 0.0, 1.0, 0.0))


@kernel
def _slope(qp: QP, blocks: int, t: Lanes) -> Lanes:
    """The derivative of the dual along the step, at the fraction t."""
    slope = lanes(0.0)
    for j in range(qp.n + 3 * blocks):
        z = qp.z[j] + t * qp.kappa[j] * qp.pull[j]
        slope -= qp.pull[j] * minimum(maximum(z, qp.low[j]), qp.high[j])
    for b in range(blocks):
        slope -= dot(qp.mu[b] * qp.d[b], qp.y[b] + qp.d[b] * t)
    return slope
