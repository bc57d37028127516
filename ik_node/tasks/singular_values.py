"""A compiled comparison of two Jacobians: their least singular values, and whether J has reversed.

A stream asks this about a dozen configurations for each command. On such small matrices, NumPy's
calls take many times as long as the arithmetic. A matrix here is a pointer to its rows, end to end.
"""

import math

from ik_node.model.poses import Array
from ik_node.simd.compiled import INTEGER, entry, inlined, kernel, packed
from ik_node.simd.memory import NUMBER, Pointer, stack

_SWEEPS = 30  # of Jacobi's method, which needs about five
_SQUARINGS = 40
_FRESH_START = 32  # pairs, after which the rounding that the rotations have gathered is dropped


@entry(packed(3), packed(3), packed(2), INTEGER, packed(2))
def load_compare(J_a: Array, J_b: Array, weights: Array, rank: int, out: Array) -> None:
    """For each pair of 6×n Jacobians, write σ_a, σ_b, and 1 if they point the same way or else 0.

    Each entry of a Jacobian is first multiplied by its weight. σ is singular value number `rank`.
    With J_a = U S Vᵀ, they point the same way if no eigenvalue of S⁻¹ Uᵀ J_b V has a negative real
    part. `J_a` may have a single Jacobian, which then stands for all.
    """
    n = weights.shape[1]
    # Rotations that make the rows of J_a orthogonal turn it into S Vᵀ, and J_b into Uᵀ J_b. Most
    # Jacobians are near the one before, so each starts from the last rotations.
    A = stack(6 * n, NUMBER)
    B = stack(6 * n, NUMBER)
    Ut = stack(36, NUMBER)
    S = stack(6, NUMBER)
    relative = stack(rank * rank, NUMBER)
    for k in range(len(J_b)):
        if k % _FRESH_START == 0:
            for i in range(36):
                Ut[i] = 1.0 if i % 7 == 0 else 0.0
        _rotated(Ut, weights, J_a[min(k, len(J_a) - 1)], A)
        _orthogonalise(A, Ut, n, S)
        out[k, 0] = S[rank - 1]
        _rotated(Ut, weights, J_b[k], B)
        for i in range(rank):
            for j in range(rank):
                relative[i * rank + j] = _dot(B, i, A, j, n) / (max(S[i], 1e-12) * max(S[j], 1e-12))
        out[k, 2] = _has_positive_eigenvalues(relative, rank)
        _orthogonalise(B, Ut, n, S)
        out[k, 1] = S[rank - 1]


@kernel
def _rotated(Ut: Pointer, weights: Array, J: Array, product: Pointer) -> None:
    """Write Uᵀ times the weighted J."""
    n = weights.shape[1]
    for j in range(n):
        for i in range(6):
            total = 0.0
            for k in range(6):
                total += Ut[6 * i + k] * (weights[k, j] * J[k, j])
            product[i * n + j] = total


@kernel
def _orthogonalise(A: Pointer, Ut: Pointer, n: int, S: Pointer) -> None:
    """One-sided Jacobi: rotate the six rows of A until they are orthogonal, and those of Uᵀ alike.

    S gets the rows' lengths, which are the singular values, the largest first.
    """
    for _ in range(_SWEEPS):
        is_done = True
        for i in range(5):
            for j in range(i + 1, 6):
                a = _dot(A, i, A, i, n)
                b = _dot(A, j, A, j, n)
                c = _dot(A, i, A, j, n)
                if a + 1e-30 < b or c * c > 1e-18 * a * b + 1e-40:
                    is_done = False
                    # The first eigenvector of [[a, c], [c, b]], so row i becomes the longer one.
                    spread = abs(a - b) + math.sqrt((a - b) ** 2 + 4 * c * c)
                    x, y = (spread, 2 * c) if a >= b else (2 * c, spread)
                    scale = 1 / math.sqrt(x * x + y * y)
                    _rotate(A, i, j, n, x * scale, y * scale)
                    _rotate(Ut, i, j, 6, x * scale, y * scale)
        if is_done:
            break
    for i in range(6):
        S[i] = math.sqrt(_dot(A, i, A, i, n))


@kernel
def _has_positive_eigenvalues(M: Pointer, n: int) -> bool:
    """Whether all eigenvalues of an n×n matrix have positive real parts. It overwrites M.

    Then those of C = (M + I)⁻¹ (M − I) lie inside the unit circle, and the powers of C vanish.
    """
    C = stack(n * n, NUMBER)
    for i in range(n * n):
        identity = 1.0 if i % (n + 1) == 0 else 0.0
        C[i] = M[i] - identity
        M[i] += identity
    _solve(M, C, n)
    for _ in range(_SQUARINGS):
        squares = _dot(C, 0, C, 0, n * n)
        if not 1 <= squares < 1e100:
            return squares < 1
        for i in range(n * n):
            M[i] = C[i]
        for i in range(n):
            for j in range(n):
                C[i * n + j] = 0.0
                for k in range(n):
                    C[i * n + j] += M[i * n + k] * M[k * n + j]
    return False


@inlined
def _solve(M: Pointer, C: Pointer, n: int) -> None:
    """Replace C by M⁻¹ C, with Givens rotations that make M triangular."""
    for i in range(n):
        for j in range(i + 1, n):
            length = math.sqrt(M[i * n + i] ** 2 + M[j * n + i] ** 2)
            if length > 0:
                cos = M[i * n + i] / length
                sin = M[j * n + i] / length
                _rotate(M, i, j, n, cos, sin)
                _rotate(C, i, j, n, cos, sin)
    for i in range(n - 1, -1, -1):
        for column in range(n):
            for j in range(i + 1, n):
                C[i * n + column] -= M[i * n + j] * C[j * n + column]
            C[i * n + column] /= M[i * n + i]


@kernel
def _dot(A: Pointer, i: int, B: Pointer, j: int, n: int) -> float:
    """Row i of A times row j of B."""
    total = 0.0
    for k in range(n):
        total += A[i * n + k] * B[j * n + k]
    return total


@kernel
def _rotate(A: Pointer, i: int, j: int, n: int, cos: float, sin: float) -> None:
    """Rotate rows i and j in their plane."""
    for k in range(n):
        x = A[i * n + k]
        y = A[j * n + k]
        A[i * n + k] = cos * x + sin * y
        A[j * n + k] = cos * y - sin * x
