"""The branches of a chain's inverse kinematics, and how a descent stays on one.

Branches meet at singularities, where J loses rank. So a descent keeps J's least singular value σ
above a floor, and slides along that floor as it does along a joint limit.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ik_node.cause import Cause, advice
from ik_node.model.algebra import rotation_vector
from ik_node.model.chain import Chain, jacobians
from ik_node.model.poses import Array, max_difference
from ik_node.simd.compiled import entry, packed, reads
from ik_node.simd.lanes import lane, lanes
from ik_node.simd.memory import MATRIX, NUMBER, stack, view
from ik_node.solver.reason import Reason
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.singular_values import load_compare

ORIENTATION_WEIGHT = 0.3  # the cost of a radian, where a distance of the arm's size costs 1
LONGEST_STEP = 0.25  # rad or m, for any joint
AT_LIMIT = 1e-4  # rad or m; a joint this near a limit counts as being at it
_SPACING = 0.05  # rad or m between the points at which a step is checked
_FLOOR_FRACTION = 0.025  # of the arm's typical σ


def pose_error(T: Array, target: Array) -> Array:
    """The six-entry error from T to the target, along and about the target's axes."""
    error = np.empty(6)
    load_pose_error()(T, target, error)
    return error


@entry(reads(2), reads(2), packed(1))
def load_pose_error(T: Array, target: Array, error: Array) -> None:
    """The kernel of `pose_error`."""
    relative = stack(9, NUMBER)
    for i in range(3):
        error[i] = 0.0
        for j in range(3):
            error[i] += target[j, i] * (target[j, 3] - T[j, 3])
            relative[3 * j + i] = 0.0
            for k in range(3):
                relative[3 * j + i] += T[k, i] * target[k, j]
    turn = rotation_vector(lanes(view(relative, 0, MATRIX)[0]))
    error[3] = lane(turn.x, 0)
    error[4] = lane(turn.y, 0)
    error[5] = lane(turn.z, 0)


class Comparison(NamedTuple):
    """Of the Jacobians at the start and at the end of a step."""

    start_sigma: float
    end_sigma: float
    same_branch: float  # 1 unless J has reversed in some direction, as it does at a singularity


