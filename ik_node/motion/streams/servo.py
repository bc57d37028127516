"""The base of all servos. A servo turns the messages of one stream into plans."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ik_node.collision.scene.scene import Scene
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, MissedHandover, Plan
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.model.poses import Array
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.space import Space
from ik_node.refusal import Refusal
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status
from ik_node.tasks.differential import Descent
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import TrajectoryValidator

SHORTEST_PERIOD = 0.015  # s of progress between commands, however fast the messages come
STREAM_OVER = 0.3  # s of silence after which a stream has ended
LEAST_SCALING = 0.1  # a servo plans faster to make up for speed scaling, down to this factor

# A plan's branch is judged on a polyline with steps this long, which strays this far from the plan.
_POLYLINE_STEP = 0.06  # rad or m
_POLYLINE_ERROR = 1e-3  # rad or m

FOLLOWING = Outcome(Status.OK, "following")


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


class StreamServo(ABC):
    """The command source for one topic. Its `space` says what kind of target it follows.

    Attributes:
        asked: The values of the newest message, if that is a single target.
        target: What the arm is to reach now. It is None for a stream of velocities.
        heard_at: When the last message came.
        obeyed_at: When the last message came that was not refused.
        solve_time: The seconds that the last solve took.
    """

    def __init__(
        self,
        topic: str,
        space: Space,
        tolerance: PoseTolerance,
        validator: TrajectoryValidator,
        settings: MotionSettings,
        now: float,
    ) -> None:
        self.topic = topic
        self.space = space
        self.report = FOLLOWING
        self.asked: Array | None = None
        self.target: Array | None = None
        self.heard_at = now
        self.obeyed_at = now
        self.solve_time = 0.0
        self._validator = validator
        self._tolerance = tolerance
        self._settings = settings
        self._next_plan_at = -math.inf
        self._command_due = False  # the running command is not yet what the messages ask for

    def times_out(self, moving: bool) -> bool:
        """Whether `target_timeout` counts now."""
        return moving or self.expects_more

    @abstractmethod
    def on_message(self, message: StreamMessage, now: float) -> None:
        """Take in a message that has passed the guards."""

    @abstractmethod
    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        """Plan the motion from the handover on. None leaves the running command as it is."""

    @property
    def expects_more(self) -> bool:
        """Whether the stream is in mid-motion, so that silence would mean that it was cut off."""
        return False

    def auxiliary(self, start: Handover) -> Mapping[str, float]:
        """Return the stream's targets for auxiliary joints."""
        return {}

    def configure(self, tolerance: PoseTolerance, settings: MotionSettings) -> None:
        """Take new settings, and plan again with them."""
        self._tolerance = tolerance
        self._settings = settings
        self.replan()

    def replan(self) -> None:
        """Plan again, because the running command is no longer what the stream needs."""
        self._command_due = True

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        return self._command_due and now >= self._next_plan_at

    def on_refused(self, refusal: Refusal) -> None:
        self.replan()
        if isinstance(refusal, MissedHandover):
            self._next_plan_at = -math.inf
        else:
            self.report = Outcome.of(refusal)

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        if self._command_due or (settings.target_timeout and self.expects_more):
            return False
        return (not monitor or monitor.done) and now - self.heard_at > STREAM_OVER

    def _limit_rate(self, start: Handover) -> None:
        """Put the next plan off, so that a fast stream does not flood the controller.

        The period counts from when this plan was allowed. Otherwise one plan that has waited for a
        tick would make each later one wait too.
        """
        period = SHORTEST_PERIOD / max(start.speed_scaling, LEAST_SCALING)
        self._next_plan_at = max(self._next_plan_at, start.now - period / 2) + period

    @property
    def _sliding_in(self) -> Scene | None:
        """The scene, if the arm is to slide along its obstacles."""
        return self._validator.scene if self._settings.on_contact == "slide" else None

    def _descend(self, target: Array, seed: Array, home: Array | None, steps: int) -> Descent:
        return self.space.descend(target, seed, self._tolerance, home, steps, self._sliding_in)

    def _checked(
        self, start: Handover, make_plan: Callable[[Limits], Trajectory], scale: float
    ) -> Plan:
        """Make a plan. Raises a Refusal if it passes a limit, changes branch or collides."""
        validator = self._validator
        revision = validator.scene_revision()
        trajectory = validator.within_tool_speed(make_plan, start.arm.plan_limits(scale))
        validator.check_limits(trajectory, start.envelope(scale))
        if not self.space.on_one_branch(trajectory.polyline(_POLYLINE_STEP, _POLYLINE_ERROR)):
            raise Refusal(Status.SINGULAR, "the path there leaves the arm's branch")
        validator.check_tool_speed(trajectory)
        validator.check_collisions(trajectory)
        return Plan(trajectory, scale, revision)
