"""The result of planning a goal."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ik_node.binding_limit import BindingLimit
from ik_node.model.poses import Array
from ik_node.motion.goals.playback import Playback
from ik_node.motion.outcome import Outcome
from ik_node.refusal import Refusal
from ik_node.solver import Solution
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory

SOLVED = Outcome(Status.OK, "solved")


@dataclass(eq=False)
class PlanResult:
    """A trajectory or a refusal, and in both cases the best joint configuration that was found.

    Attributes:
        q: That configuration: of the chain for a pose or a line, else of the controlled joints.
        outcome: The refusal. An approximate move has a trajectory, and says here what it misses.
        iterations: The solver's iterations.
        solve_time: The seconds that the solver or the path planner took.
        solved: The solver's answer, which the plan may have replaced with another.
        trajectory: The motion of the controlled joints.
        binding_limit: The limit that costs the trajectory the most time.
        auxiliary: The targets of the auxiliary joints that the goal names.
        on_path: Whether the arm must keep to the trajectory's path, in a brake too.
        waypoint_times: When the trajectory reaches each waypoint of a path.
        fraction: The share of a path that could be planned.
        playback: Sends a trajectory that is `on_path`, in parts.
        sent: The first command, of all the controllers' joints, once it has been sent.
    """

    q: Array | None = None
    outcome: Outcome = SOLVED
    iterations: int = 0
    solve_time: float = 0.0
    solved: Solution | None = None
    trajectory: Trajectory | None = None
    binding_limit: BindingLimit | None = None
    auxiliary: Mapping[str, float] = field(default_factory=dict)
    on_path: bool = False
    waypoint_times: Array = field(default_factory=lambda: np.zeros(0))
    fraction: float = 0.0
    playback: Playback | None = None
    sent: Trajectory | None = None

    def remark(self, text: str) -> None:
        """Add a remark to the message. It replaces a bare "solved"."""
        if self.outcome == SOLVED:
            self.outcome = Outcome(Status.OK, text)
        else:
            self.outcome = self.outcome.extended(f"; {text}")

    def report_binding_limit(self) -> None:
        """Put the binding limit into the outcome: as a value, and as the last remark."""
        if self.binding_limit and self.outcome.ok:
            self.remark(str(self.binding_limit))
        self.outcome = self.outcome._replace(binding_limit=self.binding_limit)

    def refuse(self, refusal: Refusal) -> "PlanResult":
        """Drop the trajectory and record the reason. Returns this result."""
        self.outcome = Outcome.of(refusal)
        self.trajectory = None
        return self
