"""What every stream's source shares: its pace, the checks of its plans, and its end."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, MissedHandover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.joint_space import JointSpace
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import Descent, DifferentialIK
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import TrajectoryValidator

if TYPE_CHECKING:
    from ik_node.collision import Scene

SHORTEST_PERIOD = 0.015  # s of progress between commands, however fast the messages come
STREAM_OVER = 0.3  # s of silence
LEAST_SCALING = 0.1  # lower speed scaling is not made up for

_STEP, _BEND = 0.06, 1e-3  # rad or m: of the polyline by which a plan's branch is judged

FOLLOWING = Outcome(Status.OK, "following")

Space = DifferentialIK | JointSpace


@dataclass(frozen=True, eq=False)
class StreamMessage:
    """A message on one of the streams' topics, checked and in the base link.

    Poses are k×4×4, and a twist has six numbers. Joint values are of all the controllers' joints,
    and NaN where they are not named. A chunk has a row of `values` for each of its `times`.
    """

    topic: str
    values: Array
    stamp: float | None = None  # by the sender's clock
    times: Array | None = None  # in the motion clock
    same_as: str = ""  # on a topic such as MoveIt Servo's: the node's own topic of that kind

    @property
    def kind(self) -> str:
        """The node's own topic for messages of this kind."""
        return self.same_as or self.topic


class Servo(ABC):
    """Serves one topic. Its targets are poses or joint values, as its `space` takes them."""

    def __init__(
        self,
        topic: str,
        space: Space,
        tolerance: PoseTolerance,
        validator: TrajectoryValidator,
        settings: MotionSettings,
        now: float,
    ) -> None:
        self.topic, self.space, self._validator = topic, space, validator
        self._tolerance, self._settings = tolerance, settings
        self.report = FOLLOWING
        self.solve_time = 0.0
        self.asked: Array | None = None  # the values of the newest message, if that is a target
        self.target: Array | None = None  # that it is to reach, unless it follows velocities
        self.heard_at = self.obeyed_at = now  # when the last message came, and the last not refused
        self._next_try = -math.inf
        self._unreached = False  # the running command is not yet what the messages ask for

    def times_out(self, moving: bool) -> bool:
        """Whether `target_timeout` counts now."""
        return moving or self.expects_more

    @abstractmethod
    def on_message(self, message: StreamMessage, now: float) -> None: ...

    @abstractmethod
    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None: ...

    @property
    def expects_more(self) -> bool:
        """Whether the stream would have been cut off, if it ended here."""
        return False

    def auxiliary(self, start: Handover) -> Mapping[str, float]:
        """Where the stream wants joints that no tip needs."""
        return {}

    def configure(self, tolerance: PoseTolerance, settings: MotionSettings) -> None:
        self._tolerance, self._settings = tolerance, settings
        self.replan()

    def replan(self) -> None:
        """The running command no longer is what the stream needs."""
        self._unreached = True

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        return self._unreached and now >= self._next_try

    def on_refused(self, refusal: Refusal) -> None:
        self.replan()
        if isinstance(refusal, MissedHandover):
            self._next_try = -math.inf
        else:
            self.report = Outcome.of(refusal)

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        if self._unreached or (settings.target_timeout and self.expects_more):
            return False
        return (not monitor or monitor.done) and now - self.heard_at > STREAM_OVER

    def _pace(self, start: Handover) -> None:
        self._next_try = start.now + SHORTEST_PERIOD / max(start.speed_scaling, LEAST_SCALING)

    @property
    def _sliding_in(self) -> "Scene | None":
        return self._validator.scene if self._settings.on_contact == "slide" else None

    def _descend(self, target: Array, seed: Array, posture: Array | None, steps: int) -> Descent:
        return self.space.descend(target, seed, self._tolerance, posture, steps, self._sliding_in)

    def _checked(
        self, start: Handover, make_plan: Callable[[Limits], Trajectory], scale: float
    ) -> Plan:
        validator, revision = self._validator, self._validator.scene_revision()
        trajectory = validator.within_tool_speed(make_plan, start.arm.plan_limits(scale))
        validator.check_limits(trajectory, start.envelope(scale, start.arm.n))
        if not self.space.on_one_branch(trajectory.polyline(_STEP, _BEND)):
            raise Refusal(Status.SINGULAR, "the way there leaves the arm's branch")
        validator.check_tool_speed(trajectory)
        validator.check_collisions(trajectory)
        return Plan(trajectory, scale, revision)
