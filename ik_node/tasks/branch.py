"""Where one chain's branches meet, and how a descent keeps to its own.

They meet where J loses rank. So J's least singular value σ is kept above a floor, which the descent
slides along just as it does along a joint limit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.solver.error import rotation_vector
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

ORIENTATION_WEIGHT = 0.3  # of a radian, against a distance of the arm's own size
LONGEST_STEP = 0.25  # rad or m, of any joint
_SPACING = 0.05  # rad or m, between the postures at which a step is looked at
_PINNED = 1e-4  # rad or m from a limit
_FLOOR_SHARE = 0.025  # of the arm's typical σ


def pose_error(T: Array, target: Array) -> Array:
    """From T to the target, along and about the target's axes."""
    offset = target[:3, :3].T @ (target[:3, 3] - T[:3, 3])
    return np.concatenate([offset, rotation_vector(T[:3, :3].T @ target[:3, :3])])


class Side(NamedTuple):
    """J = U S Vt at a posture, without the directions in which the tool can never move."""

    J: Array
    U: Array
    S: Array
    Vt: Array


class Branches:
    """All joint values here are the chain's own."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._movable = (chain.upper > chain.lower).astype(np.float64)
        middle = np.clip(0.0, chain.lower, chain.upper)
        spread = np.random.default_rng(0).uniform(-math.pi, math.pi, (48, len(middle)))
        postures = np.clip(middle + spread, chain.lower, chain.upper)
        points = chain.fk(postures)[:, :3, 3]
        self.size = max(0.05, float(np.linalg.norm(points - points.mean(0), axis=1).max()))
        self._weights = np.repeat([1 / self.size, ORIENTATION_WEIGHT], 3)
        typical = np.median(np.linalg.svd(self._jacobian(postures), compute_uv=False), axis=0)
        self._rank = max(1, int((typical > 1e-4).sum()))
        self._usual_sigma = float(typical[self._rank - 1])
        self._floor = _FLOOR_SHARE * self._usual_sigma

    def side(self, q: Array) -> Side:
        """For one posture or for rows of them."""
        J, rank = self._jacobian(q), self._rank
        U, S, Vt = np.linalg.svd(J, full_matrices=False)
        return Side(J, U[..., :rank], S[..., :rank], Vt[..., :rank, :])

    def after(self, side: Side, start: Array, end: Array) -> Side | None:
        """The side at the end of a step, or None if that leaves the branch.

        From a singularity, any step is allowed. Elsewhere the way is looked at too, since past two
        singularities at once J points as it did before.
        """
        count = 1 + int(np.abs(end - start).max() / _SPACING)
        sides = self.side(start + np.arange(1, count + 1)[:, None] / count * (end - start))
        high_enough = sides.S[:, -1].min() > min(0.7 * self._floor, side.S[-1] * (1 - 1e-9))
        if side.S[-1] < self._floor / 4 or (high_enough and _same_side(side, sides.J)):
            return Side(*(part[-1] for part in sides))
        return None

    def floor(self, q: Array, side: Side) -> tuple[Array, float]:
        """The a and b of a·dq ≥ b, which keeps σ on its floor or above."""
        nudged = self._jacobian(q + 1e-6 * np.eye(len(q)))
        return side.U[:, -1] @ (nudged - side.J) @ side.Vt[-1] / 1e-6, self._floor - side.S[-1]

    def on_one(self, path: Array) -> bool:
        """Whether closely spaced postures lie on one branch. They may start at a singularity."""
        sides = self.side(path)
        sigma = sides.S[:, -1]
        clear = sigma > self._floor / 4
        first = int(clear.argmax()) if clear.any() else len(path) - 1
        steps = np.arange(first, len(path) - 1)
        # A posture at the bottom of a dip splits J's reversal in two, so look across it as well.
        dips = [i for i in steps[1:] if 2 * sigma[i] < min(sigma[i - 1], sigma[i + 1])]
        earlier, later = [*steps, *(i - 1 for i in dips)], [*(steps + 1), *(i + 1 for i in dips)]
        same = _same_side(Side(*(part[earlier] for part in sides)), sides.J[later])
        return same and bool(clear[first + 1 :].all())

    def crossed_by(self, path: Array) -> bool:
        """Whether closely spaced postures pass through a singularity. Either end may lie on one."""
        # A long step that only comes near a singularity can reverse J too, so look more closely.
        return any(self._reversals(np.linspace(a, b, 17)) for a, b in self._reversals(path))

    def _reversals(self, path: Array) -> list[tuple[Array, Array]]:
        """The pairs of postures between which J turns round. Singular ones are passed over."""
        sides = self.side(path)
        clear = np.flatnonzero(sides.S[:, -1] > self._floor / 4)
        before, after = clear[:-1], clear[1:]
        turned = ~_same_sides(Side(*(part[before] for part in sides)), sides.J[after])
        return list(zip(path[before[turned]], path[after[turned]], strict=True))

    def kept(self, starts: Array, ends: Array) -> NDArray[np.bool_]:
        """For rows of short steps: whether each stays on its branch, and off its floor."""
        before, after = self.side(starts), self.side(ends)
        clear = after.S[:, -1] > np.minimum(self._floor, before.S[:, -1])
        return clear & ((before.S[:, -1] < self._floor / 4) | _same_sides(before, after.J))

    def usual_travel(self, a: Array, b: Array) -> float:
        """The most that joints far from a singularity would move, to move the tool from a to b."""
        error = self._weights * pose_error(self.chain.fk(a), self.chain.fk(b))
        return math.hypot(*error) / self._usual_sigma

    def too_far(self, error: Array, tolerance: PoseTolerance) -> bool:
        """Whether a target is so far out of reach that the arm should not go towards it."""
        return math.hypot(*tolerance.excess(error)[:3]) > self.size / 2

    def off_saddle(self, q: Array, target: Array, tolerance: PoseTolerance) -> Array | None:
        """A better posture near a singular one, such as a straight arm that should get shorter.

        There the gradient of ½|e|² is zero, but it curves down along an eigenvector of its Hessian.
        """
        A, e = self._linearised(q, target, tolerance)
        if not len(e) or np.linalg.svd(A, compute_uv=False)[: self._rank].min() > self._floor / 4:
            return None
        nudged = [self._linearised(q + dq, target, tolerance) for dq in 1e-5 * np.eye(len(q))]
        H = np.array([e @ A - e_i @ A_i for A_i, e_i in nudged]) / 1e-5 * self._movable[:, None]
        curvatures, directions = np.linalg.eigh(H + H.T)
        if curvatures[0] > -1e-6:
            return None
        dq = directions[:, 0] * math.sqrt(2 * (e @ e) / -curvatures[0])
        dq *= min(1.0, LONGEST_STEP / float(np.abs(dq).max()))
        lower, upper = self.chain.lower, self.chain.upper

        def room(q: Array) -> float:
            return float(np.minimum(np.minimum(q - lower, upper - q), math.pi) @ np.abs(dq))

        for side in sorted([q + dq, q - dq], key=room, reverse=True):
            bent: Array = np.clip(side, lower, upper)
            if math.hypot(*self._linearised(bent, target, tolerance)[1]) < 0.999 * math.hypot(*e):
                return bent
        return None

    def why_short(self, q: Array, error: Array, tolerance: PoseTolerance) -> tuple[Status, str]:
        """For a descent that has not reached its target."""
        metres, radians = np.linalg.norm(tolerance.excess(error).reshape(2, 3), axis=1)
        radians = 0.0 if tolerance.position_priority else radians
        miss = f"{metres:.4g} m and {radians:.3g} rad from the target"
        mostly_position = metres / self.size > radians * ORIENTATION_WEIGHT
        pinned = (np.minimum(q - self.chain.lower, self.chain.upper - q) < _PINNED) * self._movable
        if self.too_far(error, tolerance):
            units = "; positions are in metres, not millimetres" if metres > 20 * self.size else ""
            return Status.OUT_OF_REACH, f"the arm's branch ends {miss}{units}"
        if pinned.any():
            joint = self.chain.joint_names[pinned.argmax()]
            return Status.JOINT_LIMITS, f"joint {joint!r} reaches its limit {miss}"
        if self._rank < 6 and not mostly_position:
            return Status.ORIENTATION_UNREACHABLE, f"the arm gets {miss}; try position_priority"
        if not mostly_position and self.side(q).S[-1] < 2 * self._floor:
            return Status.SINGULAR, f"a singularity holds the arm {miss}"
        return Status.OUT_OF_REACH, f"the arm's branch ends {miss}"

    def _jacobian(self, q: Array) -> Array:
        return np.asarray(self._weights[:, None] * self.chain.jacobian(q) * self._movable)

    def _linearised(self, q: Array, target: Array, tolerance: PoseTolerance) -> tuple[Array, Array]:
        """A and e of A·dq = e, for the rows that come first and are not within their slack."""
        A = (target[:3, :3].T @ self._jacobian(q).reshape(2, 3, -1)).reshape(6, -1)
        e = self._weights * tolerance.excess(pose_error(self.chain.fk(q), target))
        rows = (e != 0) | (np.array(tolerance.slack) == 0)
        rows[3:] &= not tolerance.position_priority
        return A[rows], e[rows]


def _same_side(side: Side, J: Array) -> bool:
    """Whether J points the way that the side's does in every direction: no singularity between."""
    return bool(_same_sides(side, J).all())


def _same_sides(side: Side, J: Array) -> NDArray[np.bool_]:
    relative = side.U.swapaxes(-1, -2) @ J @ side.Vt.swapaxes(-1, -2)
    relative /= np.maximum(side.S[..., None], 1e-12)
    return np.asarray((np.linalg.eigvals(relative).real > 0).all(axis=-1))
