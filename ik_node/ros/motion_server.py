"""What the service, the action and the topics share: one supervisor, and its ties to ROS."""

import traceback
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.service import Service
from sensor_msgs.msg import JointState

from ik_node.config.arm import Arm
from ik_node.config.assembly import check_planning, controller_joints, why_no_motion
from ik_node.config.node_settings import NodeSettings
from ik_node.errors import IKError, RequestError, listing
from ik_node.model.poses import Array
from ik_node.model.robot import Robot
from ik_node.motion.arbiter import Ticket
from ik_node.motion.clock import MotionClock
from ik_node.motion.goals.active_goal import ActiveGoal
from ik_node.motion.goals.requests import MotionRequest, PlanResult
from ik_node.motion.supervisor import Supervisor
from ik_node.refusal import Refusal
from ik_node.ros.controllers.controllers import Controllers
from ik_node.ros.convert.messages import check_filled_in, seconds_of, unpack
from ik_node.ros.convert.request_parser import RequestParser
from ik_node.ros.endpoints.obstacle_topic import ObstacleTopic
from ik_node.ros.endpoints.status_publisher import StatusPublisher
from ik_node.ros.frames import Frames, LastTarget
from ik_node.ros.runtime.entities import best_effort, every, read_clocks, subscribe
from ik_node.ros.runtime.parameters import Parameters
from ik_node.ros.runtime.scheduler import OncePerTick, Scheduler
from ik_node.status import UNCHECKED_NOTE, Status


