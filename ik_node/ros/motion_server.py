"""What all endpoints share: the supervisor, and its ties to ROS."""

import asyncio
import math
import time
import traceback
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from types import TracebackType
from typing import TypeVar

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from ik_node.config.arm import Arm
from ik_node.config.assembly import check_planning, controller_joints, why_no_motion
from ik_node.config.node_settings import NodeSettings
from ik_node.errors import RequestError, listing
from ik_node.model.poses import Array
from ik_node.motion.arbiter import Owner, Ticket
from ik_node.motion.clock import MotionClock
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.outcome import Outcome, is_internal
from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.supervisor import Supervisor
from ik_node.refusal import Checkpoint, Refusal
from ik_node.ros import joint_states
from ik_node.ros.controllers.controllers import Controllers
from ik_node.ros.convert.request_parser import RequestParser
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.frames import Frames, LastTarget
from ik_node.ros.queries import Queries
from ik_node.ros.reporting.status import StatusPublisher
from ik_node.ros.runtime.clock import RosClock
from ik_node.ros.runtime.garbage import release_unused_memory
from ik_node.ros.runtime.loop import Ticker, spawn
from ik_node.ros.runtime.parameters import Parameters
from ik_node.ros.runtime.reader import readers
from ik_node.ros.runtime.service import Services
from ik_node.ros.runtime.workers import TimeSharingPool, share_time
from ik_node.ros.scene.cameras import Cameras
from ik_node.ros.scene.obstacle_topic import ObstacleTopic
from ik_node.status import Status

T = TypeVar("T")

MAX_GOALS_PLANNED = 16  # at once
_TIDYING_PERIOD = 10.0  # s
_FRESH = 0.0005  # s


