"""The view's page: its panel, and what the buttons do.

viser's thread only queues the user's actions. They run on the main thread, in `Page.refresh`.
"""

import math
import queue
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import viser

from ik_node.cli.demo.camera import Things
from ik_node.cli.demo.config import DemoConfig
from ik_node.cli.demo.pick_and_place import PickAndPlace
from ik_node.client.monitors import NodeState, Poses, StatusReport
from ik_node.client.obstacle_names import user_name
from ik_node.model.poses import Array
from ik_node.status import Status
from ik_node.view import panel
from ik_node.view.camera_view import CameraView
from ik_node.view.handles import Handles, HandleState
from ik_node.view.jog_pad import JogPad
from ik_node.view.path_drawing import PathDrawing
from ik_node.view.path_panel import PathPanel
from ik_node.view.path_preview import PathPreview
from ik_node.view.scene_view import SceneView
from ik_node.view.sent_goal import SentGoal
from ik_node.view.server import ViewServer
from ik_node.view.session import Session
from ik_node.view.status_card import CardNote, StatusCard
from ik_node.view.target import TargetView
from ik_node.view.task_button import START, TaskButton

_WHILE_DRAGGING = "while dragging"
_THE_TOOL = "the tool"


class Page:
    """What every open browser tab shows. `report` is the node's first."""

    def __init__(
        self,
        server: ViewServer,
        card: StatusCard,
        config: DemoConfig,
        scene_view: SceneView,
        session: Session,
        report: StatusReport,
        things: Things | None,
    ) -> None:
        self._server = server
        self._card = card
        self._scene_view = scene_view
        self._session = session
        self._commands = session.commands
        self._arm = config.arm
        self._base_frame = scene_view.frames[config.arm.chain.base].name
        self._goal_fields = _goal_fields(config)
        self._q_start = session.joints.of(config.arm.controlled.joint_names)
        self._handles = Handles(session.streams.send_poses, report)
        self._task: TaskButton | None = None
        self._actions: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._is_jogging = False
        self._camera = things and CameraView(
            server.scene, session, things, scene_view.size, defer=self._actions.put
        )
        scene_view.aim_camera(
            server.initial_camera, session.joints.positions, config.has_part or config.has_bin
        )
        self._build_panel(server.gui, config)
        card.on_stop = partial(self._actions.put, self._on_stop)
        card.on_resume = partial(self._actions.put, self._on_resume)
        self.refresh()

    def refresh(self) -> None:
        """Run the user's actions, and redraw."""
        self._handles.follows_drag = self._arm_moves.value == _WHILE_DRAGGING
        while not self._actions.empty():
            action = self._actions.get()
            action()
        if self._task:
            self._task.refresh(is_halted=self._handles.state is HandleState.HALTED)
        report, state = self._observe()
        with self._server.atomic():
            self._redraw_scene(report, state)
            self._redraw_panel(report, state)

    def _build_panel(self, gui: viser.GuiApi, config: DemoConfig) -> None:
        chains = self._arm.target_chains
        has_one_tip = len(chains) == 1
        main_tip = self._arm.chain.tip
        gui.configure_theme(
            control_width="large",
            show_logo=False,
            show_share_button=False,
            brand_color=HandleState.MOVING.value,
        )
        gui.add_html(panel.heading(self._arm))
        self._unchecked_warning = gui.add_html(panel.UNCHECKED)
        if config.has_part:
            button = self._add_button(START, self._on_task_click)
            task = PickAndPlace(self._session, config)
            self._task = TaskButton(task, button, on_start=self._follow_task)
        self._targets: list[TargetView] = []
        for tip, chain in enumerate(chains):
            with gui.add_folder("Target" if has_one_tip else f"Target of {chain.tip}"):
                self._targets.append(self._add_target(tip))
        self._arm_moves = gui.add_dropdown("Arm moves", (_WHILE_DRAGGING, "on release"))
        self._add_button("Back to the tool", self._on_back_to_tool, color="gray")
        with gui.add_folder("Path" if has_one_tip else f"Path of {main_tip}"):
            self._path = self._add_path_panel(bool(config.node_parameters.get("position_only")))
        with gui.add_folder("Jog" if has_one_tip else f"Jog {main_tip}"):
            self._jog_pad = JogPad(self._server)
            self._jog_axes = gui.add_dropdown("Axes of", ("the base", _THE_TOOL))
        with gui.add_folder("Joints"):
            self._joint_bars = gui.add_html("")
            label = "Move to the start posture"
            self._start_button = self._add_button(label, self._on_move_to_start, color="gray")

    def _add_button(
        self, label: str, action: Callable[[], None], **style: Any
    ) -> viser.GuiButtonHandle:
        async def on_click(_: object) -> None:  # viser runs only async callbacks in order
            self._actions.put(action)

        button = self._server.gui.add_button(label, **style)
        button.on_click(on_click)
        return button

    def _add_target(self, tip: int) -> TargetView:
        return TargetView(
            self._server,
            frame=self._base_frame,
            size=self._scene_view.size,
            handles=self._handles,
            tip=tip,
            send_goal=self._send_goal,
            defer=self._actions.put,
        )

    def _add_path_panel(self, position_only: bool) -> PathPanel:
        return PathPanel(
            self._server,
            preview=PathPreview(self._session, self._arm, self._goal_fields),
            drawing=PathDrawing(self._server.scene, self._base_frame, self._scene_view.size),
            position_only=position_only,
            handle_pose=self._handle_pose,
            on_run=self._show_joint_goal,
            defer=self._actions.put,
        )

    def _handle_pose(self) -> Array:
        """The handle of `tip_link`, or its tool if `tip_links` leaves that link out."""
        chain = self._arm.chain
        if chain in self._arm.target_chains:
            return self._handles.poses[self._arm.target_chains.index(chain)]
        return chain.fk(self._session.joints.of(chain.joint_names))

    def _send_goal(self, poses: Poses) -> SentGoal:
        return self._commands.move_to(poses, **self._goal_fields)

    def _show_joint_goal(self, goal: SentGoal, q_end: Array) -> None:
        self._handles.show_goal(self._arm.tool_poses(q_end), goal)
        self._reset_fields()

    def _follow_task(self, goal: SentGoal) -> None:
        self._handles.await_goal(goal)
        self._reset_fields()

    def _on_task_click(self) -> None:
        if self._task:
            self._task.on_click()

    def _on_stop(self) -> None:
        self._commands.stop()
        if self._task:
            self._task.on_stop()

    def _on_resume(self) -> None:
        self._commands.resume()
        if self._task:
            self._task.on_resume()

    def _on_move_to_start(self) -> None:
        start = dict(zip(self._arm.controlled.joint_names, self._q_start, strict=True))
        goal = self._commands.move_joints(start, max_joint_travel=math.inf)
        self._show_joint_goal(goal, self._q_start)

    def _on_back_to_tool(self) -> None:
        self._handles.return_to_tools()
        self._reset_fields()

    def _reset_fields(self) -> None:
        for target in self._targets:
            target.reset_fields()

    def _observe(self) -> tuple[StatusReport | None, HandleState]:
        """Update the jog and the handles. Returns the report and the state to show."""
        report = self._session.status.report
        if report is None:
            return None, HandleState.HALTED
        self._jog(report)
        self._handles.observe(report, time.monotonic())
        if self._is_jogging and report.status is not Status.OK:
            return report, HandleState.REFUSED
        return self._handles.report, self._handles.state

    def _jog(self, report: StatusReport) -> None:
        """Repeat the held twist. End with a zero, so that the node need not wait for a timeout."""
        accepts_streams = report.state in (NodeState.IDLE, NodeState.FOLLOWING)
        # A goal that is still on its way to the node would undo the jog.
        may_jog = accepts_streams and not self._handles.awaits_goal
        twist = self._jog_pad.twist if may_jog else None
        if twist is not None:
            frame = self._arm.chain.tip if self._jog_axes.value == _THE_TOOL else ""
            self._session.streams.send_twist(twist, frame)
            self._handles.return_to_tools()
        elif self._is_jogging and accepts_streams:
            self._session.streams.send_twist(np.zeros(6), "")
        self._is_jogging = twist is not None

    def _redraw_scene(self, report: StatusReport | None, state: HandleState) -> None:
        shapes = self._session.obstacles.shapes
        avoided = set(report.obstacles if report else ())  # draw no more than the node avoids
        self._scene_view.show_joints(self._session.joints.positions)
        drawn = {name: shapes[name] for name in shapes.keys() & avoided}
        if self._camera:
            self._camera.refresh()
            named = set(map(user_name, shapes))  # the camera then looks at the node's obstacle
            drawn |= {name: it for name, it in self._camera.shapes.items() if name not in named}
        self._scene_view.show_obstacles(drawn)
        self._path.refresh(report, shapes)
        touching = report.bodies if report else ()
        self._scene_view.show_touching(touching or self._path.touching)
        for tip, target in enumerate(self._targets):
            tip_state = self._handles.state_of(tip) if report else state
            target.refresh(color=tip_state.value)

    def _redraw_panel(self, report: StatusReport | None, state: HandleState) -> None:
        self._card.show(
            report,
            state,
            task=self._task.note if self._task else CardNote(),
            path=self._path.note,
            resumes_task=bool(self._task and self._task.is_paused),
        )
        self._start_button.disabled = state is HandleState.HALTED
        self._unchecked_warning.visible = not self._session.obstacles.checked
        positions = self._session.joints.positions
        self._joint_bars.content = panel.joints(self._arm.controlled_joints, positions)


def _goal_fields(config: DemoConfig) -> dict[str, Any]:
    """The fields that the view sets in a goal or a path. The node adds its own settings."""
    parameters = config.node_parameters
    # If `position_priority` is unset, a drag uses it on an arm of under six joints, but a goal
    # must ask for it. The method `newton` does not support it.
    has_few_joints = all(len(chain.joint_names) < 6 for chain in config.arm.chains)
    is_unset = parameters.get("position_priority") is None
    return {
        "position_priority": has_few_joints and is_unset and parameters.get("method") != "newton",
        # Unwinding a wrist takes more than the default half turn, and no real arm is at risk.
        "max_joint_travel": float(parameters.get("max_joint_travel", math.inf)),
    }
