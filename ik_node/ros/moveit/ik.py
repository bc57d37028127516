"""What `compute_ik` asks of the solvers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.model.chain import Chain
from ik_node.model.poses import Array, inverse
from ik_node.model.semantics import Group
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal
from ik_node.ros.moveit.model import RobotModel, State
from ik_node.solver import Solution, Solver
from ik_node.tasks import PoseTask, TaskSolution, TaskSolver

if TYPE_CHECKING:
    from ik_node.collision import Scene

_Solved = tuple[tuple[str, ...], Solution | TaskSolution]


@dataclass(frozen=True, eq=False)
class GroupIK:
    """Only the group's joints move. `state` seeds them, and holds the others."""

    model: RobotModel
    settings: NodeSettings
    group: Group
    targets: Mapping[str, Array]  # T_root_link
    state: State
    scene: "Scene | None" = None

    def solve(self, timeout: float) -> dict[str, float]:
        """The state with the solution in it. Raises NO_IK_SOLUTION, with the solver's reason."""
        first, *others = (self.model.chain(self.group, link, self.state) for link in self.targets)
        names, solution = self._all(timeout) if others else self._one(first, timeout)
        if not solution.success:
            message = f"{solution.status.name}: {solution.message}"
            raise MoveItRefusal(ErrorCode.NO_IK_SOLUTION, message)
        return {**self.state, **dict(zip(names, solution.q.tolist(), strict=True))}

    def _one(self, chain: Chain, timeout: float) -> _Solved:
        settings, target = self.settings, self.targets[chain.tip]
        if chain.base != self.model.tree.root:
            target = inverse(self.model.pose(chain.base, self.state)) @ target
        options = settings.method, settings.mode, *self._tolerances
        solver = _solver(chain, *options, self.scene) if self.scene else _kept(chain, *options)
        seed = self._seed(chain.joint_names)
        reaching = settings.pose_options(PoseOptions())._asdict()
        return chain.joint_names, solver.solve(target, seed, timeout=timeout, **reaching)

    def _all(self, timeout: float) -> _Solved:
        only, _, six = self.settings.pose_options(PoseOptions())
        tasks = [PoseTask(link, position_only=only, tolerance=six) for link in self.targets]
        solver = TaskSolver(
            self.model.robot,
            tasks,
            locked={k: q for k, q in self.state.items() if k not in self.group.joint_names},
            scene=self.scene,
            position_tolerance=self.settings.position_tolerance,
            orientation_tolerance=self.settings.orientation_tolerance,
            timeout=timeout,
        )
        names = solver.joint_names
        return names, solver.solve(list(self.targets.values()), self._seed(names))

    @property
    def _tolerances(self) -> tuple[float, float]:
        return self.settings.position_tolerance, self.settings.orientation_tolerance

    def _seed(self, names: tuple[str, ...]) -> Array:
        return np.array([self.state[name] for name in names])


def _solver(
    chain: Chain,
    method: str,
    mode: str,
    metres: float,
    radians: float,
    scene: "Scene | None" = None,
) -> Solver:
    return Solver(
        chain,
        method=method,
        mode=mode,
        position_tolerance=metres,
        orientation_tolerance=radians,
        scene=scene,
    )


_kept = lru_cache(32)(_solver)  # a scene is one request's, so only solvers without one are kept
