"""The branches of a chain's inverse kinematics, and how a descent stays on one.

Branches meet at singularities, where J loses rank. So a descent keeps J's least singular value σ
above a floor, and slides along that floor as it does along a joint limit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ik_node.cause import Cause, advice
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.solver.error import rotation_vector
from ik_node.solver.reason import Reason
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

ORIENTATION_WEIGHT = 0.3  # the cost of a radian, where a distance of the arm's size costs 1
LONGEST_STEP = 0.25  # rad or m, for any joint
AT_LIMIT = 1e-4  # rad or m; a joint this near a limit counts as being at it
_SPACING = 0.05  # rad or m between the points at which a step is checked
_FLOOR_FRACTION = 0.025  # of the arm's typical σ


def pose_error(T: Array, target: Array) -> Array:
    """The six-entry error from T to the target, along and about the target's axes."""
    offset = target[:3, :3].T @ (target[:3, 3] - T[:3, 3])
    return np.concatenate([offset, rotation_vector(T[:3, :3].T @ target[:3, :3])])


class JacobianSVD(NamedTuple):
    """J = U S Vt, without the directions in which the tool can never move. It may hold rows."""

    J: Array
    U: Array
    S: Array
    Vt: Array

    def rows(self, index: int | list[int] | NDArray[np.intp]) -> "JacobianSVD":
        return JacobianSVD(self.J[index], self.U[index], self.S[index], self.Vt[index])


