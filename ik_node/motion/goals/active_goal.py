"""A goal from its request to its end. While it runs, it is the command source."""

import math
from dataclasses import replace
from enum import Enum, auto
from functools import partial

import numpy as np

from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import Handover, MissedHandover, Plan
from ik_node.control.executor import TrajectoryExecutor
from ik_node.control.monitors.execution import ExecutionMonitor
from ik_node.control.monitors.joint_states import JointStateMonitor
from ik_node.model.poses import Array, max_difference
from ik_node.motion.arbiter import Ticket
from ik_node.motion.goals.goal import Goal, MotionRequest
from ik_node.motion.goals.measurement import UNKNOWN, Errors, Measurement, Snapshot
from ik_node.motion.goals.plan_result import SOLVED, PlanResult
from ik_node.motion.goals.planner import GoalPlanner
from ik_node.motion.goals.playback import playback_if_curved
from ik_node.motion.goals.sag_correction import SagCorrection
from ik_node.motion.goals.wait import Wait
from ik_node.motion.outcome import Outcome, settled_short
from ik_node.planning.spline import INSET
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.validator import PathBlocked, TrajectoryValidator

_ARRIVED = 0.003  # rad or m; a joint that rests this near its goal is not waited for
_AT_START = 0.001  # rad or m from a path's start, within which it is not planned again
_RESCALE_PERIOD = 0.1  # s between attempts to change the speed


class Phase(Enum):
    PLANNING = auto()
    RUNNING = auto()
    WAITING = auto()  # it brakes for a pause or a new obstacle, and then goes on along its path
    REPLANNING = auto()  # it brakes, and waits for a new plan
    ARRIVED = auto()  # at the end of its plan, which for an approximate move is not the target
    FAILED = auto()  # refused, stopped, displaced, or settled too far away


