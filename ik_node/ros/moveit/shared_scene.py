"""The node's scene, as MoveIt's endpoints edit it, copy it and report it."""

import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ik_node.collision.check.constraint import Axes
from ik_node.collision.scene.scene import Scene, editing, state_of
from ik_node.errors import RequestError
from ik_node.model.poses import inverse
from ik_node.refusal import Refusal
from ik_node.ros.motion_server import MotionServer
from ik_node.ros.moveit.model import RobotModel, RobotState
from ik_node.ros.moveit.objects import ObjectEditor, ObjectNotes, object_frame
from ik_node.ros.moveit.scene_edits import SceneEdits
from ik_node.ros.moveit.scene_messages import scene_message
from ik_node.ros.scene.arrival import Arrival

Edit = Callable[[SceneEdits], None]


class SharedScene:
    """The node's one scene, with its obstacles seen as MoveIt's objects.

    Attributes:
        notes: What MoveIt has said of the objects. Each edit replaces it.
    """

    def __init__(self, server: MotionServer, model: RobotModel) -> None:
        self.notes = ObjectNotes()
        self._server = server
        self._model = model

    def job_for(self, edit: Edit) -> Callable[[], list[str]]:
        """Make a job for the scene's thread, which applies all of an edit or nothing.

        Call this on the event loop. An object is attached where the arm is at that moment.
        """
        markers = self._server.obstacles.checked_editor()
        scene = markers.scene
        try:
            present: RobotState | Refusal = self._server.present_positions()
        except Refusal as refusal:
            present = refusal  # which matters only to an edit that needs the joints

        def positions() -> RobotState:
            if isinstance(present, Refusal):
                raise RequestError(present.message)
            return present

        def job() -> list[str]:
            before = state_of(scene).world.obstacles
            self.notes = self._apply(edit, scene, positions)
            after = state_of(scene).world.obstacles
            for name in before.keys() | after.keys():
                if before.get(name) is not after.get(name):
                    markers.note_edit(name)
            return []

        return job

    def copy(self, state: RobotState, edit: Edit | None) -> Scene:
        """The scene for one request, with the robot in that state. An edit needs a worker."""
        scene = self._model.scene(state)
        assert scene
        if edit:
            self._apply(edit, scene, lambda: state)
        return scene

    async def object_frame(self, name: str) -> Axes | None:
        """The frame `<id>` or `<id>/<subframe>` of an object, if there is one."""
        scene = self._model.arm.scene
        if scene is None or not scene.obstacles:
            return None

        def find() -> Axes | None:
            obstacles = state_of(scene).world.obstacles
            return object_frame(self.notes.objects_of(obstacles), obstacles, name)

        return await self._server.obstacles.edit(find)

    async def message(self, components: int = 0) -> Any:
        """A PlanningScene with these components, after all the edits that have come."""
        model = self._model
        scene = model.arm.scene
        state = model.state(self._server.supervisor.joint_states.positions, {})

        def make() -> Any:
            link, T_link_model = self._locate("", deadline=0.0)
            T_model_root = inverse(model.pose(link, state) @ T_link_model)
            world = state_of(scene).world if scene else None
            return scene_message(model, world, self.notes, state, T_model_root, components)

        return await self._server.obstacles.edit(make)

    def _apply(self, edit: Edit, scene: Scene, positions: Callable[[], RobotState]) -> ObjectNotes:
        tree = self._model.tree
        link_poses = cache(lambda: tree.link_poses(positions()))
        locate = cache(partial(self._locate, deadline=Arrival().deadline))
        clearance = self._server.settings.clearance
        with editing(scene) as draft:
            editor = ObjectEditor(
                scene, draft, self.notes, link_poses, self._model.world_link, clearance
            )
            edit(SceneEdits(editor, tree, locate))
            return editor.finish()

    def _locate(self, name: str, deadline: float) -> Axes:
        """A frame as it is now. A virtual joint rests at zero unless TF moves it."""
        model = self._model
        name = name.lstrip("/") or model.frame
        virtual = model.semantics.virtual_joint
        is_virtual = virtual is not None and virtual.frame == name
        at_root = Axes(model.world_link, np.eye(4))
        if name == model.world_link or (virtual and is_virtual and virtual.fixed):
            return at_root
        frames = self._server.frames.for_obstacles
        try:
            return Axes(
                *frames.locate(name, 0, False, time.monotonic() if is_virtual else deadline)
            )
        except RequestError:
            if is_virtual:
                return at_root
            raise
