"""What `compute_ik` asks of the solvers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ik_node.collision.scene.scene import Scene
from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.model.chain import Chain
from ik_node.model.poses import Array, inverse
from ik_node.model.semantics import Group
from ik_node.refusal import Checkpoint
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal
from ik_node.ros.moveit.model import RobotModel, RobotState
from ik_node.solver import Solution, Solver
from ik_node.tasks import PoseTask, TaskSolution, TaskSolver

_Solved = tuple[tuple[str, ...], Solution | TaskSolution]  # the joints' names, and their solution


@dataclass(frozen=True, eq=False)
class GroupIK:
    """One request. Only the group's joints move: `state` seeds them, and holds the others."""

    model: RobotModel
    settings: NodeSettings
    group: Group
    targets: Mapping[str, Array]  # T_root_link, by link
    state: RobotState
    scene: Scene | None = None

    def solve(self, timeout: float, checkpoint: Checkpoint | None = None) -> dict[str, float]:
        """The state with the solution in it. Raises NO_IK_SOLUTION, with the solver's reason."""
        chains = [self.model.chain(self.group, link, self.state) for link in self.targets]
        if len(chains) == 1:
            names, solution = self._solve_one_link(chains[0], timeout, checkpoint)
        else:
            names, solution = self._solve_several_links(timeout, checkpoint)
        if not solution.success:
            message = f"{solution.status.name}: {solution.message}"
            raise MoveItRefusal(ErrorCode.NO_IK_SOLUTION, message)
        return {**self.state, **dict(zip(names, solution.q.tolist(), strict=True))}

    def _solve_one_link(
        self, chain: Chain, timeout: float, checkpoint: Checkpoint | None
    ) -> _Solved:
        settings = self.settings
        target = self.targets[chain.tip]
        if chain.base != self.model.tree.root:
            target = inverse(self.model.pose(chain.base, self.state)) @ target
        # A scene is a copy for one request, so only solvers without one are worth keeping.
        make_solver = Solver if self.scene else _cached_solver
        solver = make_solver(
            chain,
            method=settings.method,
            mode=settings.mode,
            position_tolerance=settings.position_tolerance,
            orientation_tolerance=settings.orientation_tolerance,
            scene=self.scene,
        )
        options = settings.pose_options(PoseOptions())._asdict()
        seed = self._seed(chain.joint_names)
        solution = solver.solve(target, seed, timeout=timeout, checkpoint=checkpoint, **options)
        return chain.joint_names, solution

    def _solve_several_links(self, timeout: float, checkpoint: Checkpoint | None) -> _Solved:
        options = self.settings.pose_options(PoseOptions())
        tasks = [
            PoseTask(link, position_only=options.position_only, tolerance=options.tolerance)
            for link in self.targets
        ]
        others = {name: q for name, q in self.state.items() if name not in self.group.joint_names}
        solver = TaskSolver(
            self.model.arm.robot,
            tasks,
            locked=others,
            scene=self.scene,
            position_tolerance=self.settings.position_tolerance,
            orientation_tolerance=self.settings.orientation_tolerance,
            timeout=timeout,
        )
        names = solver.joint_names
        targets = list(self.targets.values())
        return names, solver.solve(targets, self._seed(names), checkpoint=checkpoint)

    def _seed(self, names: tuple[str, ...]) -> Array:
        return np.array([self.state[name] for name in names])


_cached_solver = lru_cache(32)(Solver)