class ActiveGoal:
    """The state of one requested goal.

    Attributes:
        result: The latest plan.
        planned_request: What that plan is for: the request, or what an obstacle has left of it.
        report: How the goal is going.
        outcome: How it has ended; None until then.
        errors: From the tool to the target in m and rad, as last measured.
        share_done: The share of the motion that is done. It never falls.
        waypoint: The waypoint that the tool is heading for, or dwells at. It never falls.
        replans: How often a new obstacle has made it plan anew.
        wait: Its latest wait.
    """

    def __init__(
        self,
        request: MotionRequest,
        ticket: Ticket,
        arm: Arm,
        joint_states: JointStateMonitor,
        validator: TrajectoryValidator,
    ) -> None:
        self.request = request
        self.ticket = ticket
        self.phase = Phase.PLANNING
        self.result = PlanResult()
        self.planned_request = request
        self.report = SOLVED
        self.errors = UNKNOWN
        self.share_done = 0.0
        self.waypoint = 0
        self.replans = 0
        self.wait = Wait(arm, self.report, end=np.zeros(arm.n))
        self._arm = arm
        self._joint_states = joint_states
        self._validator = validator
        self._velocity_scale = 0.0  # of the running command
        self._next_rescale = -math.inf
        self._progress: float | None = None  # of the motion, since the present plan began
        self._path_time: float | None = None  # at which the command is, if there is a playback
        self._share_before = 0.0  # done before the present plan
        self._correction = SagCorrection(0.0)
        self._corrected_end: Array | None = None  # to which the command is yet to be sent

    @property
    def outcome(self) -> Outcome | None:
        return self.report if self.phase in (Phase.ARRIVED, Phase.FAILED) else None

    # Changes of phase

    def run(self, request: MotionRequest, result: PlanResult, settings: MotionSettings) -> None:
        """Begin a plan whose first command has been sent."""
        self.phase = Phase.RUNNING
        self.result = result
        self.planned_request = request
        self.report = result.outcome
        self._share_before = self.share_done
        self._velocity_scale = self._wanted_scale(settings)
        self._progress = None
        self._path_time = None
        self._correction = SagCorrection(settings.largest_sag)
        self._corrected_end = None

    def refuse(self, result: PlanResult) -> None:
        """End the goal before it has started."""
        self.result = result
        self.fail(result.outcome)

    def is_repeated_by(self, request: MotionRequest) -> bool:
        """Whether the request asks for the motion that is running already."""
        return self.phase is Phase.RUNNING and self.request.key() == request.key()

    def continue_from(self, running: "ActiveGoal") -> None:
        """Take over the motion of the goal that this one repeats."""
        vars(self).update(vars(running) | {"ticket": self.ticket})

    def remaining(self, settings: MotionSettings) -> Goal | None:
        """What is left to plan, if the goal may be planned anew."""
        most = self.request.max_replans or settings.max_replans
        if self.phase not in (Phase.RUNNING, Phase.WAITING) or self.replans >= most:
            return None
        return self.request.goal.remaining(self._snapshot(), settings)

    def may_wait(self, settings: MotionSettings) -> bool:
        """Whether it would wait for a new obstacle to go."""
        is_under_way = self.phase is Phase.RUNNING and not self._correction.has_begun
        return is_under_way and settings.obstacle_wait > 0

    def is_before_its_path(self, start: Handover) -> bool:
        """Whether the goal has a path, and the earlier motion is still on its way to that."""
        playback = self.result.playback
        if playback is None or start.progress >= playback.began:
            return False
        assert self.result.trajectory is not None
        return max_difference(start.state[0], self.result.trajectory.states[0, 0]) > _AT_START

    def begin_waiting(self, start: Handover, blocked: PathBlocked | None = None) -> None:
        """Wait, after a brake that has replaced the command from `start` on."""
        self.phase = Phase.WAITING
        self.wait = Wait(self._arm, self.report, start.controlled_remaining.goal)
        if blocked:
            self._wait_for(blocked)
        if self.result.playback is None and not self._correction.has_begun:
            self.result.playback = playback_if_curved(start, self._velocity_scale, self._validator)

    def forget_obstacle(self) -> None:
        self.wait.forget_obstacle()
        self.report = self.wait.report

    def check_wait(self, now: float, settings: MotionSettings) -> None:
        """Raise a Refusal if it waits, and the arm has been moved or the obstacle has stayed."""
        if self.phase in (Phase.WAITING, Phase.REPLANNING):
            allowed = settings.most_missed + self._joint_states.noise()
            self.wait.check_not_moved(self._snapshot().measured(), allowed)
            self.wait.check_obstacle(now, settings.obstacle_wait)

    def begin_replanning(self) -> None:
        self.phase = Phase.REPLANNING
        self.wait.forget_obstacle()
        self.wait.rested_at = None

    def fail(self, outcome: Outcome) -> None:
        """End the goal for this reason, unless it has ended already."""
        if self.outcome is None:
            self.phase = Phase.FAILED
            self.report = outcome

    # Measuring

    def track(self, executor: TrajectoryExecutor, is_stopped: bool) -> None:
        """Note where the running command is. `is_stopped` says that it is a stop's brake."""
        progress = executor.progress()
        assert progress is not None and executor.monitor is not None
        playback = self.result.playback
        if self.phase is Phase.RUNNING and not is_stopped:
            self._progress = progress
            self._path_time = playback.time(progress) if playback else None
            return
        if self.phase is not Phase.RUNNING and self.wait.rested_at is not None:
            return
        if playback:  # a brake keeps the path, but not its timing
            self._path_time = playback.time_of(executor.commanded()[: self._arm.n], self._path_time)
        if executor.monitor.done:
            self.wait.rested_at = self._snapshot().measured()

    def measure(self) -> None:
        """Update the feedback."""
        if measurement := self._measurement():
            self.errors = measurement.errors
            if self.outcome is None:
                share = self._share_before + (1 - self._share_before) * measurement.share_done
                self.share_done = max(self.share_done, share)
                self.waypoint = max(self.waypoint, measurement.waypoint)

    def present_errors(self) -> Errors:
        """Measure `errors` anew, also after the goal has ended."""
        measurement = self._measurement()
        return measurement.errors if measurement else UNKNOWN

    # As the command source

    def wants_to_plan(self, now: float, settings: MotionSettings) -> bool:
        """Whether `velocity_scale` has changed, or a correction or a path's next part is due."""
        if self.phase not in (Phase.RUNNING, Phase.WAITING) or now < self._next_rescale:
            return False
        if self.phase is Phase.WAITING:
            return True
        if self._correction.has_begun:
            return self._corrected_end is not None
        scale = self._wanted_scale(settings)
        if playback := self.result.playback:
            return self._progress is not None and playback.is_due(self._progress, scale)
        return scale != self._velocity_scale

    def plan(self, start: Handover, settings: MotionSettings) -> Plan | None:
        self._next_rescale = start.time + _RESCALE_PERIOD
        scale = self._wanted_scale(settings)
        if self.phase is Phase.WAITING:
            return self._plan_to_go_on(start, settings)
        if self.result.playback and not self._correction.has_begun:
            return self.result.playback.next(start, scale)
        planner = GoalPlanner(self.request, self._arm, start, self._validator, settings)
        revision = self._validator.scene_revision()
        end = self._corrected_end
        self._corrected_end = None
        try:
            trajectory = planner.direct(start.controlled_remaining.goal if end is None else end)
        except Refusal:
            return None  # a later attempt may succeed
        return Plan(trajectory, scale, revision, on_sent=partial(self._on_rescaled, scale))

    def on_refused(self, refusal: Refusal) -> None:
        """Raise the refusal if the running command does not reach the goal. Else that goes on."""
        if isinstance(refusal, MissedHandover):
            return
        if self.phase is Phase.WAITING and isinstance(refusal, PathBlocked):
            self._wait_for(refusal)
        elif self.phase is Phase.WAITING or self._has_unsent_parts:
            raise refusal

    def done(self, now: float, monitor: ExecutionMonitor | None, settings: MotionSettings) -> bool:
        assert monitor is not None
        if self.phase is not Phase.RUNNING or self._has_unsent_parts:
            return False
        has_stopped = monitor.stands or monitor.settled or monitor.rests_within(_ARRIVED)
        if self._corrected_end is not None or not has_stopped:
            return False
        measurement = self.request.goal.measure(self._snapshot())
        metres, radians = measurement.to_end
        turned = measurement.oriented and radians > settings.goal_orientation_tolerance
        if metres <= settings.goal_tolerance and not turned:
            self._arrive()
            return True
        if monitor.stands and self._correct(measurement, monitor):
            return False  # the next plan lifts the arm
        if monitor.settled:
            self.fail(settled_short(metres, radians))
        return self.outcome is not None

    def _plan_to_go_on(self, start: Handover, settings: MotionSettings) -> Plan | None:
        """The rest of the motion, once the brake has ended and if that rest is collision-free."""
        if not start.at_rest:
            return None
        scale = self._wanted_scale(settings)
        revision = self._validator.scene_revision()
        try:
            if self.result.playback and not self._correction.has_begun:
                plan = self.result.playback.resume(start, self._path_time, scale)
                self._validator.check_collisions(plan.trajectory)
            else:
                planner = GoalPlanner(self.request, self._arm, start, self._validator, settings)
                plan = Plan(planner.direct(self.wait.end), scale)
        except PathBlocked as blocked:
            self._wait_for(blocked)
            return None

        def on_sent(progress: float) -> None:
            plan.on_sent(progress)
            self.phase = Phase.RUNNING
            self.report = self.wait.earlier_report
            self._velocity_scale = scale
            self._progress = None

        auxiliary = self.result.auxiliary
        return replace(plan, scene_revision=revision, auxiliary=auxiliary, on_sent=on_sent)

    def _wait_for(self, blocked: PathBlocked) -> None:
        self.wait.blocked = blocked
        self.report = self.wait.report

    @property
    def _has_unsent_parts(self) -> bool:
        return self.result.playback is not None and not self.result.playback.all_sent

    def _correct(self, measurement: Measurement, monitor: ExecutionMonitor) -> bool:
        """Have the next plan add what the goal's joints lack. Returns False if it gives up."""
        assert self.result.trajectory is not None
        joints = self._arm.controlled
        end = self.result.trajectory.goal
        measured, commanded = monitor.measured_and_goal()
        placed = [name in measurement.joint_names for name in joints.joint_names]
        miss = self._arm.difference(end, measured) * placed
        offset = self._correction.next_offset(commanded - end, miss)
        if offset is not None:
            self._corrected_end = np.clip(end + offset, joints.lower + INSET, joints.upper - INSET)
        return offset is not None

    def _arrive(self) -> None:
        self.phase = Phase.ARRIVED
        self.share_done = 1.0
        if self.report == SOLVED:
            self.report = Outcome(Status.OK, "arrived")
        elif self.report.ok:
            self.report = self.report._replace(message=f"arrived; {self.report.message}")

    def _wanted_scale(self, settings: MotionSettings) -> float:
        return self.request.velocity_scale or settings.velocity_scale

    def _on_rescaled(self, scale: float, _progress: float) -> None:
        self._velocity_scale = scale

    def _measurement(self) -> Measurement | None:
        try:
            return self.request.goal.measure(self._snapshot())
        except KeyError:
            if self.result.sent:
                raise
            return None  # the goal was refused, perhaps for lack of joint states

    def _snapshot(self) -> Snapshot:
        return Snapshot(
            arm=self._arm,
            joint_states=self._joint_states,
            result=self.result,
            path_time=self._path_time,
            waypoint=self.waypoint,
        )
