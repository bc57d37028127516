"""What the service, the action and the topics share: one commander, and its ties to ROS."""

import math
import time
import traceback
from collections.abc import Callable

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import JointState

from ik_node.errors import IKError
from ik_node.model.poses import Array
from ik_node.model.robot import Robot
from ik_node.motion.arm import Arm
from ik_node.motion.clock import MotionClock
from ik_node.motion.commander import Commander
from ik_node.motion.errand import Errand
from ik_node.motion.orders import Order
from ik_node.motion.route import Move, Query, Route
from ik_node.refusal import Refusal
from ik_node.ros.entities import best_effort, every, subscribe
from ik_node.ros.frames import Anchor, Frames
from ik_node.ros.outlet import Outlet
from ik_node.ros.parameters import Parameters
from ik_node.ros.queries import Queries
from ik_node.ros.reports import Reports
from ik_node.ros.settings import NodeSettings
from ik_node.ros.waiting import Waiting
from ik_node.status import Status


class Station:
    """Use the commander inside `with station:`, which tells it the time, then publishes for it."""

    def __init__(
        self, node: Node, parameters: Parameters[NodeSettings], robot: Robot, arm: Arm
    ) -> None:
        self.node, self._parameters, self._robot = node, parameters, robot
        self.settings = settings = parameters.settings
        self.queries = Queries(robot, arm, settings)
        self.outlet, self.waiting = Outlet(node, arm, settings), Waiting(node)
        self.commander = Commander(arm, settings, self.queries.topic_goal, self._check_outlet)
        self.frames, self._anchor = Frames(node, self.commander, self.waiting), Anchor()
        self.reports = Reports(node, self.commander)
        self.lockout: str | None = None  # why no motion may start
        period, self._simulated = 1 / settings.update_rate, node.get_parameter("use_sim_time").value
        self._clock = MotionClock(
            self._simulated, period if self.outlet.plays_commands else math.inf
        )
        self._off_chain = [
            j.name for j in arm.tree.variables if j.name not in arm.chain.joint_names
        ]
        subscribe(node, JointState, "joint_states", self._hear_states, best_effort(5))
        every(node, period, self._tick)

    def __enter__(self) -> Commander:
        self.refresh_settings()
        self._read_clock()
        self.commander.advance(self._clock.now)
        return self.commander

    def __exit__(self, *_: object) -> None:
        if command := self.commander.drive.take():
            self._read_clock()
            self.outlet.send(command, self._clock.now - self.commander.now)
        self.reports.publish(periodic=False)

    def refresh_settings(self) -> None:
        if (settings := self._parameters.settings) is not self.settings:
            self.settings, self.queries = (
                settings,
                Queries(self._robot, self.commander.arm, settings),
            )
            self.commander.configure(settings, self.queries.topic_goal)

    def check_settings(self, settings: NodeSettings) -> None:
        Queries(self._robot, self.commander.arm, settings)

    async def resolve_goal(self, target: PoseStamped) -> Array:
        """The same request is a repeat while the goal that it made runs, and later a new step."""
        running = self.commander.errand if self.commander.on_explicit_goal() else None
        to = running.move.to if running else None
        if not (isinstance(to, Query) and to.target is self._anchor.resolved):
            self._anchor = Anchor()
        return await self.frames.resolve(target, self.settings.max_target_age, self._anchor)

    async def pursue(self, move: Move, order: Order) -> Errand:
        async def offload(job: Callable[[], Route]) -> Route:
            route = await self.waiting.on_worker(job)
            self.__enter__()
            return route

        timeout = move.to.timeout if isinstance(move.to, Query) else None
        slow = move.straight_line or move.allow_approximate or self.queries.is_slow(timeout)
        with self as commander:
            return await commander.pursue(move, order, offload if slow else None)

    def refusal_for(self, error: Exception) -> Refusal:
        """Whatever went wrong, as an answer. A fault of our own also stops the arm."""
        if isinstance(error, Refusal):
            return error
        if isinstance(error, IKError):
            return Refusal(Status.INVALID_REQUEST, str(error))
        self.reports.warn(type(error), "".join(traceback.format_exception(error)))
        refusal = Refusal(Status.STOPPED, f"internal error, please report it: {error!r}")
        with self as commander:
            commander.stop(refusal.status, refusal.message)
        return refusal

    def _tick(self) -> None:
        self._read_clock(ticking=True)
        try:
            with self as commander:
                if scene := commander.arm.scene:
                    known = commander.feedback.positions
                    scene.set_joint_positions({n: known[n] for n in self._off_chain if n in known})
                commander.tick()
            self.outlet.tick(commander.drive)
            self.reports.publish(periodic=True)
        except Exception as error:
            self.refusal_for(error)
        self.waiting.tick()

    def _hear_states(self, message: JointState) -> None:
        self._read_clock()
        if len(message.position) == len(message.name):
            self.commander.feedback.update(self._clock.now, message.name, message.position)

    def _read_clock(self, ticking: bool = False) -> None:
        if self.outlet.plays_commands and not ticking:
            return  # its time moves by ticks alone
        jump = self._clock.read(1e-9 * self.node.get_clock().now().nanoseconds, time.monotonic())
        if jump and self.commander.drive.progress:
            self.commander.advance(self._clock.now)
            self.commander.stop(Status.STOPPED, f"the clock jumped by {jump:+.2f} s")

    def _check_outlet(self) -> None:
        if self.lockout:
            raise Refusal(Status.NOT_READY, self.lockout)
        if self._simulated and not self.node.get_clock().now().nanoseconds:
            raise Refusal(Status.NOT_READY, "use_sim_time is set, but nothing comes on /clock")
        self.outlet.check()
