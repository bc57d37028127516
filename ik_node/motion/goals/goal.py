"""The protocol that every kind of goal implements, and the request that carries a goal."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from ik_node.config.motion_settings import MotionSettings
from ik_node.model.poses import Array
from ik_node.motion.goals.measurement import Measurement, Snapshot
from ik_node.motion.goals.plan_result import PlanResult

if TYPE_CHECKING:
    from ik_node.motion.goals.planner import GoalPlanner


class Goal(Protocol):
    """What the arm is asked to do: how to plan it, how to measure it, and what remains of it.

    A new kind is an immutable subclass with `plan` and `measure`. The other members have defaults.
    """

    @abstractmethod
    def plan(self, planner: "GoalPlanner", result: PlanResult) -> None:
        """Set `result.trajectory` to a collision-free motion that begins at `planner.start`.

        It may run on a worker, and more than once. Long work must call `planner.checkpoint`.

        Raises:
            Refusal: Nothing may move. What is in `result` by then is still reported.
        """

    @abstractmethod
    def measure(self, snapshot: Snapshot) -> Measurement:
        """Measure how near the arm is to the goal. It is called on every tick."""

    def remaining(self, snapshot: Snapshot, settings: MotionSettings) -> "Goal | None":
        """Return what is left to plan after a new obstacle has blocked the motion.

        With None the goal is not replanned, and the arm halts.
        """
        return None

    def search(self, planner: "GoalPlanner") -> Callable[[], PlanResult] | None:
        """Return the work that does not depend on the exact start, such as inverse kinematics.

        It runs once, before `plan`, which gets a copy of its result. A stream may go on meanwhile.
        """
        return None

    def needs_worker(self, planner: "GoalPlanner", found: PlanResult) -> bool:
        """Whether `plan` may take so long that it delays a stop. `found` is from `search`."""
        return True

    def key(self) -> object:
        """Return a value that is equal for goals that ask for the same motion.

        Repeating the running goal leaves the motion alone. By default no goal repeats another.
        """
        return object()

    @property
    def on_path(self) -> bool:
        """Whether the path matters, and not only its end. Such a goal is planned from rest."""
        return False

    @property
    def target(self) -> Array | None:
        """The pose in the base link at which the tool ends, if the goal names one."""
        return None

    @property
    def timeout(self) -> float | None:
        """The seconds that the request allows for inverse kinematics, if it sets that."""
        return None


@dataclass(frozen=True, eq=False)
class MotionRequest:
    """A goal with its options. None means the node's setting."""

    goal: Goal
    allow_approximate: bool = False
    velocity_scale: float | None = None
    max_joint_travel: float | None = None
    max_replans: int | None = None

    def key(self) -> object:
        """Return a value that is equal for requests that ask for the same motion."""
        options = (self.allow_approximate, self.velocity_scale, self.max_joint_travel)
        return (type(self.goal), self.goal.key(), options)
