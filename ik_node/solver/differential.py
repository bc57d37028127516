"""Local descent that stays on the arm's branch, for following a pose and for straight lines.

Branches meet where J loses rank. So each step is short, and J's least singular value σ is kept
above a floor, which the descent slides along just as it does along a joint limit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.solver.error import rotation_vector
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

_LONGEST_STEP = 0.25  # rad or m, of any joint
_ORIENTATION_WEIGHT = 0.3  # of a radian, against a distance of the arm's own size
_FLOOR_SHARE = 0.025  # of the arm's typical σ
_POLISHING_STEPS = 4

Task = tuple[Array, Array]  # A and e, for A·dq = e


@dataclass(frozen=True, eq=False)
class Descent:
    path: list[Array]  # every iterate, from the start on
    error: Array  # what is left, along and about the target's axes
    status: Status
    message: str
    settled: bool  # more steps would change nothing
    too_far: bool  # so far out of reach that the arm should not go towards it

    @property
    def q(self) -> Array:
        return self.path[-1]


def pose_error(T: Array, target: Array) -> Array:
    """From T to the target, along and about the target's axes."""
    R_target_base = target[:3, :3].T
    offset = R_target_base @ (target[:3, 3] - T[:3, 3])
    return np.concatenate([offset, rotation_vector(T[:3, :3].T @ target[:3, :3])])


