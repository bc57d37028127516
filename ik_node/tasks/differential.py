"""Differential IK for streams and lines: repeated steps that keep each arm on its branch."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ik_node.cause import NO_CAUSE, Cause
from ik_node.collision.scene.scene import Scene
from ik_node.model.chain import Chain, Limb, limb_of
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array, max_difference
from ik_node.solver.reason import Reason
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.branch import LONGEST_STEP, ORIENTATION_WEIGHT, Branches, pose_error
from ik_node.tasks.kernels import Kernels
from ik_node.tasks.problem import POSE, POSTURE, Problem, Spec
from ik_node.tasks.sliding import SLIDING_STEP, obstacle_barriers, sliding_message

SETTLED = 1e-4  # rad or m; a descent ends after a step this short
_TRIES = 6  # to take a step that stays on the branch
_MIN_RELATIVE_SPEED = 0.02  # of the median joint speed
_MAX_KERNELS = 16  # kept for reuse; each tolerance needs its own
_POSTURE = Spec(POSTURE, PoseTolerance(slack=(0.0,) * 6, precision=(SETTLED,) * 6), priority=2)
REACHED = Reason(Status.OK, "the target is within reach")


@dataclass(frozen=True, eq=False)
class Descent:
    """The result of `DifferentialIK.descend`."""

    path: list[Array]  # the start, and the joint values after each step
    tip: int  # the chain that ends furthest from its target; the error and the reason are its
    error: Array  # the pose error that is left, along and about the target's axes
    status: Status
    message: str
    settled: bool  # more steps would change nothing
    too_far: bool  # the target is so far out of reach that the arm should not move towards it
    cause: Cause = NO_CAUSE

    @property
    def q(self) -> Array:
        return self.path[-1]


class DifferentialIK:
    """Descends towards one pose for each of several chains, which share their base.

    Joint values are in the order of `joints`, which may hold more joints than the chains do. Those
    stay where they are. If the joints' `speeds` are given, a slow joint does less of the work.
    """

    def __init__(
        self, *chains: Chain, joints: JointGroup | None = None, speeds: Array | None = None
    ) -> None:
        self.chains = chains
        self.joints = joints or JointGroup.of(chains)
        self.columns = [np.array(self.joints.columns(chain)) for chain in chains]
        self.branches = list(map(Branches, chains))
        self._tips = list(zip(self.branches, self.columns, strict=True))
        self._used_joints = len(set(np.concatenate(self.columns).tolist()))
        # The kernels measure each joint in its own unit, and so they damp a slow joint more.
        self._units = np.ones(len(self.joints.lower))
        if speeds is not None:
            self._units = np.clip(speeds / np.median(speeds), _MIN_RELATIVE_SPEED, 1.0)
        self._kernels: dict[tuple[PoseTolerance, bool], Kernels] = {}

    def fk(self, q: Array) -> Array:
        """The poses of the k tools, as k×4×4."""
        return np.array([branches.chain.fk(q[columns]) for branches, columns in self._tips])

    def poses(self, targets: Array) -> Array:
        """The tool poses that these targets stand for. Here they are the targets themselves."""
        return targets

    def descend(
        self,
        targets: Array,
        start: Array,
        tolerance: PoseTolerance,
        posture: Array | None = None,
        steps: int = 30,
        scene: Scene | None = None,
    ) -> Descent:
        """Go from `start` as near the targets as the branches allow.

        A redundant arm stays near the joint values `posture`. With a scene, the arm slides along
        obstacles.
        """
        targets = targets.reshape(-1, 4, 4)
        descent = self._descend(targets, start, tolerance, posture, steps, scene)
        if descent.status in (Status.OK, Status.PATH_BLOCKED) or descent.too_far:
            return descent
        bent = descent.q.copy()
        for (branches, columns), target in zip(self._tips, targets, strict=True):
            better = branches.escape_saddle(bent[columns], target, tolerance)
            if better is not None:
                bent[columns] = better
        if np.array_equal(bent, descent.q):
            return descent
        onward = self._descend(targets, bent, tolerance, posture, steps, scene)
        return replace(onward, path=descent.path + onward.path)

    def step_all(
        self, target: Array, starts: Array, seeds: Array, tolerance: PoseTolerance
    ) -> tuple[Array, NDArray[np.bool_]]:
        """Take one step from each row of `seeds`. This is much faster than a descent from each.

        Returns the new rows, and which of them reach the target on the branch of their `starts`.
        """
        kernels = self._kernels_for(tolerance, with_posture=False)
        flat_target = target.ravel()
        outcomes = [kernels.step(flat_target, q, LONGEST_STEP) for q in seeds / self._units]
        ends = np.array([outcome.q for outcome in outcomes]) * self._units
        reached = np.array([outcome.met for outcome in outcomes])
        for branches, columns in self._tips:
            reached &= branches.kept(starts[:, columns], ends[:, columns])
        return ends, reached

    def usual_travel(self, a: Array, b: Array) -> float:
        """The most that the joints would move, far from a singularity, for the tools' motion."""
        return max(each.usual_travel(a[columns], b[columns]) for each, columns in self._tips)

    def on_one_branch(self, path: Array) -> bool:
        """Whether a closely spaced path lies on one branch. It may start at a singularity."""
        return all(branches.on_one(path[:, columns]) for branches, columns in self._tips)

    def _descend(
        self,
        targets: Array,
        start: Array,
        tolerance: PoseTolerance,
        posture: Array | None,
        steps: int,
        scene: Scene | None,
    ) -> Descent:
        exact_rows = len(targets) * tolerance.slack.count(0.0)
        with_posture = False
        joined = targets.flatten()
        if posture is not None and exact_rows < self._used_joints:
            with_posture = True
            joined = np.concatenate([joined, posture / self._units])
        kernels = self._kernels_for(tolerance, with_posture)
        has_later_priority = with_posture or tolerance.position_priority

        q = self._within_limits(start)
        path = [q]
        radius = SLIDING_STEP if scene else LONGEST_STEP
        previous_dq = np.zeros(len(q))
        obstacles = np.empty((0, len(q) + 1))
        sliding = None
        settled = False
        while not settled and len(path) <= steps:
            if scene:
                obstacles, sliding = obstacle_barriers(scene, self.joints, q)
            q, met = self._step(kernels, joined, q, radius, obstacles)
            dq = q - path[-1]
            path.append(q)
            length = max_difference(q, path[-2])
            settled = length < SETTLED or (met and not has_later_priority)
            # A step that undoes the last one has overshot. This happens along a floor.
            if dq @ previous_dq < 0:
                radius = min(radius, length) / 2
            previous_dq = dq

        descent = self._result(path, targets, tolerance, settled)
        if sliding and descent.status is not Status.OK and not descent.too_far:
            return replace(
                descent,
                status=Status.PATH_BLOCKED,
                message=sliding_message(sliding),
                cause=Cause(bodies=sliding),
            )
        return descent

    def _step(
        self, kernels: Kernels, targets: Array, q: Array, radius: float, obstacles: Array
    ) -> tuple[Array, bool]:
        """Returns the next joint values, and whether the first priority is met.

        If the step leaves a branch, it is taken again with a barrier at that branch's floor. If it
        still leaves, it is shortened.
        """
        floors: dict[int, Array] = {}  # by the index of the chain

        def step() -> tuple[Array, bool]:
            barriers = self._in_units([*obstacles, *floors.values()])
            outcome = kernels.step(targets, q / self._units, radius, barriers=barriers)
            return self._within_limits(outcome.q * self._units), outcome.met

        end, met = step()
        for _ in range(_TRIES):
            leaving = {
                i
                for i, (branches, columns) in enumerate(self._tips)
                if not branches.allows_step(q[columns], end[columns])
            }
            if not leaving:
                return end, met
            if leaving <= floors.keys():
                end = q + (end - q) / 3
                met = False
            else:
                floors |= {i: self._floor_barrier(i, q) for i in leaving}
                end, met = step()
        return q, False

    def _within_limits(self, q: Array) -> Array:
        return np.minimum(np.maximum(q, self.joints.lower), self.joints.upper)

    def _floor_barrier(self, i: int, q: Array) -> Array:
        """The row (a, b) that keeps chain i away from its singularities."""
        branches, columns = self._tips[i]
        row = np.zeros(len(q) + 1)
        row[columns], row[-1] = branches.floor_barrier(q[columns])
        return row

    def _in_units(self, barriers: list[Array]) -> Array | None:
        """The barriers in the kernels' units, each normalised. One with no direction is zeroed."""
        if not barriers:
            return None
        rows = np.array(barriers) * np.append(self._units, 1.0)
        lengths = np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
        return np.where(lengths > 1e-6, rows / np.maximum(lengths, 1e-6), 0.0)

    def _kernels_for(self, tolerance: PoseTolerance, with_posture: bool) -> Kernels:
        kernels = self._kernels.get((tolerance, with_posture))
        if kernels is None:
            if len(self._kernels) >= _MAX_KERNELS:
                self._kernels.clear()
            kernels = Kernels(self._problem(tolerance, with_posture))
            self._kernels[tolerance, with_posture] = kernels
        return kernels

    def _problem(self, tolerance: PoseTolerance, with_posture: bool) -> Problem:
        specs = [
            Spec(POSE, tolerance, self._limb_in_units(branches.chain, columns))
            for branches, columns in self._tips
        ]
        if with_posture:
            specs.append(_POSTURE)
        lower = self.joints.lower / self._units
        upper = self.joints.upper / self._units
        return Problem(
            joints=replace(self.joints, lower=lower, upper=upper),
            speeds=np.full(len(lower), math.inf),
            specs=tuple(specs),
            unit=max(branches.size for branches, _ in self._tips),
            turn_scale=ORIENTATION_WEIGHT,
        )

    def _limb_in_units(self, chain: Chain, columns: Array) -> Limb:
        names, segments = limb_of(chain)
        units = [self._units[column] for column in columns]
        scaled = [
            segment._replace(multiplier=segment.multiplier * units[int(segment.variable)])
            for segment in segments
        ]
        return Limb(names, scaled)

    def _result(
        self, path: list[Array], targets: Array, tolerance: PoseTolerance, settled: bool
    ) -> Descent:
        errors = list(map(pose_error, self.fk(path[-1]), targets))
        unreached = [i for i, error in enumerate(errors) if not tolerance.reached(error)]
        tip = 0
        reason = REACHED
        too_far = False
        if unreached:
            tip = max(unreached, key=lambda i: math.hypot(*tolerance.excess(errors[i])[:3]))
            branches, columns = self._tips[tip]
            reason = branches.diagnose(path[-1][columns], errors[tip], tolerance)
            too_far = branches.too_far(errors[tip], tolerance)
            if len(errors) > 1:
                reason = replace(reason, message=f"{branches.chain.tip!r}: {reason.message}")
        return Descent(
            path=path,
            tip=tip,
            error=errors[tip],
            status=reason.status,
            message=reason.message,
            settled=settled,
            too_far=too_far,
            cause=reason.cause,
        )