class MotionServer:
    """Runs the supervisor: it ticks it, and gives it the time, the joint states and the settings.

    Command the arm inside `with server as supervisor:`. That first brings the supervisor up to
    date, and afterwards publishes any change. An internal error inside it halts the arm.

    Attributes:
        lockout: Why no motion may start, if that is so.
        ending: Whether the node is shutting down.
        open_goals: How many goals of the actions have no result yet.
        started_at: When the node started, in nanoseconds on the system clock.
        named_posture: With MoveIt's interfaces, gives the joint values of the SRDF's group states.
    """

    def __init__(
        self,
        node: Node,
        services: Services,
        parameters: Parameters[NodeSettings],
        arm: Arm,
    ) -> None:
        settings = parameters.settings
        self.node = node
        self.services = services
        self.settings = settings
        self.ros_clock = RosClock(node)
        self.lockout: str | None = None
        self.ending = False
        self.open_goals = 0
        self.started_at = time.time_ns()
        self.named_posture: Callable[[Sequence[str]], dict[str, float]] | None = None
        self._parameters = parameters
        self._why_no_motion = why_no_motion(arm)
        self._clock = MotionClock(self.ros_clock.simulated)
        self._clock_jump = 0.0
        self._refreshed_at = -math.inf
        self._tidied_at = time.monotonic()
        self._last_goal = LastTarget()

        self.parser = RequestParser(arm, settings)
        self.queries = Queries()
        # Goals have workers of their own, so that no query can keep the arm from moving.
        self._planners = TimeSharingPool(MAX_GOALS_PLANNED, "plans for goals")
        given = controller_joints(settings, parameters.group("controllers."))
        self.controllers = Controllers(node, arm, settings, given, self.now, self._check_node)
        self.supervisor = Supervisor(
            arm, settings, self.parser.stream_tolerance, self.controllers.links, self
        )
        self.frames = Frames(node, self.supervisor, self.next_tick)
        self.reporter = StatusPublisher(node, self.supervisor)
        self.obstacles = ObstacleTopic(
            node, arm.scene, self.frames.for_obstacles, settings.clearance, self.report
        )
        self.cameras = Cameras(
            node,
            arm,
            self.frames.for_obstacles,
            settings=lambda: self.settings,
            now=lambda: self.supervisor.now,
            report=self.report,
            on_recovered=self.reporter.clear_refusal,
        )
        self._joint_states = joint_states.JointStatesTopic(node)
        self._ticker = Ticker(
            1 / settings.update_rate, self._tick, lambda: self.supervisor.tick_period
        )

    @property
    def arm(self) -> Arm:
        return self.supervisor.arm

    # Commanding the arm

    def __enter__(self) -> Supervisor:
        self.refresh_if_stale()
        return self.supervisor

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, Exception) and is_internal(error):
            reason = Outcome.of_error(error)
            self.supervisor.stop(reason.status, reason.message, reason.cause)
        self.reporter.publish_change()
        self._ticker.choose_rate()

    def halt(self, status: Status, message: str) -> None:
        """Brake, and stay halted. That ends a pause. It raises nothing."""
        try:
            with self as supervisor:
                supervisor.stop_on_request(status, message)
        except Exception as error:
            self.log_error(error)

    async def stop(self, message: str, in_transit: float = 0.0) -> None:
        """Halt at once, and return when the requests that came before have been read and refused.

        Each service has its own queue, so an earlier request may be read after the stop. One that
        arrives within `in_transit` seconds counts as earlier too.
        """
        with self.supervisor.arbiter.stop_barrier():
            self.halt(Status.STOPPED, message)
            await asyncio.sleep(in_transit)
            await asyncio.gather(*(reader.flush() for reader in readers() if reader.may_command))

    def present_positions(self) -> dict[str, float]:
        """The commanded positions of the controlled joints, and the measured ones of the others.

        Motions are checked with commanded positions too. By the measured ones of an arm that lags
        or sags, a part on its table would seem to be inside the table.

        Raises:
            Refusal: If the joint states are missing or too old.
        """
        supervisor = self.supervisor
        controlled = supervisor.arm.controlled.joint_names
        supervisor.joint_states.check(supervisor.now, controlled)
        commanded = zip(controlled, supervisor.executor.commanded().tolist(), strict=False)
        return supervisor.joint_states.positions | dict(commanded)

    async def resolve_goal(self, message: PoseStamped) -> Array:
        """A goal's pose in the base link.

        While a goal runs, an identical request reuses its target. Afterwards the target is
        resolved again.
        """
        target = Stamped.of(message)
        target.check_filled_in()
        running = self.supervisor.goal if self.supervisor.arbiter.owner is Owner.GOAL else None
        pose = running.request.goal.target if running else None
        if pose is None or pose is not self._last_goal.resolved:
            self._last_goal = LastTarget()
        return await self.frames.resolve(target, self.settings.max_target_age, self._last_goal)

    async def start_goal(self, request: MotionRequest, ticket: Ticket) -> ActiveGoal:
        """Plan a goal and start it. If it is refused, it has its outcome already."""
        slow = self.parser.is_slow(request.goal.timeout)
        with self as supervisor:
            return await supervisor.start_goal(request, ticket, slow)

    async def announce_stream(self, topic: str) -> None:
        """Tell the arbiter that a stream was heard. Raises a Refusal unless it may command."""
        with self as supervisor:
            await supervisor.catch_up()
            supervisor.announce(topic)

    def follow_stream(self, message: StreamMessage, ticket: Ticket) -> None:
        """Have the arm follow a message that was announced. Raises a Refusal if it may not."""
        with self as supervisor:
            supervisor.on_stream(message, ticket)
        self.reporter.clear_refusal()

    # The supervisor's Scheduler

    async def next_tick(self) -> None:
        await self._ticker.next_tick()
        self.refresh()

    async def on_worker(self, job: Callable[[Checkpoint], T]) -> T:
        self._ticker.choose_rate()
        try:
            return await self._planners.run(partial(job, share_time))
        finally:
            self.refresh()

    def spawn(self, task: Callable[[], Awaitable[None]]) -> None:
        async def run() -> None:
            try:
                with self:
                    await task()
            except Exception as error:
                self.refusal_for(error)

        spawn(run())

    def log_error(self, error: Exception) -> None:
        self.reporter.warn(type(error).__name__, "".join(traceback.format_exception(error)))

    # Errors

    def refusal_for(self, error: Exception) -> Refusal:
        """Turn any exception into an answer. An internal error is also logged."""
        if isinstance(error, Refusal):  # a subclass may carry more, such as MoveIt's code
            return error
        if is_internal(error):
            self.log_error(error)
        return Outcome.of_error(error).as_refusal()

    def report(self, topic: str, error: Exception) -> None:
        """Show what is wrong with a message on a topic, which has no answer."""
        self.reporter.show_refusal(topic, self.refusal_for(error))

    def check_settings(self, settings: NodeSettings) -> None:
        """Raise an IKError if new settings do not go together."""
        RequestParser(self.arm, settings)
        check_planning(settings)

    def _check_node(self) -> None:
        """Raise a Refusal if something outside the motion logic forbids any motion."""
        if reason := self.lockout or self._why_no_motion:
            raise Refusal(Status.NOT_READY, reason)
        if self.obstacles.editor and (waiting := self.obstacles.editor.waiting):
            message = (
                f"the obstacles {listing(waiting)} cannot be placed yet; "
                "publish the missing transforms, or delete those markers"
            )
            raise Refusal(Status.NOT_READY, message)
        if self.ros_clock.simulated and not self.ros_clock.nanoseconds():
            raise Refusal(Status.NOT_READY, "use_sim_time is set, but nothing comes on /clock")
        self.cameras.check()

    # Keeping the supervisor up to date

    def now(self) -> float:
        """Read the motion clock, in seconds."""
        self._clock_jump += self._clock.read(*self.ros_clock.read())
        return self._clock.now

    def refresh(self) -> None:
        """Give the supervisor the latest settings, joint states and time."""
        try:
            self._refresh()
        except Exception as error:  # the arm cannot be watched, whichever request has found that
            reason = Outcome.of_error(error)
            self.supervisor.stop(reason.status, reason.message, reason.cause)
            raise
        self._refreshed_at = time.monotonic()

    def refresh_if_stale(self) -> None:
        """Refresh, unless that has just been done. One request takes several steps."""
        if time.monotonic() > self._refreshed_at + _FRESH:
            self.refresh()

    def _refresh(self) -> None:
        settings = self._parameters.settings
        if settings is not self.settings:
            self.settings = settings
            self.parser = RequestParser(self.arm, settings)
            self.supervisor.configure(settings, self.parser.stream_tolerance)
        self._read_joint_states()
        self.supervisor.advance(self.now())
        jump = self._clock_jump
        self._clock_jump = 0.0
        if jump and self.supervisor.executor.in_motion:
            self.supervisor.stop(Status.STOPPED, f"the clock jumped by {jump:+.2f} s")

    def _read_joint_states(self) -> None:
        for message, age in self._joint_states.take():
            if isinstance(message, RequestError):
                self.report(joint_states.TOPIC, message)
            elif len(message.positions) == len(message.names):
                # An age in real time means nothing on a simulated clock.
                arrival = self.now() - (0.0 if self.ros_clock.simulated else age)
                stamp = 1e-9 * message.stamp
                self.supervisor.joint_states.update(
                    arrival, message.names, message.positions, stamp
                )
                self.frames.for_obstacles.record(message)

    def _tick(self) -> None:
        try:
            with self as supervisor:
                if arm := self.controllers.discover(self._arm_with):
                    supervisor.connect(arm, self.controllers.links)
                    supervisor.advance(self.now())
                self._move_other_links()
                self._halt_if_blind()
                supervisor.tick()
            self.reporter.publish_if_due()
            self.obstacles.tick()
            if supervisor.at_rest and time.monotonic() > self._tidied_at + _TIDYING_PERIOD:
                self._tidied_at = time.monotonic()
                release_unused_memory()
        except Exception as error:
            self.refusal_for(error)

    def _halt_if_blind(self) -> None:
        """Stop a motion while a camera is silent."""
        supervisor = self.supervisor
        if supervisor.executor.in_motion and not supervisor.arbiter.is_halted:
            try:
                self.cameras.check()
            except Refusal as refusal:
                supervisor.stop(refusal.status, refusal.message)

    def _move_other_links(self) -> None:
        """Tell the scene where the joints are that the node does not command."""
        if (scene := self.arm.scene) and self.arm.off_chain:
            measured = self.supervisor.joint_states.positions
            others = measured.keys() & self.arm.off_chain
            scene.set_joint_positions({name: measured[name] for name in others})

    def _arm_with(self, controllers: Mapping[str, Sequence[str]]) -> Arm:
        return self.arm.with_controllers(controllers, self.settings)
