"""Where a mobile base stands, for the requests that place it."""

from dataclasses import dataclass

from std_msgs.msg import Header

from ik_node.config.mobile_base import MobileBase
from ik_node.model.poses import Array, inverse
from ik_node.motion.outcome import Outcome
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_pose
from ik_node.ros.convert.stamped import Stamped
from ik_node.ros.motion_server import MotionServer
from ik_node.srv import SolveTasks
from ik_node.status import Status


@dataclass(frozen=True, eq=False)
class Standing:
    """The *world* is the frame in which the base moves, such as `odom`.

    Attributes:
        base: The mobile base.
        T_base_world: The world in the arm's base link.
        T_world_carried: The link that the base's joint carries, in the world.
    """

    base: MobileBase
    T_base_world: Array
    T_world_carried: Array

    @classmethod
    async def now(cls, server: MotionServer) -> "Standing":
        """Ask TF. Until that knows the world, the joint is at zero. Raises Refusal or IKError."""
        base = server.parser.tasks.mobile_base
        T_carried_base = base.base_link_pose(server.supervisor.joint_states.positions)
        world = Stamped.origin(Header(frame_id=base.joint.parent))
        max_age = server.settings.max_target_age
        try:
            T_base_world = await server.frames.resolve(world, max_age, patience=0.0)
        except Refusal as refusal:
            if refusal.status is not Status.UNKNOWN_FRAME:
                raise
            T_base_world = inverse(base.joint.origin @ T_carried_base)
        return cls(base, T_base_world, inverse(T_carried_base @ T_base_world))

    def is_world(self, frame: str) -> bool:
        return self.base.tree.find(frame) == self.base.joint.parent

    def fill(
        self, response: SolveTasks.Response, joints: dict[str, float], outcome: Outcome
    ) -> Outcome:
        """Move the base's variables from `joints` to the response, and say so in the outcome."""
        joint = self.base.joint
        names = [name for name in self.base.tree.variables_of(joint.name) if name in joints]
        motion = self.base.motion({name: joints.pop(name) for name in names})
        response.base_pose.header.frame_id = joint.parent
        fill_pose(response.base_pose.pose, self.T_world_carried @ motion)
        response.base_moves = bool(names)
        if names and outcome.ok:
            return outcome.extended(
                f"; {joint.child!r} must first go to base_pose, and the node does not drive it"
            )
        return outcome
