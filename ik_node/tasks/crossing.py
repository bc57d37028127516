"""Crossing a singularity, such as a straight wrist, without turning the joints around.

With J = U S Vᵀ, a joint direction v is *weak* if its σ is small: it hardly moves the tool. At a
straight wrist, it turns joints 4 and 6 against each other. A tool that misses the singularity by a
hair needs half a turn along v to follow its path exactly, and almost none to follow it within that
hair. So here the weak directions are damped, as far as the allowed error lets them be. All other
directions are solved exactly.
"""

import math

import numpy as np

from ik_node.model.poses import Array
from ik_node.tasks.branch import LONGEST_STEP, Branches, pose_error
from ik_node.tasks.differential import DifferentialIK
from ik_node.tasks.kernels import Kernels

_WEAK = 12.0  # times the floor of σ. A wrist is then bent by about 0.1 rad.
_LAG = 0.003  # of the arm's size: the tool's travel in which a half-weak direction catches up
_USED_ERROR = 0.8  # of the allowed error; the rest is for what lies between two solutions
_CROSSED = 0.75  # of that; by more, a target that passes a singularity misses it
# As stiffnesses.
_RIGID = 1e6
_SLACK = 1e-20

_ITERATIONS = 12
_CONVERGED = 1e-6  # rad or m


class CrossingIK(DifferentialIK):
    """Descends as its base does, but keeps to no branch."""

    def _step(
        self, kernels: Kernels, targets: Array, q: Array, radius: float, obstacles: Array
    ) -> tuple[Array, bool]:
        barriers = self._in_units([*obstacles])
        outcome = kernels.step(targets, q / self._units, radius, barriers=barriers)
        return self._within_limits(outcome.q * self._units), outcome.met


