"""What comes in without an answer: poses, joint targets and obstacles; and stop and resume."""

from geometry_msgs.msg import PoseStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from ik_node.motion.route import Move
from ik_node.refusal import Refusal
from ik_node.ros.entities import best_effort, subscribe
from ik_node.ros.frames import Anchor
from ik_node.ros.messages import positions_of, seconds_of
from ik_node.ros.station import Station
from ik_node.status import Status

_GOAL_PERIOD = 0.02  # between poses taken as goals, each of which is a whole search


class Topics:
    def __init__(self, station: Station) -> None:
        self._station, node = station, station.node
        self._newest: PoseStamped | None = None
        self._busy, self._anchor, self._after_goal = False, Anchor(), 0
        group = ReentrantCallbackGroup()
        subscribe(
            node, PoseStamped, "target_pose", self._hear_pose, best_effort(1), callback_group=group
        )
        subscribe(node, JointState, "~/joint_targets", self._hear_joint_targets, 10)
        subscribe(node, MarkerArray, "~/obstacles", self._hear_obstacles, 100)
        node.create_service(Trigger, "~/stop", self._stop)
        node.create_service(Trigger, "~/resume", self._resume)

    async def _hear_pose(self, message: PoseStamped) -> None:
        """While one pose waits for its transform or its solution, only the newest is kept."""
        self._newest = message
        if self._busy:
            return
        self._busy = True
        while self._newest is not None:
            message, self._newest = self._newest, None
            try:
                await self._obey(message)
                self._station.reports.notice(None)
            except Exception as error:
                self._station.reports.notice(self._station.refusal_for(error))
        self._busy = False

    async def _obey(self, message: PoseStamped) -> None:
        station = self._station
        with station as commander:
            commander.hear_pose()
        order, settings = commander.orders.new(explicit=False), station.settings
        if self._after_goal != commander.orders.obeyed or commander.drive.disturbed():
            # The arm has been taken elsewhere, and the old place is not what the pose means now.
            self._anchor, self._after_goal = Anchor(), commander.orders.obeyed
        target = await station.frames.resolve(message, settings.max_target_age, self._anchor)
        if settings.target_mode == "follow":
            with station:
                commander.follow(target, seconds_of(message.header.stamp) or None)
            return
        route = (await station.pursue(Move(station.queries.for_topic(target)), order)).route
        for _ in range(round(_GOAL_PERIOD * settings.update_rate)):
            await station.waiting.next_tick()
        if route.command is None:
            raise Refusal(route.status, route.message)

    def _hear_joint_targets(self, message: JointState) -> None:
        try:
            with self._station as commander:
                commander.set_spare_targets(positions_of(message, "joint_targets"))
        except Exception as error:
            self._station.reports.notice(self._station.refusal_for(error))

    def _hear_obstacles(self, message: MarkerArray) -> None:
        station = self._station
        try:
            if (scene := station.commander.arm.scene) is None:
                raise Refusal(
                    Status.INVALID_REQUEST, "obstacles are ignored without avoid_collisions"
                )
            from ik_node.ros.obstacles import apply_markers

            if refused := apply_markers(
                scene, message, station.frames.locate, station.settings.clearance
            ):
                raise Refusal(Status.INVALID_REQUEST, "; ".join(refused[:3]))
        except Exception as error:
            station.reports.notice(station.refusal_for(error))

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        with self._station as commander:
            commander.stop(Status.STOPPED, "stopped by ~/stop")
        response.success = True
        response.message = "braking" if commander.drive.progress else "halted"
        return response

    def _resume(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        station = self._station
        response.success, response.message = not station.lockout, station.lockout or "resumed"
        if response.success:
            with station as commander:
                commander.resume()
        return response
