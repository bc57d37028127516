"""A descent of differential steps that keeps each arm on its branch, for streams and for lines."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ik_node.model.chain import Chain, Limb, limb_of
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.branch import LONGEST_STEP, ORIENTATION_WEIGHT, Branches, Side, pose_error
from ik_node.tasks.kernels import Kernels
from ik_node.tasks.problem import POSE, POSTURE, Problem, Spec
from ik_node.tasks.sliding import SLIDING_STEP, obstacle_barriers, sliding_message

if TYPE_CHECKING:
    from ik_node.collision import Scene

_SETTLED = 1e-4  # rad or m, of a step
_TRIES = 6  # for each step
_SLOWEST = 0.02  # of the median speed
_POSTURE = Spec(POSTURE, PoseTolerance((0.0,) * 6, (_SETTLED,) * 6), priority=2)


@dataclass(frozen=True, eq=False)
class Descent:
    path: list[Array]  # every iterate, from the start on
    tip: int  # that the next three are about: the furthest of those that fall short, if any does
    error: Array  # what is left, along and about the target's axes
    status: Status
    message: str
    settled: bool  # more steps would change nothing
    too_far: bool  # so far out of reach that the arm should not go towards it

    @property
    def q(self) -> Array:
        return self.path[-1]


class DifferentialIK:
    """Descends from a posture towards a pose for each of some chains, which share their base.

    Postures are of `joints`, which may hold further joints. Those stay where they are. With
    their `speeds`, a slow joint does less of the work.
    """

    def __init__(
        self, *chains: Chain, joints: JointGroup | None = None, speeds: Array | None = None
    ) -> None:
        self.chains, self.joints = chains, joints or JointGroup.of(chains)
        self.columns = [np.array(self.joints.columns(chain)) for chain in chains]
        self._tips = list(zip(map(Branches, chains), self.columns, strict=True))
        self._variables = len(set(np.concatenate(self.columns).tolist()))
        # The kernels measure each joint in a unit of its own, and so damp a slow one more.
        self._units = np.ones(len(self.joints.lower))
        if speeds is not None:
            self._units = np.clip(speeds / np.median(speeds), _SLOWEST, 1.0)
        self._kernels: dict[tuple[PoseTolerance, bool], Kernels] = {}

    def fk(self, q: Array) -> Array:
        """The tools' poses, k×4×4."""
        return np.array([tip.chain.fk(q[own]) for tip, own in self._tips])

    def poses(self, targets: Array) -> Array:
        return targets

    def descend(
        self,
        targets: Array,
        start: Array,
        tolerance: PoseTolerance,
        posture: Array | None = None,
        steps: int = 30,
        scene: "Scene | None" = None,
    ) -> Descent:
        """Go as near the targets as the branches allow. Redundant freedom stays near `posture`.

        With a scene, it slides along obstacles.
        """
        targets = targets.reshape(-1, 4, 4)
        descent = self._descend(targets, start, tolerance, posture, steps, scene)
        if descent.status in (Status.OK, Status.PATH_BLOCKED) or descent.too_far:
            return descent
        bent = descent.q.copy()
        for (tip, own), target in zip(self._tips, targets, strict=True):
            if (better := tip.off_saddle(bent[own], target, tolerance)) is not None:
                bent[own] = better
        if np.array_equal(bent, descent.q):
            return descent
        onward = self._descend(targets, bent, tolerance, posture, steps, scene)
        return replace(onward, path=descent.path + onward.path)

    def step_all(
        self, target: Array, starts: Array, seeds: Array, tolerance: PoseTolerance
    ) -> tuple[Array, NDArray[np.bool_]]:
        """One step from each row of `seeds`, far quicker than a descent from each.

        Returns the postures, and which have reached the target on the branch of their `starts`.
        """
        kernels, numbers = self._kernels_for(tolerance, False), target.ravel()
        outcomes = [kernels.step(numbers, q, LONGEST_STEP) for q in seeds / self._units]
        ends = np.array([outcome.q for outcome in outcomes]) * self._units
        good = np.array([outcome.met for outcome in outcomes])
        for tip, own in self._tips:
            good &= tip.kept(starts[:, own], ends[:, own])
        return ends, good

    def usual_travel(self, a: Array, b: Array) -> float:
        """The most that joints far from a singularity would move, to move the tools from a to b."""
        return max(tip.usual_travel(a[own], b[own]) for tip, own in self._tips)

    def on_one_branch(self, path: Array) -> bool:
        """Whether closely spaced postures lie on one branch. They may start at a singularity."""
        return all(tip.on_one(path[:, own]) for tip, own in self._tips)

    def _descend(
        self,
        targets: Array,
        start: Array,
        tolerance: PoseTolerance,
        posture: Array | None,
        steps: int,
        scene: "Scene | None",
    ) -> Descent:
        exact_rows = len(targets) * tolerance.slack.count(0.0)
        redundant = posture is not None and exact_rows < self._variables
        kernels = self._kernels_for(tolerance, redundant)
        rest = posture / self._units if redundant and posture is not None else ()
        numbers = np.concatenate([targets, rest], axis=None)
        q = np.clip(start, self.joints.lower, self.joints.upper)
        path, radius, previous = [q], SLIDING_STEP if scene else LONGEST_STEP, np.zeros_like(q)
        sides = [tip.side(q[own]) for tip, own in self._tips]
        settled, obstacles, touching = False, np.empty((0, len(q) + 1)), None
        while not settled and len(path) <= steps:
            if scene:
                obstacles, touching = obstacle_barriers(scene, self.joints, q)
            moved, sides, met = self._step(kernels, numbers, q, sides, radius, obstacles)
            dq, q = moved - q, moved
            length = float(np.abs(dq).max())
            path.append(q)
            settled = length < _SETTLED or (met and not (redundant or tolerance.position_priority))
            # A step that undoes the last has overshot, as happens along a floor.
            radius = min(radius, length) / 2 if dq @ previous < 0 else radius
            previous = dq
        descent = self._outcome(path, targets, tolerance, settled)
        if touching and descent.status is not Status.OK and not descent.too_far:
            return replace(descent, status=Status.PATH_BLOCKED, message=sliding_message(touching))
        return descent

    def _step(
        self,
        kernels: Kernels,
        targets: Array,
        q: Array,
        sides: list[Side],
        radius: float,
        obstacles: Array,
    ) -> tuple[Array, list[Side], bool]:
        """The next posture, its sides, and whether the first priority is met there.

        A step that leaves a branch is taken again above that one's floor, and then ever shorter.
        """
        floors: dict[int, Array] = {}

        def step() -> tuple[Array, bool]:
            barriers = self._in_units([*obstacles, *floors.values()])
            outcome = kernels.step(targets, q / self._units, radius, barriers=barriers)
            return np.clip(
                outcome.q * self._units, self.joints.lower, self.joints.upper
            ), outcome.met

        moved, met = step()
        for _ in range(_TRIES):
            ends = [
                tip.after(side, q[own], moved[own])
                for (tip, own), side in zip(self._tips, sides, strict=True)
            ]
            if not (held := {i for i, side in enumerate(ends) if side is None}):
                return moved, [side for side in ends if side], met
            if held <= floors.keys():
                moved, met = q + (moved - q) / 3, False
            else:
                floors |= {i: self._floor(i, q, sides[i]) for i in held}
                moved, met = step()
        return q, sides, False

    def _floor(self, i: int, q: Array, side: Side) -> Array:
        (tip, own), row = self._tips[i], np.zeros(len(q) + 1)
        row[own], row[-1] = tip.floor(q[own], side)
        return row

    def _in_units(self, barriers: list[Array]) -> Array | None:
        if not barriers:
            return None
        rows = np.array(barriers) * np.append(self._units, 1.0)
        lengths = np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
        return np.asarray(rows * (lengths > 1e-6) / np.maximum(lengths, 1e-6))

    def _kernels_for(self, tolerance: PoseTolerance, with_posture: bool) -> Kernels:
        if (tolerance, with_posture) not in self._kernels:
            specs = [Spec(POSE, tolerance, self._limb(tip.chain, own)) for tip, own in self._tips]
            lower, upper = self.joints.lower / self._units, self.joints.upper / self._units
            joints, speeds = replace(self.joints, lower=lower, upper=upper), self._units * math.inf
            size = max(tip.size for tip, _ in self._tips)
            specs += [_POSTURE] * with_posture
            problem = Problem(joints, speeds, tuple(specs), size, ORIENTATION_WEIGHT)
            self._kernels[tolerance, with_posture] = Kernels(problem)
        return self._kernels[tolerance, with_posture]

    def _limb(self, chain: Chain, own: Array) -> Limb:
        names, segments = limb_of(chain)
        units = [self._units[own[int(segment.variable)]] for segment in segments]
        scaled = (
            s._replace(multiplier=s.multiplier * u) for s, u in zip(segments, units, strict=True)
        )
        return Limb(names, list(scaled))

    def _outcome(
        self,
        path: list[Array],
        targets: Array,
        tolerance: PoseTolerance,
        settled: bool,
    ) -> Descent:
        errors = list(map(pose_error, self.fk(path[-1]), targets))
        if not (short := [i for i, error in enumerate(errors) if not tolerance.reached(error)]):
            reached = Status.OK, "the target is within reach"
            return Descent(path, 0, errors[0], *reached, settled, False)
        i = max(short, key=lambda i: math.hypot(*tolerance.excess(errors[i])[:3]))
        (tip, own), error = self._tips[i], errors[i]
        status, message = tip.why_short(path[-1][own], error, tolerance)
        message = message if len(errors) == 1 else f"{tip.chain.tip!r}: {message}"
        return Descent(path, i, error, status, message, settled, tip.too_far(error, tolerance))
