"""The state machine that decides who moves the arm, and when nobody may.

    IDLE ⇄ FOLLOWING       poses come; the arm has arrived and they have ceased
    any  → MOVING → IDLE   a goal is sent; the arm has arrived
    any  → BRAKING → HALTED    a stop or a fault; rest is measured
    HALTED → IDLE          resume

Call `advance` with the time before anything else, `tick` regularly, and `drive.take` afterwards.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import IntEnum
from functools import partial

import numpy as np

from ik_node.model.poses import Array
from ik_node.motion import watch
from ik_node.motion.arm import Arm
from ik_node.motion.departure import Offload, set_out
from ik_node.motion.drive import Drive, Rough
from ik_node.motion.errand import Errand, distances, settled_short
from ik_node.motion.feedback import Feedback
from ik_node.motion.gate import Blocked
from ik_node.motion.latch import Latch
from ik_node.motion.orders import Order, Orders
from ik_node.motion.progress import Progress
from ik_node.motion.route import Move, Query, Route
from ik_node.motion.settings import MotionSettings
from ik_node.motion.stream import Stream
from ik_node.refusal import Refusal
from ik_node.solver.differential import DifferentialIK
from ik_node.solver.tolerance import PoseTolerance
from ik_node.status import Status

_STREAM_OVER = 0.3  # seconds of silence
_FOREIGN_SPEED = 0.1


class State(IntEnum):
    """The names and numbers of msg/MotionState.msg."""

    IDLE = 0
    MOVING = 1
    FOLLOWING = 2
    BRAKING = 3
    HALTED = 4


class Commander:
    """`stream_goal` is what reaching a streamed pose means. `check_outlet` raises a Refusal while
    no command could get to the arm."""

    def __init__(
        self,
        arm: Arm,
        settings: MotionSettings,
        stream_goal: PoseTolerance,
        check_outlet: Callable[[], None],
    ) -> None:
        self.arm, self.settings, self.now = arm, settings, 0.0
        self.feedback = Feedback(arm)
        self.drive = Drive(arm, self.feedback, settings)
        self.state, self.status, self.message, self.solve_time = State.IDLE, Status.OK, "ready", 0.0
        self.errand: Errand | None = None
        self._stream: Stream | None = None
        self._stream_goal, self._branch = stream_goal, DifferentialIK(arm.chain)
        self._check_outlet, self._lookout = check_outlet, watch.Lookout(self.drive.gate)
        self._latch = Latch()
        self.orders = Orders()

    def advance(self, now: float) -> None:
        if self.drive.progress:
            self.drive.progress.advance(now - self.now)
        self.now = now
        if (sample := self.feedback.sample()) and self.drive.progress:
            self.drive.progress.observe(sample[1], now - sample[0])

    def tick(self) -> None:
        progress = self.drive.progress
        if self.errand:
            self.errand.measure(self.arm, self.feedback)
        try:
            if self.state is State.BRAKING:
                if self.drive.keep_braking(self.now):
                    self._come_to_rest()
                return
            if progress:
                self._watch(progress)
            if self.drive.spares.wanted and not self.drive.departures:
                self._move_spares()
            if self.state is State.FOLLOWING:
                self._keep_following()
            elif progress and self.state is State.MOVING:
                self._keep_moving(progress)
        except Refusal as fault:
            self.stop(fault.status, fault.message, astray=isinstance(fault, watch.Astray))

    def configure(self, settings: MotionSettings, stream_goal: PoseTolerance) -> None:
        self.settings, self._stream_goal = settings, stream_goal
        if self._stream:
            self._stream.replan(stream_goal)

    def errors(self) -> tuple[float, float]:
        """From the measured tool to the latest target; zero if there is none."""
        if self._stream and self._stream.target is not None:
            return distances(self.tool_pose(), self._stream.target)
        return self.errand.errors if self.errand else (0.0, 0.0)

    def tool_pose(self) -> Array:
        return self.arm.chain.fk(self.feedback.of(self.arm.chain.joint_names))

    # Orders

    async def pursue(self, move: Move, order: Order, offload: Offload | None) -> Errand:
        """If the errand's route has no command, it was refused, and what was running runs on."""
        settings, revision = self.settings, self.drive.gate.scene_revision()
        try:
            self._admit(order)
            if not order.explicit and isinstance(move.to, Query):
                self._check_jump(move.to.target)
            if (running := self._running()) and running.move.key() == move.key():
                return self._adopt(replace(running, order=order))
            admit = partial(self._admit, order)
            route = await set_out(self.arm, self.drive, settings, move, offload, admit)
        except Refusal as refusal:
            route = Route().refuse(refusal)
        errand = Errand(move, order, route, move.velocity_scale or settings.velocity_scale)
        errand.measure(self.arm, self.feedback)
        if route.command is None:
            errand.outcome = (route.status, route.message)
            return errand
        if revision != self.drive.gate.scene_revision():
            self._lookout.distrust()
        return self._adopt(errand)

    def cancel(self, order: Order) -> None:
        order.canceled = True
        if (running := self._running()) and running.order is order:
            self.stop(Status.CANCELED, "the goal was canceled")

    def hear_pose(self) -> None:
        """Call it for each pose on the topic. Raises unless that may move the arm."""
        self._latch.hear_pose(self.now, self.on_explicit_goal())
        if self._latch.halted and self.state is State.IDLE:
            self.state = State.HALTED
        self._admit_pose()

    def _admit_pose(self) -> None:
        if self.on_explicit_goal():
            raise Refusal(Status.BUSY, "target_pose is ignored while a goal runs")
        if self._latch.halted:
            raise Refusal(Status.STOPPED, "target_pose is ignored until ~/resume or a goal")
        if self.state is not State.FOLLOWING or not self.drive.progress:
            self.check_ready()

    def follow(self, target: Array, stamp: float | None = None) -> None:
        self._admit_pose()
        following = self.state is State.FOLLOWING
        self._check_jump(target)
        if self._stream is None or not (following or self.drive.held() is not None):
            self._stream = Stream(self.arm, self.drive, self._branch, self._stream_goal, self.now)
        self._stream.hear(target, self.now, stamp)
        self._end_errand(Status.PREEMPTED, "a stream took over")
        self.state, self.errand = State.FOLLOWING, None
        self._keep_following()

    def set_spare_targets(self, targets: Mapping[str, float]) -> None:
        if self.state in (State.BRAKING, State.HALTED):
            raise Refusal(Status.STOPPED, "joint_targets is ignored until ~/resume or a goal")
        self.check_ready()
        self.drive.spares.want(targets)

    def stop(self, status: Status, message: str, astray: bool = False) -> None:
        """Brake, and ignore the topic until it is released. Never refused."""
        self.orders.stop()
        self._latch.halted, self._stream, running = True, None, self._running()
        self.status, self.message = status, message
        self.drive.spares.wanted.clear()
        if self.state is State.BRAKING:
            self.drive.hurry(self.now)
        elif self.drive.progress:
            self.drive.brake(self.now, bool(running and running.move.straight_line), astray)
        self.state = State.BRAKING if self.drive.progress else State.HALTED
        if astray:  # an arm that does not obey may never come to rest
            self._end_errand(status, message)

    def resume(self) -> None:
        self._latch.release()
        if self.state is State.HALTED:
            self.state, self.status, self.message = State.IDLE, Status.OK, "resumed"

    # What each state does on a tick

    def _watch(self, progress: Progress) -> None:
        watch.check_states(self.feedback, self.now, self.arm.chain.joint_names)
        watch.check_tracking(self.arm, progress, self.settings.max_tracking_error)
        try:
            self._lookout.check(progress, self.drive.sent)
        except Blocked:
            if self._stream is None or progress.doubtful or self.state is not State.FOLLOWING:
                raise
            self.drive.brake(self.now)
            self._stream.replan(self._stream_goal)

    def _keep_moving(self, progress: Progress) -> None:
        if errand := self._running():
            if not errand.order.explicit:
                self._check_silence()
            errand.rescale(self.arm, self.drive, self.settings, self.now)
            if verdict := errand.verdict(self.arm, self.feedback, progress, self.settings):
                self.status, self.message = verdict
                if errand.order.explicit:
                    self._latch.end_goal()
                self._come_to_rest()
        elif progress.over:
            self._come_to_rest()

    def _keep_following(self) -> None:
        stream, progress = self._stream, self.drive.progress
        assert stream is not None
        # A link that is lost while the target moves is a fault, even if the arm has caught up.
        awaited = bool(self.settings.target_timeout) and stream.moving
        if awaited or (progress and not progress.over):
            self._check_silence()
        if not self.drive.departures:
            if stream.wants_more and not progress:
                self.check_ready()
            stream.follow(self.now, self.settings)
        self.status, self.message = stream.status, stream.message
        self.solve_time = stream.solve_time
        progress = self.drive.progress
        if progress and progress.settled and self.status is Status.OK:
            planned = self.arm.chain.fk(progress.path.goal[: self.arm.n])
            if (errors := distances(self.tool_pose(), planned))[0] > self.settings.goal_tolerance:
                self.status, self.message = settled_short(*errors)
        over = not (awaited or stream.wants_more) and (not progress or progress.over)
        if over and self.now - stream.pace.heard > _STREAM_OVER:
            self._come_to_rest()

    def _move_spares(self) -> None:
        running = self._running()
        try:
            self.drive.move_spares(running.scale if running else self.settings.velocity_scale)
        except Rough:
            return  # the next tick tries again
        except Refusal as refusal:
            self.drive.spares.wanted.clear()
            self.status, self.message = refusal.status, f"joint_targets: {refusal}"
        if self.drive.progress and self.state is State.IDLE:
            self.state = State.MOVING

    # Transitions and their guards

    def _adopt(self, errand: Errand) -> Errand:
        if errand.order.explicit:
            streaming = self.state is State.FOLLOWING or self._running() is not None
            self._latch.begin_goal(self.now, streaming, self.on_explicit_goal())
        stopped = (self.status, self.message) if self.state is State.BRAKING else None
        self._end_errand(*stopped or (Status.PREEMPTED, "a newer goal took over"))
        self.errand, self._stream = errand, None
        self.orders.obey(errand.order)
        self.state, self.solve_time = State.MOVING, errand.route.solve_time
        self.status, self.message = errand.route.status, errand.route.message
        return errand

    def _come_to_rest(self) -> None:
        self.drive.release()
        self._end_errand(self.status, self.message)
        self.state = State.HALTED if self._latch.halted else State.IDLE

    def _running(self) -> Errand | None:
        running = self.errand and self.errand.outcome is None and self.state is State.MOVING
        return self.errand if running else None

    def on_explicit_goal(self) -> bool:
        return (running := self._running()) is not None and running.order.explicit

    def _end_errand(self, status: Status, message: str) -> None:
        if self.errand and self.errand.outcome is None:
            self.errand.outcome = (status, message)

    def _admit(self, order: Order) -> None:
        self.orders.check(order)
        if not order.explicit:
            self._admit_pose()
        self.check_ready()

    def check_ready(self) -> None:
        watch.check_states(self.feedback, self.now, self.arm.joint_names)
        self._check_outlet()
        if self.drive.lost:
            raise Refusal(Status.BUSY, f"the arm is braking: {self.message}")
        if (
            not self.drive.progress
            and np.abs(self.feedback.velocity()[: self.arm.n]).max() > _FOREIGN_SPEED
        ):
            raise Refusal(Status.BUSY, "something else is moving the arm")

    def _check_silence(self) -> None:
        if 0 < self.settings.target_timeout < (silence := self.now - self._latch.heard):
            raise Refusal(Status.STALE_TARGET, f"no target_pose for {silence:.2f} s")

    def _check_jump(self, target: Array) -> None:
        """From the last pose that is being obeyed, or else from the tool."""
        previous = self._stream.target if self._stream and self.state is State.FOLLOWING else None
        if (running := self._running()) and isinstance(running.move.to, Query):
            previous = running.move.to.target
        # The tool's own orientation counts only if it is meant to match.
        matches = self._stream_goal.orients and not self._stream_goal.position_priority
        start = self.tool_pose() if previous is None else previous
        watch.check_jump(start, target, self.settings, oriented=matches or previous is not None)
