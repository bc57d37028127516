"""From a request's fields to what the solver and the supervisor take."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import SLOWEST_SCALE
from ik_node.config.node_settings import NodeSettings, PoseOptions
from ik_node.errors import RequestError, unknown
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.motion.goals.goal import Goal, MotionRequest
from ik_node.motion.goals.ik_request import IKRequest
from ik_node.motion.goals.joint_goal import JointGoal
from ik_node.motion.goals.line_goal import LineGoal
from ik_node.motion.goals.path_goal import PathGoal
from ik_node.motion.goals.pose_goal import PoseGoal
from ik_node.planning.path_planner import PATH_TOLERANCE, checked_path_tolerance
from ik_node.planning.waypoint import Waypoint, checked_legs
from ik_node.ros.convert.messages import IDENTITY, checked_matrix, pose_values, positions_of
from ik_node.ros.convert.task_parser import TaskSolvers
from ik_node.solver import MAX_TIMEOUT, Solver
from ik_node.solver.problem import mid_range
from ik_node.solver.tolerance import PoseTolerance

_LONGEST_INLINE_SOLVE = 0.01  # s
# What the parameter `timeout` means if it is 0.
_TIMEOUT = 0.005  # s
_TIMEOUT_WITH_SCENE = 0.05  # s


class RequestParser:
    """Joins a request's fields with the node's settings, which a zero or empty field stands for.

    It keeps the solvers that requests have needed, and is built anew when the settings change.
    """

    def __init__(self, arm: Arm, settings: NodeSettings) -> None:
        self._arm = arm
        self._settings = settings
        self._solver = lru_cache(32)(self._build_solver)
        self._tolerance = lru_cache(32)(settings.pose_tolerance)
        self._timeout = settings.timeout or (_TIMEOUT_WITH_SCENE if arm.scene else _TIMEOUT)
        stream = _stream_options(arm, settings)
        self.stream_tolerance = self._tolerance(stream)
        # For goals on target_pose. Newton's method cannot give the position priority.
        newton = settings.method == "newton"
        self._topic_options = settings.pose_options(PoseOptions()) if newton else stream
        self._own_mode = settings.mode != "closest" or newton
        self.tasks = TaskSolvers(arm, settings)
        self._solver("", IDENTITY, "")  # which checks that the settings go together

    def for_request(self, request: Any, target: Array) -> IKRequest:
        """For a `SolveIK` request or a `MoveTo` goal, whose target is now in the base link."""
        timeout = checked_timeout(request)
        seed = positions_of(request.seed, "seed")
        for name in seed:
            if name not in self._arm.tree.joints:
                raise RequestError(f"seed: {unknown('joint', name, self._arm.joint_names)}")
        tool = pose_values(request.tool_offset)
        chain, solver = self._solver(request.tip_link, tool, request.mode)
        asked = PoseOptions(
            position_only=request.position_only,
            position_priority=request.position_priority,
            tolerance=tuple(request.tolerance.tolist()),
        )
        options = self._settings.pose_options(asked)
        return IKRequest(
            chain=chain,
            solver=solver,
            pose_tolerance=self._tolerance(options),
            target=target,
            seed=seed,
            timeout=timeout,
            own_mode=bool(request.mode) or self._own_mode,
            **options._asdict(),
        )

    def for_batch(self, request: Any, targets: Array, longest_default: float) -> IKRequest:
        """For a `SolveIKBatch` request, with N×4×4 targets.

        The solver has the timeout too, since `solve_batch` takes none. A timeout that nobody has
        set is at most `longest_default`.
        """
        batch = self.for_request(request, targets)
        timeout = request.timeout or self._settings.timeout or min(self._timeout, longest_default)
        tool = pose_values(request.tool_offset)
        _, solver = self._solver(request.tip_link, tool, request.mode, timeout)
        return replace(batch, solver=solver, timeout=timeout)

    def for_path(self, request: Any, waypoints: Sequence[Waypoint]) -> PathGoal:
        """For a `FollowPath` goal. It takes a while for each waypoint, so call it on a worker."""
        chain, _ = self._solver(request.tip_link, pose_values(request.tool_offset), "")
        tolerance = checked_path_tolerance(request.path_tolerance or PATH_TOLERANCE)

        def tolerance_for(six: tuple[float, ...] | None) -> PoseTolerance:
            own = PoseOptions(position_priority=request.position_priority, tolerance=six)
            return self._tolerance(self._settings.pose_options(own))

        legs = checked_legs(waypoints, self._arm.controlled.joint_names, tolerance_for)
        return PathGoal(chain, legs, tolerance)

    def for_topic(self, target: Array) -> IKRequest:
        """For a pose on target_pose that is taken as a goal."""
        chain, solver = self._solver("", IDENTITY, "")
        return IKRequest(
            chain=chain,
            solver=solver,
            pose_tolerance=self._tolerance(self._topic_options),
            target=target,
            own_mode=self._own_mode,
            **self._topic_options._asdict(),
        )

    def is_slow(self, timeout: float | None) -> bool:
        """Whether a solve may take so long that it needs a worker."""
        return bool(self._arm.scene) or (timeout or self._settings.timeout) > _LONGEST_INLINE_SOLVE

    def _build_solver(
        self, tip: str, tool: tuple[float, ...], mode: str, timeout: float | None = None
    ) -> tuple[Chain, Solver]:
        chain = self._arm.chain
        settings = self._settings
        if tip and (found := self._arm.tree.find(tip)) is None:
            raise RequestError(f"tip_link: {unknown('link', tip, self._arm.tree.links)}")
        # The node's tool is mounted on the node's tip, and on no other.
        if tool != IDENTITY or (tip and found != chain.tip):
            chain = self._arm.robot.chain(
                chain.base, tip or chain.tip, checked_matrix(tool, "tool_offset")
            )
        return chain, Solver(
            chain,
            method=settings.method,
            mode=mode or settings.mode,
            position_tolerance=settings.position_tolerance,
            orientation_tolerance=settings.orientation_tolerance,
            timeout=timeout or self._timeout,
            scene=self._arm.scene,
        )


def _stream_options(arm: Arm, settings: NodeSettings) -> PoseOptions:
    """A stream always goes as near as it can. With few joints, the position matters most."""
    options = settings.pose_options(PoseOptions())
    few_joints = max(len(chain.joint_names) for chain in arm.chains) < 6
    if few_joints and settings.position_priority is None:
        return options._replace(position_priority=True)
    return options


def default_seed(chain: Chain, measured: Mapping[str, float]) -> list[float]:
    """The measured position of each joint, or else the middle of its range."""
    return [measured.get(name, middle) for name, middle in _middles(chain).items()]


@lru_cache(32)
def _middles(chain: Chain) -> dict[str, float]:
    return dict(zip(chain.joint_names, mid_range(chain).tolist(), strict=True))


def checked_timeout(request: Any) -> float | None:
    """A request's timeout. None means the node's setting."""
    if not 0 <= request.timeout <= MAX_TIMEOUT:
        raise RequestError(f"timeout must be 0 to {MAX_TIMEOUT:g} s, not {request.timeout:g}")
    return request.timeout or None


def motion_limits(request: Any) -> tuple[float | None, float | None]:
    """A request's `velocity_scale` and `max_joint_travel`. None means the node's setting."""
    scale = request.velocity_scale
    travel = request.max_joint_travel
    if scale != 0 and not SLOWEST_SCALE <= scale <= 1:
        raise RequestError(f"velocity_scale must be 0, or {SLOWEST_SCALE:g} to 1, not {scale:g}")
    if not 0 <= travel <= math.inf:
        raise RequestError(f"max_joint_travel must not be negative or NaN, and is {travel:g}")
    return scale or None, travel or None


def motion_request(request: Any, goal: IKRequest | dict[str, float]) -> MotionRequest:
    """The kind of goal that a request asks for, to a pose or to joint values."""
    scale, travel = motion_limits(request)
    kind: Goal
    if not isinstance(goal, IKRequest):
        if request.straight_line:
            raise RequestError("straight_line needs a target pose, not joints")
        kind = JointGoal(goal)
    elif request.straight_line:
        if goal.seed:
            raise RequestError("straight_line keeps the arm's branch, so it takes no seed")
        kind = LineGoal(goal)
    else:
        kind = PoseGoal(goal)
    return MotionRequest(
        kind,
        allow_approximate=request.allow_approximate,
        velocity_scale=scale,
        max_joint_travel=travel,
    )