class Crossing:
    """Solves poses near the singularities of the one chain of `ik`, in the order of its joints.

    `allowed` is the error that may be left, along and about the target's axes. inf frees an axis.
    The position should be allowed far less than the orientation, which then takes the error.
    """

    def __init__(self, ik: DifferentialIK, allowed: Array) -> None:
        self._branches: Branches = ik.branches[0]
        self._columns = ik.columns[0]
        self._lower = ik.joints.lower[self._columns]
        self._upper = ik.joints.upper[self._columns]
        self._allowed = allowed
        self._rows = np.isfinite(allowed)
        self._weighted = (self._branches.weights * allowed)[self._rows]
        self._weak_sigma = _WEAK * self._branches.floor

    def is_singular(self, q: Array) -> bool:
        """Whether q is where a descent that keeps its branch does not go."""
        return self._branches.sigma(q[self._columns]) < 1.1 * self._branches.floor

    def is_near(self, q: Array) -> bool:
        """Whether a direction is weak at q."""
        return self._branches.sigma(q[self._columns]) < self._weak_sigma

    def is_passable(self, q: Array) -> bool:
        """Whether q is near a singularity, and near none that is an edge of the arm's reach.

        At an edge, such as a straight elbow, the weak direction leads straight into the
        singularity and out on the other branch, while the tool only goes there and back. At a
        straight wrist it leads along the singularity, so σ hardly changes.
        """
        if not self.is_near(q):
            return False
        branches = self._branches
        own = q[self._columns]
        J = branches.weighted_jacobian(own)
        U, S, Vt = np.linalg.svd(J, full_matrices=False)
        for i in np.flatnonzero(S[: branches.rank] < self._weak_sigma):
            slope = U[:, i] @ (branches.weighted_jacobian(own + 1e-6 * Vt[i]) - J) @ Vt[i] / 1e-6
            if abs(slope) > 1.5 * S[i] + branches.floor / 4:
                return False
        return True

    def reverses(self, a: Array, b: Array) -> bool:
        """Whether a singularity lies between two nearby joint configurations."""
        return self._branches.reverses(a[self._columns], b[self._columns])

    def error(self, q: Array, target: Array) -> float:
        """Return how far the tool is from the target, as a share of what is allowed."""
        shares = pose_error(self._branches.chain.fk(q[self._columns]), target) / self._allowed
        return math.hypot(*shares)

    def misses(self, q: Array, begin: Array, end: Array) -> bool:
        """Whether a target that goes on from the pose `begin` through `end` is too far beside the
        singularity near q to cross it.

        In the plane around a singularity, the arm is at a distance x from it, and the weak
        direction turns the arm about it. The target is at (x, y), and moves by (dx, dy).
        """
        own = q[self._columns]
        A, e = (each[self._rows] for each in self._branches.linearised(own, begin))
        motion = self._branches.linearised(own, end)[1][self._rows] - e
        U, S, Vt = np.linalg.svd(A, full_matrices=False)
        least = min(self._branches.rank, len(S)) - 1
        u = U[:, least]
        v = Vt[least] / np.abs(Vt[least]).max()
        dq = (motion @ U[:, :least] / np.maximum(S[:least], self._weak_sigma)) @ Vt[:least]
        x = u @ A @ v
        dx = u @ self._branches.linearised(own + dq, begin)[0][self._rows] @ v - x
        y = u @ e
        dy = u @ motion
        return bool(abs(x * dy - y * dx) > _CROSSED * self._band(u) * math.hypot(dx, dy))

    def step(self, q: Array, begin: Array, end: Array, bounded: bool = True) -> Array:
        """Follow a target that moves from the pose `begin` to `end`, from q.

        The weak directions lag behind by the same amount, whatever the length of the steps.
        """
        travel = math.hypot(*self._branches.weights * pose_error(begin, end))
        return self.solve(end, q, q, _LAG / (travel + 1e-12), bounded)

    def exact(self, q: Array, target: Array) -> Array:
        """Solve from q with no damping. Right at a singularity, that picks a side to turn to."""
        return self.solve(target, q, q, _SLACK)

    def corrected(self, q: Array, target: Array) -> Array:
        """Bring the tool to the target, and move the weak directions only if that needs them."""
        return self.solve(target, q, q, _RIGID)

    def solve(
        self, target: Array, seed: Array, rest: Array, stiffness: float, bounded: bool = True
    ) -> Array:
        """Take Newton steps from `seed`, while a spring pulls the weak directions towards `rest`.

        If `bounded`, the spring gives way before the error passes what is allowed. The result
        may still miss the target, as at a joint limit, so check its `error`.
        """
        q = seed.copy()
        for _ in range(_ITERATIONS):
            own = q[self._columns]
            dq = self._newton_step(own, target, rest[self._columns] - own, stiffness, bounded)
            length = np.abs(dq).max()
            dq *= LONGEST_STEP / max(length, LONGEST_STEP)
            q[self._columns] = np.clip(own + dq, self._lower, self._upper)
            if length < _CONVERGED:
                break
        return q

    def _band(self, u: Array) -> Array:
        """The largest weighted error along each direction u that the allowed error can take up."""
        return np.asarray(_USED_ERROR * np.linalg.norm(self._weighted * u, axis=-1))

    def _newton_step(
        self, q: Array, target: Array, to_rest: Array, stiffness: float, bounded: bool
    ) -> Array:
        A, e = self._branches.linearised(q, target)
        A = A[self._rows]
        e = e[self._rows]
        U, S, Vt = np.linalg.svd(A, full_matrices=False)
        strong = int((self._weak_sigma <= S).sum())
        weak = slice(strong, self._branches.rank)

        sigma = np.maximum(S[weak], 1e-9)
        missing = e @ U[:, weak]
        spring = stiffness * (self._weak_sigma - sigma) ** 2
        band = self._band(U[:, weak].T)
        at_rest = missing - sigma * (Vt[weak] @ to_rest)
        along = (missing - _residual(at_rest, sigma, spring, band if bounded else math.inf)) / sigma
        dq = np.clip(along, -LONGEST_STEP, LONGEST_STEP) @ Vt[weak]

        # The strong directions put what is left of the error where most is allowed.
        rows = A @ Vt[:strong].T / self._weighted[:, None]
        across = np.linalg.lstsq(rows, (e - A @ dq) / self._weighted, rcond=None)[0]
        return np.asarray(dq + across @ Vt[:strong])


def _residual(at_rest: Array, sigma: Array, spring: Array, band: Array | float) -> Array:
    """The error r at which its pull on a weak direction balances the spring's.

    With the error m `at_rest`, that is σ²·r = spring·(m − r)·(1 − |r|/band). The spring softens
    towards the band, so that the joints begin to turn smoothly.
    """
    reach = np.abs(at_rest) / band
    b = sigma**2 / spring + 1 + reach
    return np.asarray(2 * at_rest / (b + np.sqrt(np.maximum(b**2 - 4 * reach, 0.0))))