class Branches:
    """The branches of one chain. All joint values here are in the chain's own order.

    Attributes:
        weights: Of the six entries of a pose error, and of the rows of J.
        rank: Of J, away from singularities.
        floor: The least σ of a descent that keeps its branch.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._movable = (chain.upper > chain.lower).astype(np.float64)
        middle = np.clip(0.0, chain.lower, chain.upper)
        spread = np.random.default_rng(0).uniform(-math.pi, math.pi, (48, len(middle)))
        samples = np.clip(middle + spread, chain.lower, chain.upper)
        points = chain.fk(samples)[:, :3, 3]
        self.size = max(0.05, float(np.linalg.norm(points - points.mean(0), axis=1).max()))  # m
        self.weights = np.repeat([1 / self.size, ORIENTATION_WEIGHT], 3)
        self._entry_weights = np.outer(self.weights, self._movable)
        typical = np.median(
            np.linalg.svd(self.weighted_jacobian(samples), compute_uv=False), axis=0
        )
        self.rank = max(1, int((typical > 1e-4).sum()))
        self._typical_sigma = float(typical[self.rank - 1])
        self.floor = _FLOOR_FRACTION * self._typical_sigma
        self._singular = self.floor / 4  # with a smaller σ, the arm is on no branch

    def allows_step(self, start: Array, end: Array) -> bool:
        """Whether a step stays on the branch.

        From a singularity, any step is allowed. Otherwise points along the step are checked too,
        because after two singularities J points the same way as before.
        """
        count = 1 + int(max_difference(end, start) / _SPACING)
        between = [start + i / count * (end - start) for i in range(1, count)]
        J = jacobians(self.chain, np.array([start, *between, end]))
        along = self._compare(J[:1], J[1:])
        sigma = along[0].start_sigma
        floor = min(0.7 * self.floor, sigma * (1 - 1e-9))
        return sigma < self._singular or all(
            point.same_branch and point.end_sigma > floor for point in along
        )

    def floor_barrier(self, q: Array) -> tuple[Array, float]:
        """The a and b of the constraint a·dq ≥ b that keeps σ on or above its floor."""
        J = self.weighted_jacobian(q)
        U, S, Vt = np.linalg.svd(J, full_matrices=False)
        least = self.rank - 1
        nudged = self.weighted_jacobian(q + 1e-6 * np.eye(len(q)))
        return U[:, least] @ (nudged - J) @ Vt[least] / 1e-6, self.floor - S[least]

    def on_one(self, path: Array) -> bool:
        """Whether a closely spaced path lies on one branch. It may start at a singularity."""
        J = jacobians(self.chain, path)
        has_begun = False
        sigma_before = 0.0
        for i, step in enumerate(self._compare(J[:-1], J[1:])):
            has_begun |= step.start_sigma > self._singular
            if not has_begun:
                continue
            if not (step.same_branch and step.end_sigma > self._singular):
                return False
            # A point at the bottom of a dip splits J's reversal in two, so compare across it.
            is_dip = 2 * step.start_sigma < min(sigma_before, step.end_sigma)
            if is_dip and not self._compare(J[i - 1 : i], J[i + 1 : i + 2])[0].same_branch:
                return False
            sigma_before = step.start_sigma
        return True

    def crossed_by(self, path: Array) -> bool:
        """Whether a closely spaced path passes through a singularity. Its ends may lie on one."""
        # A long step that only comes near a singularity can reverse J too, so look more closely.
        return any(self._reversals(np.linspace(a, b, 17)) for a, b in self._reversals(path))

    def kept(self, starts: Array, ends: Array) -> NDArray[np.bool_]:
        """For rows of short steps: whether each stays on its branch, and above the floor."""
        steps = self._compare(self.chain.jacobian(starts), self.chain.jacobian(ends))
        before, after, same_branch = np.reshape(steps, (-1, 3)).T
        above_floor = after > np.minimum(self.floor, before)
        return np.asarray(above_floor & ((before < self._singular) | (same_branch > 0)))

    def sigma(self, q: Array) -> float:
        return self._sigmas(q[None])[0]

    def reverses(self, a: Array, b: Array) -> bool:
        """Whether J reverses between two nearby joint configurations."""
        J = self.chain.jacobian(np.array([a, b]))
        return not self._compare(J[:1], J[1:])[0].same_branch

    def weighted_jacobian(self, q: Array) -> Array:
        return self._entry_weights * self.chain.jacobian(q)

    def linearised(self, q: Array, target: Array) -> tuple[Array, Array]:
        """A and e of A·dq = e: weighted, and along and about the target's axes."""
        A = (target[:3, :3].T @ self.weighted_jacobian(q).reshape(2, 3, -1)).reshape(6, -1)
        return A, self.weights * pose_error(self.chain.fk(q), target)

    def usual_travel(self, a: Array, b: Array) -> float:
        """The most that the joints would move, far from a singularity, for the tool's motion."""
        error = self.weights * pose_error(self.chain.fk(a), self.chain.fk(b))
        return math.hypot(*error) / self._typical_sigma

    def too_far(self, error: Array, tolerance: PoseTolerance) -> bool:
        """Whether a target is so far out of reach that the arm should not move towards it."""
        return math.hypot(*tolerance.excess(error)[:3]) > self.size / 2

    def escape_saddle(self, q: Array, target: Array, tolerance: PoseTolerance) -> Array | None:
        """A better joint configuration near a singular one, or None.

        An example is a straight arm that must get shorter. The gradient of ½|e|² is zero there,
        but the cost curves down along an eigenvector of its Hessian.
        """
        A, e = self._first_priority(q, target, tolerance)
        if not len(e) or np.linalg.svd(A, compute_uv=False)[: self.rank].min() > self._singular:
            return None
        nudged = [self._first_priority(q + dq, target, tolerance) for dq in 1e-5 * np.eye(len(q))]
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
            _, bent_error = self._first_priority(bent, target, tolerance)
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
        if self.rank < 6 and not mostly_position:
            options = ("position_priority",)
            message = f"the arm stops {short}{advice(options)}"
            return Reason(Status.ORIENTATION_UNREACHABLE, message, Cause(options=options))
        if not mostly_position and self.sigma(q) < 2 * self.floor:
            return Reason(Status.SINGULAR, f"a singularity stops the arm {short}")
        return Reason(Status.OUT_OF_REACH, f"the arm's branch ends {short}")

    def _reversals(self, path: Array) -> list[tuple[Array, Array]]:
        """The pairs of neighbouring points between which J reverses. Singular ones are skipped."""
        regular = path[np.greater(self._sigmas(path), self._singular)]
        J = self.chain.jacobian(regular)
        steps = zip(pairwise(regular), self._compare(J[:-1], J[1:]), strict=True)
        return [ends for ends, step in steps if not step.same_branch]

    def _sigmas(self, rows: Array) -> list[float]:
        J = self.chain.jacobian(rows)
        return [step.start_sigma for step in self._compare(J, J)]

    def _compare(self, J_starts: Array, J_ends: Array) -> list[Comparison]:
        """Compare rows of the chain's own Jacobians. A single start stands for all."""
        out = np.empty((len(J_ends), len(Comparison._fields)))
        load_compare()(J_starts, J_ends, self._entry_weights, self.rank, out)
        return list(map(Comparison._make, out.tolist()))

    def _to_limits(self, q: Array) -> Array:
        return np.minimum(q - self.chain.lower, self.chain.upper - q)

    def _first_priority(
        self, q: Array, target: Array, tolerance: PoseTolerance
    ) -> tuple[Array, Array]:
        """A and e of A·dq = e, for the rows of the first priority that exceed their slack."""
        A, e = self.linearised(q, target)
        e = self.weights * tolerance.excess(e / self.weights)
        rows = (e != 0) | (np.array(tolerance.slack) == 0)
        if tolerance.position_priority:
            rows[3:] = False
        return A[rows], e[rows]
