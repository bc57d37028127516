"""The planning scene's services and topics."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any

from moveit_msgs.msg import (
    AttachedCollisionObject,
    CollisionObject,
    PlanningScene,
    PlanningSceneWorld,
)
from moveit_msgs.srv import ApplyPlanningScene, GetPlanningScene
from rclpy.qos import QoSProfile
from std_srvs.srv import Empty

from ik_node.collision.scene.scene import state_of
from ik_node.errors import RequestError
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import check_size, unpack
from ik_node.ros.endpoints.base.endpoint import Call
from ik_node.ros.endpoints.clear_point_clouds import clear_point_clouds
from ik_node.ros.moveit.context import MoveItContext
from ik_node.ros.moveit.scene_edits import MAX_ENTRIES, SceneEdits
from ik_node.ros.moveit.scene_messages import fill_state
from ik_node.ros.moveit.services import MoveItService
from ik_node.ros.runtime.entities import PolledSubscription, advertise
from ik_node.ros.runtime.garbage import collector_paused, free_in_pieces
from ik_node.ros.runtime.service import ServiceOptions
from ik_node.ros.scene.obstacle_topic import MAX_BYTES

_EDITS = QoSProfile(depth=1000)
_PERIOD = 0.1  # s between looks at the scene and the joints
_NOISE = 1e-4  # rad or m

# Each topic's type, and the method that applies it.
_TOPICS: dict[str, tuple[type, Callable[[SceneEdits, Any], None]]] = {
    "collision_object": (CollisionObject, SceneEdits.collision_object),
    "attached_collision_object": (AttachedCollisionObject, SceneEdits.attached_object),
    "planning_scene": (PlanningScene, SceneEdits.scene),
    "planning_scene_world": (PlanningSceneWorld, SceneEdits.world),
}


class SceneTopics:
    """Reads the four topics whenever `~/obstacles` is read, so a request sees the earlier edits."""

    def __init__(self, context: MoveItContext) -> None:
        self._context = context
        server = context.server
        self._subscriptions = {
            topic: PolledSubscription(server.node, kind, topic, _EDITS, raw=True)
            for topic, (kind, _) in _TOPICS.items()
        }
        server.obstacles.other_topics.append(self._read)

    def _read(self) -> None:
        server = self._context.server
        taken = [(t, each) for t, own in self._subscriptions.items() for each in own.take_all()]
        for topic, (data, _, _) in sorted(taken, key=lambda pair: pair[1].sent_at):
            try:
                check_size(data, topic, MAX_BYTES)
                job = self._context.scene.job_for(partial(_unpack_and_apply, topic, data))
                server.obstacles.submit(job, len(data) / MAX_BYTES)
            except (RequestError, Refusal) as error:
                server.report(topic, error)


def _unpack_and_apply(topic: str, data: bytes, edits: SceneEdits) -> None:
    kind, apply = _TOPICS[topic]
    with collector_paused():
        apply(edits, unpack(kind, data, topic, MAX_BYTES))


class ApplyScene(MoveItService):
    """Applies all of a scene, or nothing. The reason for a refusal is only in the log."""

    name = "apply_planning_scene"
    kind = ApplyPlanningScene
    waits_for_scene = False  # its edit is queued behind the earlier ones

    async def handle(self, call: Call) -> None:
        scene = call.request.scene
        objects = scene.world.collision_objects

        def apply(edits: SceneEdits) -> None:
            try:
                edits.scene(scene)
            finally:
                for mesh in (mesh for each in objects for mesh in each.meshes):
                    free_in_pieces(mesh.vertices, mesh.triangles)
                free_in_pieces(objects)

        load = min(max(len(objects), 1) / MAX_ENTRIES, 1.0)
        await self.server.obstacles.edit(self._context.scene.job_for(apply), load)
        if self.server.supervisor.executor.in_motion:
            await self.server.next_tick()  # in which the motion is checked against the change
        call.response.success = True


class GetScene(MoveItService):
    name = "get_planning_scene"
    kind = GetPlanningScene
    options = ServiceOptions(may_command=False, large_responses=True)

    async def handle(self, call: Call) -> None:
        call.response.scene = await self._context.scene.message(call.request.components.components)

    def refuse(self, response: Any, refusal: Refusal) -> None:
        """A client may send the answer back. As a whole scene, an empty one would remove all."""
        super().refuse(response, refusal)
        response.scene.is_diff = True
        response.scene.robot_state.is_diff = True


class ClearOctomap(MoveItService):
    name = "clear_octomap"
    kind = Empty

    async def handle(self, call: Call) -> None:
        clear_point_clouds(self.server)


async def publish_monitored_scene(context: MoveItContext) -> None:
    """While someone listens, send the whole scene when it changes, and else the joints' changes."""
    server = context.server
    model = context.model
    publisher = advertise(server.node, PlanningScene, "monitored_planning_scene")
    listeners = 0
    published: object = None
    shown: dict[str, float] = {}
    while True:
        await asyncio.sleep(_PERIOD)
        before = listeners
        listeners = publisher.get_subscription_count()
        if not listeners:
            continue
        scene = model.arm.scene
        present = (scene and state_of(scene).edits, id(context.scene.notes))
        state = model.state(server.supervisor.joint_states.positions, {})
        if listeners > before or present != published:
            try:
                message = await context.scene.message()
            except Refusal:  # edits come too fast just now
                published = None
                continue
            published = present
            await asyncio.to_thread(publisher.publish, message)
            shown = state
        elif max(abs(state[name] - shown[name]) for name in state) > _NOISE:
            message = PlanningScene(is_diff=True)
            message.robot_state.is_diff = True
            fill_state(message.robot_state, model, state)
            publisher.publish(message)
            shown = state