class Branches:
    """The branches of one chain. All joint values here are in the chain's own order."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._movable = (chain.upper > chain.lower).astype(np.float64)
        middle = np.clip(0.0, chain.lower, chain.upper)
        spread = np.random.default_rng(0).uniform(-math.pi, math.pi, (48, len(middle)))
        samples = np.clip(middle + spread, chain.lower, chain.upper)
        points = chain.fk(samples)[:, :3, 3]
        self.size = max(0.05, float(np.linalg.norm(points - points.mean(0), axis=1).max()))  # m
        self._weights = np.repeat([1 / self.size, ORIENTATION_WEIGHT], 3)
        typical = np.median(np.linalg.svd(self._jacobian(samples), compute_uv=False), axis=0)
        self._rank = max(1, int((typical > 1e-4).sum()))
        self._typical_sigma = float(typical[self._rank - 1])
        self._floor = _FLOOR_FRACTION * self._typical_sigma
        self._singular = self._floor / 4  # with a smaller σ, the arm is on no branch

    def svd(self, q: Array) -> JacobianSVD:
        """The weighted Jacobian's SVD, for one joint configuration or for rows of them."""
        J = self._jacobian(q)
        U, S, Vt = np.linalg.svd(J, full_matrices=False)
        rank = self._rank
        return JacobianSVD(J, U[..., :rank], S[..., :rank], Vt[..., :rank, :])

    def svd_after_step(self, svd: JacobianSVD, start: Array, end: Array) -> JacobianSVD | None:
        """The SVD at the end of a step, or None if the step leaves the branch.

        From a singularity, any step is allowed. Otherwise points along the step are checked too,
        because after two singularities J points the same way as before.
        """
        count = 1 + int(np.abs(end - start).max() / _SPACING)
        along = self.svd(start + np.arange(1, count + 1)[:, None] / count * (end - start))
        above_floor = along.S[:, -1].min() > min(0.7 * self._floor, svd.S[-1] * (1 - 1e-9))
        if svd.S[-1] < self._singular or (above_floor and _same_branch(svd, along.J).all()):
            return along.rows(-1)
        return None

    def floor_barrier(self, q: Array, svd: JacobianSVD) -> tuple[Array, float]:
        """The a and b of the constraint a·dq ≥ b that keeps σ on or above its floor."""
        nudged = self._jacobian(q + 1e-6 * np.eye(len(q)))
        gradient = svd.U[:, -1] @ (nudged - svd.J) @ svd.Vt[-1] / 1e-6
        return gradient, self._floor - svd.S[-1]

    def on_one(self, path: Array) -> bool:
        """Whether a closely spaced path lies on one branch. It may start at a singularity."""
        svd = self.svd(path)
        sigma = svd.S[:, -1]
        regular = sigma > self._singular
        first = int(regular.argmax()) if regular.any() else len(path) - 1
        steps = np.arange(first, len(path) - 1)
        # A point at the bottom of a dip splits J's reversal in two, so compare across it as well.
        dips = [i for i in steps[1:] if 2 * sigma[i] < min(sigma[i - 1], sigma[i + 1])]
        earlier = [*steps, *(i - 1 for i in dips)]
        later = [*(steps + 1), *(i + 1 for i in dips)]
        same = _same_branch(svd.rows(earlier), svd.J[later])
        return bool(same.all() and regular[first + 1 :].all())

    def crossed_by(self, path: Array) -> bool:
        """Whether a closely spaced path passes through a singularity. Its ends may lie on one."""
        # A long step that only comes near a singularity can reverse J too, so look more closely.
        return any(self._reversals(np.linspace(a, b, 17)) for a, b in self._reversals(path))

    def kept(self, starts: Array, ends: Array) -> NDArray[np.bool_]:
        """For rows of short steps: whether each stays on its branch, and above the floor."""
        before = self.svd(starts)
        after = self.svd(ends)
        above_floor = after.S[:, -1] > np.minimum(self._floor, before.S[:, -1])
        return above_floor & ((before.S[:, -1] < self._singular) | _same_branch(before, after.J))

    def usual_travel(self, a: Array, b: Array) -> float:
        """The most that the joints would move, far from a singularity, for the tool's motion."""
        error = self._weights * pose_error(self.chain.fk(a), self.chain.fk(b))
        return math.hypot(*error) / self._typical_sigma

    def too_far(self, error: Array, tolerance: PoseTolerance) -> bool:
        """Whether a target is so far out of reach that the arm should not move towards it."""
        return math.hypot(*tolerance.excess(error)[:3]) > self.size / 2

    def escape_saddle(self, q: Array, target: Array, tolerance: PoseTolerance) -> Array | None:
        """A better joint configuration near a singular one, or None.

        An example is a straight arm that must get shorter. The gradient of ½|e|² is zero there,
        but the cost curves down along an eigenvector of its Hessian.
        """
        A, e = self._linearised(q, target, tolerance)
        if not len(e) or np.linalg.svd(A, compute_uv=False)[: self._rank].min() > self._singular:
            return None
        nudged = [self._linearised(q + dq, target, tolerance) for dq in 1e-5 * np.eye(len(q))]
        H = np.array([e @ A - e_i @ A_i for A_i, e_i in nudged]) / 1e-5 * self._movable[:, None]
        curvatures, directions = np.linalg.eigh(H + H.T)
        if curvatures[0] > -1e-6:
            return None
        dq = directions[:, 0] * math.sqrt(2 * (e @ e) / -curvatures[0])
        dq *= min(1.0, LONGEST_STEP / float(np.abs(dq).max()))

        def distance_to_limits(q: Array) -> float:
            return float(np.minimum(self._to_limits(q), math.pi) @ np.abs(dq))

        for candidate in sorted([q + dq, q - dq], key=distance_to_limits, reverse=True):
            bent: Array = np.clip(candidate, self.chain.lower, self.chain.upper)
            _, bent_error = self._linearised(bent, target, tolerance)
            if math.hypot(*bent_error) < 0.999 * math.hypot(*e):
                return bent
        return None

    def diagnose(self, q: Array, error: Array, tolerance: PoseTolerance) -> Reason:
        """Why a descent has ended at q, with this error left."""
        metres, radians = np.linalg.norm(tolerance.excess(error).reshape(2, 3), axis=1)
        if tolerance.position_priority:
            radians = 0.0
        short = f"{metres:.4g} m and {radians:.3g} rad from the target"
        if self.too_far(error, tolerance):
            units = "; positions are in metres, not millimetres" if metres > 20 * self.size else ""
            return Reason(Status.OUT_OF_REACH, f"the arm's branch ends {short}{units}")
        at_limit = (self._to_limits(q) < AT_LIMIT) & (self._movable > 0)
        if at_limit.any():
            joint = self.chain.joint_names[at_limit.argmax()]
            message = f"joint {joint!r} reaches its limit {short}"
            return Reason(Status.JOINT_LIMITS, message, Cause(joint=joint))
        mostly_position = metres / self.size > radians * ORIENTATION_WEIGHT
        if self._rank < 6 and not mostly_position:
            options = ("position_priority",)
            message = f"the arm stops {short}{advice(options)}"
            return Reason(Status.ORIENTATION_UNREACHABLE, message, Cause(options=options))
        if not mostly_position and self.svd(q).S[-1] < 2 * self._floor:
            return Reason(Status.SINGULAR, f"a singularity stops the arm {short}")
        return Reason(Status.OUT_OF_REACH, f"the arm's branch ends {short}")

    def _reversals(self, path: Array) -> list[tuple[Array, Array]]:
        """The pairs of neighbouring points between which J reverses. Singular ones are skipped."""
        svd = self.svd(path)
        regular = np.flatnonzero(svd.S[:, -1] > self._singular)
        before = regular[:-1]
        after = regular[1:]
        reverses = ~_same_branch(svd.rows(before), svd.J[after])
        return list(zip(path[before[reverses]], path[after[reverses]], strict=True))

    def _to_limits(self, q: Array) -> Array:
        return np.minimum(q - self.chain.lower, self.chain.upper - q)

    def _jacobian(self, q: Array) -> Array:
        return np.asarray(self._weights[:, None] * self.chain.jacobian(q) * self._movable)

    def _linearised(self, q: Array, target: Array, tolerance: PoseTolerance) -> tuple[Array, Array]:
        """A and e of A·dq = e, for the rows of the first priority that exceed their slack."""
        A = (target[:3, :3].T @ self._jacobian(q).reshape(2, 3, -1)).reshape(6, -1)
        e = self._weights * tolerance.excess(pose_error(self.chain.fk(q), target))
        rows = (e != 0) | (np.array(tolerance.slack) == 0)
        if tolerance.position_priority:
            rows[3:] = False
        return A[rows], e[rows]


def _same_branch(svd: JacobianSVD, J: Array) -> NDArray[np.bool_]:
    """For each row, whether J has not reversed in any direction, as it does at a singularity."""
    relative = svd.U.swapaxes(-1, -2) @ J @ svd.Vt.swapaxes(-1, -2)
    relative /= np.maximum(svd.S[..., None], 1e-12)
    # By Gershgorin's theorem, a matrix this near the identity has no negative eigenvalue.
    near_identity = np.abs(relative - np.eye(relative.shape[-1])).sum(axis=-1).max(axis=-1) < 1
    if near_identity.all():
        return np.asarray(near_identity)
    return np.asarray((np.linalg.eigvals(relative).real > 0).all(axis=-1))
