"""Holding a robot's other tips still while one follows a path, if they share joints with it.

The shared joints, such as a torso's, rest if the path is possible without them. Otherwise each
other tip's own joints make up for their motion.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.poses import Array, inverse, max_difference
from ik_node.model.tree import Tree
from ik_node.planning.checkpoints import checkpoint, in_batches, interruptible
from ik_node.planning.partial_path import PartialPath
from ik_node.planning.path_planner import PathPlanner
from ik_node.planning.section import Section
from ik_node.planning.unblended import with_unblended
from ik_node.planning.waypoint import Leg
from ik_node.planning.waypoint_path import WaypointPath, details_of, remarks_on
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import DifferentialIK

_AIMED = PoseTolerance(slack=(0.0,) * 6, precision=(1e-8,) * 6)
_ACCEPTED = PoseTolerance(slack=(0.0,) * 6, precision=(1e-5,) * 6)
_MAX_STEP = 0.1  # rad or m between two rows; more means that a singularity is near
_NOTICEABLE = (1e-3, 1e-2)  # m and rad


def plan_holding(
    planner: PathPlanner, tree: Tree, tips: Sequence[Chain], start: Array, legs: Sequence[Leg]
) -> WaypointPath:
    """Plan as `planner` does, and hold the other `tips`. A remark names each that moves anyway.

    A tip is not held if a waypoint names one of its own joints.
    """

    def plan(start: Array, legs: Sequence[Leg]) -> WaypointPath:
        return _Holding(planner, tree, tips, start, legs).plan()

    with interruptible(planner.checkpoint):
        return with_unblended(plan(start, legs), plan)


class _Holding:
    def __init__(
        self,
        planner: PathPlanner,
        tree: Tree,
        tips: Sequence[Chain],
        start: Array,
        legs: Sequence[Leg],
    ) -> None:
        self._planner = planner
        self._tree = tree
        self._start = start
        self._legs = legs
        self._others = [tip for tip in tips if tip.tip != planner.chain.tip]
        self._named = {name for leg in legs if isinstance(leg.target, dict) for name in leg.target}
        self._held = [
            tip
            for tip in self._others
            if self._shared(tip) and not self._named.intersection(self._own(tip))
        ]

    def plan(self) -> WaypointPath:
        planner = self._planner
        if not self._held:
            return planner.plan(self._start, self._legs)
        resting = self._with_shared_joints_at_rest()
        if resting and not remarks_on(resting):
            return resting
        plain = planner.plan(self._start, self._legs)
        unchecked = plain
        if plain.status is Status.PATH_BLOCKED:  # perhaps only for a tip that will be held
            unchecked = replace(planner, scene=None).plan(self._start, self._legs)
        path = self._compensated(unchecked) or plain
        remarks = [remark for tip in self._held if (remark := self._remark_on(tip, path))]
        if resting and (remarks or not path.success):
            return resting
        return WaypointPath(replace(details_of(path), remarks=remarks))

    def _shared(self, tip: Chain) -> set[str]:
        return set(tip.joint_names) & set(self._planner.chain.joint_names)

    def _own(self, tip: Chain) -> set[str]:
        """The joints that move no other tip."""
        others = [self._planner.chain, *(other for other in self._others if other.tip != tip.tip)]
        return set(tip.joint_names).difference(*(other.joint_names for other in others))

    def _locked(self, chain: Chain, names: set[str]) -> Chain:
        """Return the chain with these joints fixed at the start."""
        positions = zip(self._planner.joints, self._start.tolist(), strict=True)
        locked = {joint.name: value for joint, value in positions if joint.name in names}
        return Chain(self._tree.locked(locked), chain.base, chain.tip, chain.tool)

    def _with_shared_joints_at_rest(self) -> WaypointPath | None:
        chain = self._planner.chain
        shared = set().union(*map(self._shared, self._held))
        if shared & self._named or shared == set(chain.joint_names):
            return None
        planner = replace(self._planner, chain=self._locked(chain, shared), greedy=True)
        path = planner.plan(self._start, self._legs)
        if not path.success:
            return None
        return WaypointPath(replace(details_of(path), chain=chain, columns=self._planner.columns))

    def _compensated(self, path: WaypointPath) -> WaypointPath | None:
        """Hold each tip that its own joints can hold all the way without a collision."""
        details = details_of(path)
        held = None
        for tip in self._held:
            sections = self._holding(tip, held or details.sections)
            if sections:
                whole = PartialPath(sections[-1].q[-1], sections)
                if not self._planner.check.up_to_first_collision(self._start, whole).failure:
                    held = sections
        return WaypointPath(replace(details, sections=held)) if held else None

    def _holding(self, tip: Chain, sections: list[Section]) -> list[Section] | None:
        own = self._own(tip)
        if not own or not sections:
            return None
        group = sections[0].joints
        columns = group.columns(tip)
        ik = DifferentialIK(self._locked(tip, set(tip.joint_names) - own), joints=group)
        own_columns = ik.columns[0]
        T_held = tip.fk(self._start[columns])
        solved = self._start
        holding = []
        for section in sections:
            q = section.q.copy()
            for row in q:
                checkpoint()
                # Where the shared joints take the tip one way, its own joints go the other way.
                target = T_held @ inverse(tip.fk(row[columns])) @ T_held
                descent = ik.descend(target, solved, _AIMED)
                is_short = max_difference(descent.q, solved) <= _MAX_STEP
                if not (is_short and _ACCEPTED.reached(descent.error)):
                    return None
                solved = descent.q
                row[own_columns] = solved[own_columns]
            holding.append(replace(section, q=q))
        holding[0].q[0] = sections[0].q[0]
        return holding

    def _remark_on(self, tip: Chain, path: WaypointPath) -> str | None:
        names = [joint.name for joint in self._planner.joints]
        columns = [names.index(name) for name in tip.joint_names]
        poses = in_batches(tip.fk, path.q[:, columns])
        metres = np.linalg.norm(poses[:, :3, 3] - poses[0, :3, 3], axis=1).max()
        traces = np.einsum("kij,ij->k", poses[:, :3, :3], poses[0, :3, :3])
        radians = np.arccos(np.clip((traces.min() - 1) / 2, -1, 1))
        if metres < _NOTICEABLE[0] and radians < _NOTICEABLE[1]:
            return None
        return (
            f"{tip.tip!r} cannot be held, and moves by up to {metres:.3f} m and {radians:.2f} rad"
        )