class MotionServer:
    """Use the supervisor inside `with server:`, which tells it the time and reports any change."""

    def __init__(
        self, node: Node, parameters: Parameters[NodeSettings], robot: Robot, arm: Arm
    ) -> None:
        self.node, self._parameters, self._robot = node, parameters, robot
        self.settings = settings = parameters.settings
        self.lockout: str | None = None  # why no motion may start
        self.ending = False
        self._why_no_motion = why_no_motion(arm)
        self.unchecked_note = UNCHECKED_NOTE if arm.unusable_shapes else ""  # for every solution
        self.posture: Callable[[Sequence[str]], dict[str, float]] | None = None  # by its names
        self.requests_read = 0  # of the actions and ~/resume
        self._simulated = node.get_parameter("use_sim_time").value
        self._clock, self._clock_jump = MotionClock(self._simulated), 0.0
        self.parser, self.scheduler = RequestParser(robot, arm, settings), Scheduler(node)
        given = controller_joints(settings, parameters.group("controllers."))
        self.controllers = Controllers(node, arm, settings, given, self.now, self._check_node)
        self.supervisor = Supervisor(
            arm, settings, self.parser.stream_tolerance, self.controllers.links, self
        )
        self.frames, self._last_goal = Frames(node, self.supervisor, self.scheduler), LastTarget()
        self.reporter = StatusPublisher(node, self.supervisor)
        self.obstacles = ObstacleTopic(
            node, arm.scene, self.frames.for_obstacles, settings.clearance, self.report
        )
        subscribe(node, JointState, "joint_states", self._on_joint_states, best_effort(5), raw=True)
        every(node, 1 / settings.update_rate, self._tick)

    def __enter__(self) -> Supervisor:
        self._advance()
        return self.supervisor

    def __exit__(self, *_: object) -> None:
        self.reporter.publish(periodic=False)

    def _advance(self) -> None:
        self.refresh_settings()
        self.supervisor.advance(self.now())
        jump, self._clock_jump = self._clock_jump, 0.0
        if jump and self.supervisor.executor.in_motion:
            self.supervisor.stop(Status.STOPPED, f"the clock jumped by {jump:+.2f} s")

    def refresh_settings(self) -> None:
        if (settings := self._parameters.settings) is not self.settings:
            self.settings = settings
            self.parser = RequestParser(self._robot, self.supervisor.arm, settings)
            self.supervisor.configure(settings, self.parser.stream_tolerance)

    def check_settings(self, settings: NodeSettings) -> None:
        RequestParser(self._robot, self.supervisor.arm, settings)
        check_planning(settings)

    def check_not_ending(self) -> None:
        """For long work on any thread."""
        if self.ending:
            raise Refusal(Status.STOPPED, "the node is shutting down")

    async def resolve_goal(self, target: PoseStamped) -> Array:
        """The same request is a repeat while the goal that it made runs, and later a new step."""
        check_filled_in(target)
        running = self.supervisor.running_goal if self.supervisor.on_explicit_goal else None
        pose = running.request.pose if running else None
        if not (pose and pose.target is self._last_goal.resolved):
            self._last_goal = LastTarget()
        return await self.frames.resolve(target, self.settings.max_target_age, self._last_goal)

    async def start_goal(self, request: MotionRequest, ticket: Ticket) -> ActiveGoal:
        timeout = request.pose.timeout if request.pose else None
        slow = request.on_path or request.allow_approximate or self.parser.is_slow(timeout)
        with self as supervisor:
            return await supervisor.start_goal(request, ticket, slow)

    async def next_tick(self) -> None:
        await self.scheduler.next_tick()
        self._advance()

    async def on_worker(self, job: Callable[[], PlanResult]) -> PlanResult:
        result = await self.scheduler.on_worker(job)
        self._advance()
        return result

    def spawn(self, task: Callable[[], Awaitable[None]]) -> None:
        async def run() -> None:
            try:
                with self:
                    await task()
            except Exception as error:
                self.refusal_for(error)

        self.node.executor.create_task(run)

    def poll(self, services: Iterable[Service]) -> None:
        """Serve these, such as the parameters', only once in each tick.

        rclpy builds its wait set anew for every call, and pays for each entity in it.
        """
        group = OncePerTick(self.scheduler)
        for service in services:
            service.callback_group = group

    def refusal_for(self, error: Exception) -> Refusal:
        """Whatever went wrong, as an answer. A fault of our own also stops the arm."""
        if isinstance(error, Refusal):
            return error
        if isinstance(error, IKError):
            return Refusal(Status.INVALID_REQUEST, str(error))
        self.reporter.warn(type(error), "".join(traceback.format_exception(error)))
        refusal = Refusal(Status.STOPPED, f"internal error, please report it: {error!r}")
        with self as supervisor:
            supervisor.stop(refusal.status, refusal.message)
        return refusal

    def report(self, error: Exception) -> None:
        """For a message on a topic, which has no answer."""
        self.reporter.show_refusal(self.refusal_for(error))

    def _tick(self) -> None:
        try:
            if arm := self.controllers.discover(self._arm_with):
                self.supervisor.connect(arm, self.controllers.links)
            with self as supervisor:
                if scene := supervisor.arm.scene:
                    known = supervisor.joint_states.positions
                    off_chain = known.keys() & supervisor.arm.off_chain
                    scene.set_joint_positions({name: known[name] for name in off_chain})
                supervisor.tick()
            self.reporter.publish(periodic=True)
            self.obstacles.tick()
        except Exception as error:
            self.refusal_for(error)
        self.scheduler.tick()

    def _arm_with(self, controllers: Mapping[str, Sequence[str]]) -> Arm:
        return self.supervisor.arm.with_controllers(controllers, self.settings)

    def _on_joint_states(self, data: bytes) -> None:
        try:
            message = unpack(JointState, data, "joint_states")
        except RequestError as error:
            self.report(error)
            return
        if len(message.position) == len(message.name):
            stamp = seconds_of(message.header.stamp)
            self.supervisor.joint_states.update(self.now(), message.name, message.position, stamp)
            self.frames.for_obstacles.record(message)

    def now(self) -> float:
        """Read the motion clock."""
        self._clock_jump += self._clock.read(*read_clocks(self.node))
        return self._clock.now

    def _check_node(self) -> None:
        if self.lockout:
            raise Refusal(Status.NOT_READY, self.lockout)
        if self._why_no_motion:
            raise Refusal(Status.NOT_READY, self._why_no_motion)
        if self.obstacles.editor and (waiting := self.obstacles.editor.waiting):
            message = (
                f"the obstacles {listing(waiting)} cannot be placed yet; "
                "publish the missing transforms, or delete those markers"
            )
            raise Refusal(Status.NOT_READY, message)
        if self._simulated and not self.node.get_clock().now().nanoseconds:
            raise Refusal(Status.NOT_READY, "use_sim_time is set, but nothing comes on /clock")