class DifferentialIK:
    """Descends from a posture towards a pose, for one chain."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._movable = (chain.upper > chain.lower).astype(np.float64)
        middle = np.clip(0.0, chain.lower, chain.upper)
        spread = np.random.default_rng(0).uniform(-math.pi, math.pi, (48, len(middle)))
        postures = np.clip(middle + spread, chain.lower, chain.upper)
        points = np.array([chain.fk(q)[:3, 3] for q in postures])
        self._size = max(0.05, float(np.linalg.norm(points - points.mean(0), axis=1).max()))
        self._weights = np.repeat([1 / self._size, _ORIENTATION_WEIGHT], 3)
        sigmas = np.linalg.svd([self._jacobian(q) for q in postures], compute_uv=False)
        typical = np.median(sigmas, axis=0)
        self._rank = max(1, int((typical > 1e-4).sum()))
        self._usual_sigma = float(typical[self._rank - 1])
        self._floor = _FLOOR_SHARE * self._usual_sigma

    def descend(
        self,
        target: Array,
        start: Array,
        tolerance: PoseTolerance,
        posture: Array | None = None,
        steps: int = 30,
    ) -> Descent:
        """Go as near the target as the branch allows. Redundant freedom stays near `posture`."""
        descent = self._descend(target, start, tolerance, posture, steps)
        if descent.status is Status.OK or descent.too_far:
            return descent
        if (bent := self._off_saddle(descent.q, target, tolerance)) is None:
            return descent
        onward = self._descend(target, bent, tolerance, posture, steps)
        return replace(onward, path=descent.path + onward.path)

    def usual_travel(self, a: Array, b: Array) -> float:
        """The most that joints far from a singularity would move, to move the tool from a to b."""
        error = self._weights * pose_error(self.chain.fk(a), self.chain.fk(b))
        return math.hypot(*error) / self._usual_sigma

    def on_one_branch(self, path: Array) -> bool:
        """Whether closely spaced postures lie on one branch. They may start at a singularity."""
        J = np.array([self._jacobian(q) for q in path])
        U, S, Vt = self._svd(J)
        clear = S[:, -1] > self._floor / 4
        first = int(clear.argmax()) if clear.any() else len(path) - 1
        kept = _same_side(U[first:-1], S[first:-1], Vt[first:-1], J[first + 1 :])
        return kept and bool(clear[first + 1 :].all())

    def _descend(
        self,
        target: Array,
        start: Array,
        tolerance: PoseTolerance,
        posture: Array | None,
        steps: int,
    ) -> Descent:
        q = np.clip(start, self.chain.lower, self.chain.upper)
        J = self._jacobian(q)
        path, radius, previous, settled = [q], _LONGEST_STEP, np.zeros_like(q), False
        error, singular = pose_error(self.chain.fk(q), target), False
        polishing = False  # then only the first task counts, which the others have disturbed
        for step in range(steps + _POLISHING_STEPS):
            tasks = self._tasks(J, error, target, tolerance)
            if posture is not None and sum(len(e) for _, e in tasks) < len(q):
                tasks.append((np.eye(len(q)), posture - q))
            if not polishing and (settled or step == steps or len(tasks) == 1):
                polishing, radius = True, _LONGEST_STEP
            if polishing and tolerance.reached(error):
                settled = settled or len(tasks) == 1
                break
            moved, J, singular = self._step(q, J, tasks[:1] if polishing else tasks, radius)
            dq, q = moved - q, moved
            length = float(np.abs(dq).max())
            path.append(q)
            error = pose_error(self.chain.fk(q), target)
            if length < 1e-4:
                settled = True
                if polishing and length < 1e-5:
                    break
            # A step that undoes the last has overshot, as happens where there is no solution.
            radius = min(radius, length) / 2 if dq @ previous < 0 else radius
            previous = dq
        status, message = self._status(q, error, tolerance, singular)
        too_far = math.hypot(*tolerance.excess(error)[:3]) > self._size / 2
        return Descent(path, error, status, message, settled, too_far)

    def _off_saddle(self, q: Array, target: Array, tolerance: PoseTolerance) -> Array | None:
        """A better posture near a singular one, such as a straight arm that should get shorter.

        There the gradient of ½|e|² is zero, but it curves down along an eigenvector of its Hessian.
        """

        def first_task(q: Array) -> Task:
            error = pose_error(self.chain.fk(q), target)
            return self._tasks(self._jacobian(q), error, target, tolerance)[0]

        A, e = first_task(q)
        if not len(e) or np.linalg.svd(A, compute_uv=False)[: self._rank].min() > self._floor / 4:
            return None
        nudged = [first_task(q + dq) for dq in 1e-5 * np.eye(len(q))]
        H = np.array([e @ A - e_i @ A_i for A_i, e_i in nudged]) / 1e-5 * self._movable[:, None]
        curvatures, directions = np.linalg.eigh(H + H.T)
        if curvatures[0] > -1e-6:
            return None
        dq = _shortened(directions[:, 0] * math.sqrt(2 * (e @ e) / -curvatures[0]), _LONGEST_STEP)
        lower, upper = self.chain.lower, self.chain.upper

        def room(q: Array) -> float:
            return float(np.minimum(np.minimum(q - lower, upper - q), math.pi) @ np.abs(dq))

        for side in sorted([q + dq, q - dq], key=room, reverse=True):
            bent: Array = np.clip(side, lower, upper)
            if np.linalg.norm(first_task(bent)[1]) < 0.999 * np.linalg.norm(e):
                return bent
        return None

    def _jacobian(self, q: Array) -> Array:
        return np.asarray(self._weights[:, None] * self.chain.jacobian(q) * self._movable)

    def _svd(self, J: Array) -> tuple[Array, Array, Array]:
        U, S, Vt = np.linalg.svd(J, full_matrices=False)
        return U[..., : self._rank], S[..., : self._rank], Vt[..., : self._rank, :]

    def _tasks(self, J: Array, error: Array, target: Array, tolerance: PoseTolerance) -> list[Task]:
        """The linearised pose error as tasks, most important first."""
        A = (target[:3, :3].T @ J.reshape(2, 3, -1)).reshape(6, -1)
        if not any(tolerance.slack):
            e, rows = self._weights * error, np.ones(6, dtype=bool)
        else:
            e = self._weights * tolerance.excess(error)
            rows = (e != 0) | (np.array(tolerance.slack) == 0)
            A[3:] = _rotation_vector_rate(error[3:]) @ A[3:]
        if tolerance.position_priority:
            return [(A[:3][rows[:3]], e[:3][rows[:3]]), (A[3:][rows[3:]], e[3:][rows[3:]])]
        return [(A[rows], e[rows])]

    def _step(
        self, q: Array, J: Array, tasks: list[Task], radius: float
    ) -> tuple[Array, Array, bool]:
        """The next posture, its Jacobian, and whether the floor under σ was in the way."""
        U, S, Vt = self._svd(J)
        floor: tuple[Array, float] | None = None
        for _ in range(6):
            moved = self._limited_step(q, tasks, radius, floor)
            J_moved = self._jacobian(moved)
            sigma = np.linalg.svd(J_moved, compute_uv=False)[self._rank - 1]
            leaving = S[-1] < self._floor / 4
            if leaving or (sigma > min(0.7 * self._floor, S[-1]) and _same_side(U, S, Vt, J_moved)):
                return moved, J_moved, floor is not None
            if floor is None:
                nudged = np.array([self._jacobian(q + dq) for dq in 1e-6 * np.eye(len(q))])
                floor = (U[:, -1] @ (nudged - J) @ Vt[-1] / 1e-6, self._floor - S[-1])
            else:
                radius = min(radius, float(np.abs(moved - q).max())) / 3
        return q, J, True

    def _limited_step(
        self, q: Array, tasks: list[Task], radius: float, floor: tuple[Array, float] | None
    ) -> Array:
        """Drop each joint that pushes against its limit, and step with the others."""
        lower, upper, free = self.chain.lower, self.chain.upper, self._movable.copy()
        while True:
            dq = _prioritised_step(tasks, free, radius, floor)
            pushing = free * np.abs(dq) * np.where(dq < 0, q <= lower, q >= upper)
            if not pushing.any():
                return np.clip(q + dq, lower, upper)
            free[pushing.argmax()] = 0.0

    def _status(
        self, q: Array, error: Array, tolerance: PoseTolerance, singular: bool
    ) -> tuple[Status, str]:
        if tolerance.reached(error):
            return Status.OK, "the target is within reach"
        metres, radians = np.linalg.norm(tolerance.excess(error).reshape(2, 3), axis=1)
        radians = 0.0 if tolerance.position_priority else radians
        miss = f"{metres:.4g} m and {radians:.3g} rad from the target"
        mostly_position = metres * self._weights[0] > radians * _ORIENTATION_WEIGHT
        pinned = ((q <= self.chain.lower) | (q >= self.chain.upper)) * self._movable
        if metres > self._size / 2:
            units = "; positions are in metres, not millimetres" if metres > 20 * self._size else ""
            return Status.OUT_OF_REACH, f"the arm's branch ends {miss}{units}"
        if pinned.any():
            joint = self.chain.joint_names[pinned.argmax()]
            return Status.JOINT_LIMITS, f"joint {joint!r} reaches its limit {miss}"
        if self._rank < 6 and not mostly_position:
            return Status.ORIENTATION_UNREACHABLE, f"the arm gets {miss}; try position_priority"
        if singular and not mostly_position:
            return Status.SINGULAR, f"a singularity holds the arm {miss}"
        return Status.OUT_OF_REACH, f"the arm's branch ends {miss}"


def _prioritised_step(
    tasks: list[Task], free: Array, radius: float, floor: tuple[Array, float] | None
) -> Array:
    """Damped least squares for each task, in the freedom that those before it leave."""
    P, dq = np.diag(free), np.zeros(len(free))
    if floor is not None and (normal := floor[0] * free) @ normal > 1e-12:
        dq = _shortened(normal * floor[1] / (normal @ normal), radius)
        P -= np.outer(normal, normal) / (normal @ normal)
    for priority, (A, e) in enumerate(tasks):
        e = e - A @ dq
        # A lesser task is seldom met, and its residual bends the problem in proportion.
        damping = 0.1 * math.sqrt(e @ e) if priority else 0.05 * min(float(e @ e), 1.0)
        U, S, Vt = np.linalg.svd(A @ P, full_matrices=False)
        dq = dq + _shortened((S * (e @ U) / (S * S + damping + 1e-10)) @ Vt, radius)
        if priority + 1 < len(tasks):
            P = P - Vt[S > 1e-6].T @ Vt[S > 1e-6]
    return dq


def _shortened(dq: Array, radius: float) -> Array:
    length = float(np.abs(dq).max())
    return dq if length <= radius else dq * (radius / length)


def _same_side(U: Array, S: Array, Vt: Array, J: Array) -> bool:
    """Whether J points the way that U·S·Vt does in every direction: no singularity lies between."""
    relative = U.swapaxes(-1, -2) @ J @ Vt.swapaxes(-1, -2) / S[..., None]
    return bool((np.linalg.eigvals(relative).real > 0).all())


def _rotation_vector_rate(a: Array) -> Array:
    """How the error's rotation vector a shrinks as the tool turns: the inverse right Jacobian."""
    angle = math.hypot(*a)
    cross = np.array([[0, -a[2], a[1]], [a[2], 0, -a[0]], [-a[1], a[0], 0]])
    bend = 1 / 12 if angle < 1e-3 else 1 / angle**2 - 1 / (2 * angle * math.tan(angle / 2))
    return np.asarray(np.eye(3) + cross / 2 + bend * cross @ cross)
