"""The public `Planner` class."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cause import Cause
from ik_node.collision import Scene
from ik_node.collision.scene.constrained import constraints_checker, tree_for, with_constraints
from ik_node.collision.scene.scene import checker_of
from ik_node.errors import RequestError
from ik_node.model.chain import Chain, joints_of, tree_of
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array, checked_array, checked_pose
from ik_node.planning.constraints import checked_constraints
from ik_node.planning.detour import CONSTRAINED_KERNELS, collision, find_path, load_planner
from ik_node.planning.joint_limits import all_snapped
from ik_node.planning.path import Path
from ik_node.planning.pose_goals import PoseGoals
from ik_node.refusal import Refusal
from ik_node.solver.budget import checked_timeout
from ik_node.status import Status
from ik_node.tasks import Task

MAX_POSITION = 1000.0  # rad or m; the time to check a segment grows with its length
MAX_CHAINS = 8


class Planner:
    """Finds collision-free paths for one chain, or for several at once. Threads may share it.

    Each plan sees the scene as it is when the call begins.

    Args:
        chain: The joints to move, and the tool that a goal pose is for. Or a list of up to 8
            chains of one robot, such as its two arms.
        scene: The robot and its obstacles. Without a scene, only constraints are checked.

    Attributes:
        joint_names: The order of joint values: each chain's in turn, with no joint twice.

    Raises:
        RequestError: If an argument has the wrong type, or the chains are of different robots.
    """

    def __init__(self, chain: Chain | Sequence[Chain], scene: Scene | None = None) -> None:
        chains = _checked_chains(chain)
        if scene is not None and not isinstance(scene, Scene):
            raise RequestError(f"scene must be an ik_node.collision.Scene, not {scene!r:.80}")
        self._chains = chains
        self._group = JointGroup.of(chains) if chains[1:] else chains[0]
        self._joints = tuple({j.name: j for each in chains for j in joints_of(each)}.values())
        self._scene = scene
        self._pose_goals = PoseGoals(chains, self._group)
        self.joint_names = self._group.joint_names
        if scene is not None:
            checker_of(scene, self._group)  # which refuses a chain of another robot
            load_planner()

    def plan(
        self,
        start: ArrayLike,
        goal: ArrayLike,
        *,
        timeout: float = 1.0,
        constraints: Sequence[tuple[Task, ArrayLike | None]] = (),
    ) -> Path:
        """Search for a short path. The same request gives the same path, unless time runs out.

        Args:
            start: Joint values, in the order of `joint_names`.
            goal: Joint values, or a 4×4 pose of the tool in the base frame. For several chains,
                joint values or a list with a pose for each.
            timeout: The longest time to search, in s.
            constraints: Up to 32 pairs of a `PoseTask`, `LookAtTask`, `PostureTask` or `LoopTask`
                and its target. Each holds all the way, within the task's `tolerance`. Where that is
                0 or missing, it is 0.1 mm and 1 mrad. The base is the first chain's.

        Returns:
            The path, or the reason that there is none. Check its `success`.

        Raises:
            RequestError: If an argument cannot be used. `cause.task` names a constraint at fault.
            DescriptionError: If a constraint names an unknown link.
        """
        timeout = checked_timeout(timeout)
        start = self._checked(start, "start")
        is_pose = _has_rows(goal)
        goal = self._checked_poses(goal) if is_pose else self._checked(goal, "goal")
        scene = self._scene if _is_empty(constraints) else self._constrained(constraints)
        try:
            self._check_limits(start, "start")
            if scene is not None and scene is not self._scene:
                self._check_constraints(scene, start)
            if is_pose:
                self._pose_goals.load()  # compiling does not count as time
                began = time.monotonic()
                goals = self._pose_goals.solutions(scene, goal, start)
                timeout -= time.monotonic() - began
            else:
                self._check_limits(goal, "goal")
                goals = [goal]
            if scene is None:
                q = np.array([start, goals[0]])
            else:
                q = find_path(scene, self._group, start, goals, timeout=timeout)
        except Refusal as refusal:
            return Path(refusal.status, refusal.message, np.empty((0, len(start))), refusal.cause)
        return Path(Status.OK, "the direct path is free" if len(q) == 2 else "found a detour", q)

    def _constrained(self, pairs: object) -> Scene:
        """The scene as it is now, with these constraints."""
        first = self._chains[0]
        tree = tree_for(self._scene, first)
        constraints = checked_constraints(pairs, tree, first.base, self.joint_names)
        load_planner()
        for load in CONSTRAINED_KERNELS:
            load()
        return with_constraints(self._scene, tree, constraints)

    def _check_constraints(self, scene: Scene, start: Array) -> None:
        """The search would lead such a start back in, as it does one that touches something."""
        if refusal := collision(constraints_checker(scene, self._group), start, "the start"):
            raise refusal

    def _checked_poses(self, goal: ArrayLike) -> Array:
        count = len(self._chains)
        if count == 1:
            return checked_pose(goal, "goal")[None]
        poses = checked_array(goal, (count, 4, 4), "goal")
        return np.array([checked_pose(pose, f"goal {i}") for i, pose in enumerate(poses)])

    def _checked(self, values: ArrayLike, what: str) -> Array:
        q = checked_array(values, self._group.lower.shape, what)
        if (largest := max(map(abs, q.tolist()))) > MAX_POSITION:
            raise RequestError(f"{what} must lie within ±{MAX_POSITION:g}, but holds {largest:g}")
        return all_snapped(self._joints, q)

    def _check_limits(self, q: Array, what: str) -> None:
        for joint, value in zip(self._joints, q.tolist(), strict=True):
            if not joint.lower <= value <= joint.upper:
                raise Refusal(
                    Status.JOINT_LIMITS,
                    f"the {what} has joint {joint.name!r} at {value:.9g}, "
                    f"but it goes from {joint.lower:.9g} to {joint.upper:.9g}",
                    Cause(joint=joint.name),
                )


def _has_rows(values: ArrayLike) -> bool:
    try:
        return np.ndim(values) > 1
    except ValueError:  # rows of unequal lengths
        return True


def _is_empty(constraints: object) -> bool:
    return isinstance(constraints, tuple | list) and not constraints


def _checked_chains(given: Chain | Sequence[Chain]) -> list[Chain]:
    chains: list[Any] = list(given) if isinstance(given, tuple | list) and given else [given]
    if len(chains) > MAX_CHAINS:
        raise RequestError(f"{len(chains):,} chains are past the limit of {MAX_CHAINS}")
    for chain in chains:
        if not isinstance(chain, Chain):
            raise RequestError(f"chain must come from Robot.chain(), not be {chain!r:.80}")
        if tree_of(chain).joints.keys() != tree_of(chains[0]).joints.keys():
            raise RequestError(f"{chain!r} and {chains[0]!r} are of different robots")
    return chains
