"""What is asked of the solver and of the arm, and what comes of it."""

import contextlib
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ik_node.errors import RequestError
from ik_node.model.chain import Chain
from ik_node.model.poses import Array
from ik_node.motion.goals.playback import Playback
from ik_node.planning.path_planner import PATH_TOLERANCE
from ik_node.planning.waypoint import Leg
from ik_node.refusal import Refusal
from ik_node.solver import Solution, Solver
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class IKRequest:
    """A pose to solve for. Its chain may be a part of the arm's, or have another tool."""

    chain: Chain
    solver: Solver
    pose_tolerance: PoseTolerance  # what the three options below come to
    target: Array
    seed: Mapping[str, float] = field(default_factory=dict)
    position_only: bool = False
    position_priority: bool = False
    tolerance: tuple[float, ...] | None = None
    timeout: float | None = None
    own_mode: bool = False  # a mode was asked for, so a goal takes the solver's answer as it is

    def solve(self, present: Iterable[float]) -> "PlanResult":
        started = time.monotonic()
        solution = self.solver.solve(
            self.target,
            self.seeded(present),
            position_only=self.position_only,
            position_priority=self.position_priority,
            tolerance=self.tolerance,
            timeout=self.timeout,
        )
        seconds = time.monotonic() - started
        status, message = solution.status, solution.message
        return PlanResult(
            solution.q, status, message, solution.iterations, seconds, solved=solution
        )

    def all_solutions(self, present: Iterable[float]) -> Iterator[Array]:
        """The nearest first. They are searched for only once the first is asked for."""
        with contextlib.suppress(RequestError):  # Newton's method knows no others
            solutions = self.solver.solve_all(
                self.target,
                self.seeded(present),
                position_only=self.position_only,
                tolerance=self.tolerance,
            )
            yield from (solution.q for solution in solutions)

    def seeded(self, present: Iterable[float]) -> Array:
        """`present`, with the joints that the seed names replaced."""
        names = self.chain.joint_names
        return np.array([self.seed.get(n, q) for n, q in zip(names, present, strict=True)])


@dataclass(frozen=True, eq=False)
class PathRequest:
    """Waypoints for a chain's tool. Joint values among them may name any controlled joint."""

    chain: Chain
    legs: Sequence[Leg]
    tolerance: float = PATH_TOLERANCE


@dataclass(frozen=True, eq=False)
class MotionRequest:
    """A goal: a pose, a path, or joint values by name. None means the node's setting."""

    goal: IKRequest | PathRequest | Mapping[str, float]
    allow_approximate: bool = False
    straight_line: bool = False
    velocity_scale: float | None = None
    max_joint_travel: float | None = None

    @property
    def pose(self) -> IKRequest | None:
        return self.goal if isinstance(self.goal, IKRequest) else None

    @property
    def path(self) -> PathRequest | None:
        return self.goal if isinstance(self.goal, PathRequest) else None

    @property
    def on_path(self) -> bool:
        """Whether the way matters, and not only its end."""
        return self.straight_line or self.path is not None

    def key(self) -> object:
        """Equal for requests that ask for the same. A path that is sent again begins again."""
        goal, *options = vars(self).values()
        if isinstance(goal, IKRequest):
            return goal.solver, goal.pose_tolerance, goal.target.tobytes(), dict(goal.seed), options
        return self if self.path else (dict(goal), options)


@dataclass(eq=False)
class PlanResult:
    """A trajectory or a refusal, and the best posture found either way."""

    q: Array | None = None  # of the request's chain, or the controlled joints for a joint goal
    status: Status = Status.OK  # an approximate move is sent, and says what it falls short of
    message: str = "solved"
    iterations: int = 0
    solve_time: float = 0.0
    trajectory: Trajectory | None = None  # of the controlled joints
    auxiliary: Mapping[str, float] = field(default_factory=dict)  # a joint goal's other joints
    sent: Trajectory | None = None  # of all the controller's joints, once it has gone out
    solved: Solution | None = None  # the solver's answer, which a plan may have replaced
    on_path: bool = False  # the arm must keep to the trajectory's way: a line, a path or a detour
    playback: Playback | None = None  # which sends such a one
    waypoint_times: Array = field(default_factory=lambda: np.zeros(0))
    fraction: float = 0.0  # of a path, that could be planned
    failed_waypoint: int | None = None

    def remark(self, text: str) -> None:
        """Add to the message. A bare "solved" goes without saying."""
        self.message = text if self.message == "solved" else f"{self.message}; {text}"

    def refuse(self, refusal: Refusal) -> "PlanResult":
        self.status, self.message, self.trajectory = refusal.status, refusal.message, None
        return self
