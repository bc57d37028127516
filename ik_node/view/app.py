"""The view's main loop. viser's thread only queues the user's actions, which are run here."""

import contextlib
import math
import queue
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import viser

from ik_node.cli.demo.config import DemoConfig
from ik_node.cli.demo.pick_and_place import PickAndPlace
from ik_node.cli.demo.simulation import simulate
from ik_node.cli.output import print_line, warn
from ik_node.client.demo_client import DemoClient, connect
from ik_node.client.handle import Handles, HandleState, Poses, SentGoal, StatusReport
from ik_node.model.poses import Array
from ik_node.status import Status
from ik_node.view import panel
from ik_node.view.jog_pad import JogPad
from ik_node.view.obstacles import Obstacles
from ik_node.view.path_drawing import PathDrawing
from ik_node.view.path_panel import PathPanel
from ik_node.view.path_preview import PathPreview
from ik_node.view.scene_view import SceneView
from ik_node.view.server import ViewServer, serve
from ik_node.view.target import TargetView

_PERIOD = 1 / 30  # s between redraws
_WHILE_DRAGGING = "while dragging"
_THE_TOOL = "the tool"


def view(config: DemoConfig, host: str, port: int) -> int:
    with (
        contextlib.suppress(KeyboardInterrupt),
        serve(host, port) as server,
        simulate(config) as simulation,
        connect("ik_view", config.arm.target_chains) as client,
    ):
        scene_view = SceneView(server.scene, config.arm.description)
        if scene_view.load_errors:
            warn(f"some links are drawn plainly: {scene_view.load_errors[0]}")
        page = _Page(server, config, scene_view, client, simulation.wait_for(client))
        print_line(f"Another terminal reaches the node after: {'; '.join(simulation.shell_lines)}")
        address = f"[{host}]" if ":" in host else host
        print_line(
            f"Open http://{address}:{server.get_port()} and drag the handle. Ctrl-C ends it."
        )
        while True:
            simulation.check()
            client.spin(_PERIOD)
            page.refresh()
    return 0


class _Page:
    def __init__(
        self,
        server: ViewServer,
        config: DemoConfig,
        scene_view: SceneView,
        client: DemoClient,
        report: StatusReport,
    ) -> None:
        self._server, self._scene_view, self._client = server, scene_view, client
        self._arm, self._goal_options = config.arm, _goal_options(config)
        self._start = {name: client.joints[name] for name in config.arm.controlled.joint_names}
        self._handles = Handles(client.follow, report)
        self._obstacles = Obstacles(client)
        self._task = PickAndPlace(client, self._obstacles, config) if config.has_part else None
        self._actions: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._jogging = False
        scene_view.aim_camera(server.initial_camera, client.joints, ahead=config.has_part)
        self._build_panel(server.gui, bool(config.node_parameters.get("position_only")))
        self.refresh()

    def _build_panel(self, gui: viser.GuiApi, position_only: bool) -> None:
        def button(label: str, action: Callable[[], None], **look: Any) -> viser.GuiButtonHandle:
            handle = gui.add_button(label, **look)
            handle.on_click(lambda _: self._actions.put(action))
            return handle

        gui.configure_theme(
            control_width="large",
            show_logo=False,
            show_share_button=False,
            brand_color=HandleState.MOVING.value,
        )
        gui.add_html(panel.heading(self._arm))
        self._unchecked = gui.add_html(panel.UNCHECKED)
        self._status = gui.add_html("")
        button("Stop", self._client.stop, color="red")
        self._resume = button("Resume", self._client.resume, visible=False)
        if self._task:
            self._carry = button("Pick and place", self._on_carry)
            self._task_note = gui.add_html("")
        self._targets: list[TargetView] = []
        for tip, chain in enumerate(self._arm.target_chains):
            with gui.add_folder(
                "Target" if len(self._arm.target_chains) == 1 else f"Target of {chain.tip}"
            ):
                self._targets.append(self._target_view(tip))
        self._follows = gui.add_dropdown("Arm moves", (_WHILE_DRAGGING, "on release"))
        button("Back to the tool", self._on_back, color="gray")
        with gui.add_folder(
            "Path" if len(self._arm.target_chains) == 1 else f"Path of {self._arm.chain.tip}"
        ):
            self._path = self._path_panel(position_only)
        with gui.add_folder(
            "Jog" if len(self._arm.target_chains) == 1 else f"Jog {self._arm.chain.tip}"
        ):
            self._jog_pad = JogPad(self._server)
            self._jog_axes = gui.add_dropdown("Axes of", ("the base", _THE_TOOL))
        with gui.add_folder("Joints"):
            self._joints = gui.add_html("")
            self._to_start = button("Move to the start posture", self._on_start, color="gray")

    def _target_view(self, tip: int) -> TargetView:
        frame, size = self._scene_view.frames[self._arm.chain.base].name, self._scene_view.size
        return TargetView(
            self._server, frame, size, self._handles, tip, self._send_goal, self._actions.put
        )

    def _path_panel(self, position_only: bool) -> PathPanel:
        frame, size = self._scene_view.frames[self._arm.chain.base].name, self._scene_view.size
        preview = PathPreview(self._client, self._arm, self._goal_options)
        drawing = PathDrawing(self._server.scene, frame, size)
        return PathPanel(
            self._server,
            preview,
            drawing,
            position_only,
            self._handle_pose,
            self._on_path,
            self._actions.put,
        )

    def _handle_pose(self) -> Array:
        """Of `tip_link`. If `tip_links` leave it out, it has no handle, and its tool counts."""
        arm = self._arm
        if arm.chain in arm.target_chains:
            return self._handles.poses[arm.target_chains.index(arm.chain)]
        return arm.chain.fk(self._client.positions(arm.chain))

    def _on_path(self, goal: SentGoal, end: Array) -> None:
        self._handles.show_goal(self._arm.tool_poses(end), goal)
        self._reset_fields()

    def _on_carry(self) -> None:
        if self._task and not self._task.running and self._handles.state is not HandleState.HALTED:
            self._handles.await_goal(self._task.start())
            self._reset_fields()

    def _send_goal(self, poses: Poses) -> SentGoal:
        return self._client.send_goal(poses, **self._goal_options)

    def _on_start(self) -> None:
        goal = self._client.send_goal(self._start, max_joint_travel=math.inf)
        self._handles.show_goal(self._arm.tool_poses(list(self._start.values())), goal)
        self._reset_fields()

    def _on_back(self) -> None:
        self._handles.to_tools()
        self._reset_fields()

    def _reset_fields(self) -> None:
        for target in self._targets:
            target.reset_fields()

    def _jog(self, report: StatusReport) -> None:
        """Repeat what is held, and end with a zero, so that the node need not wait for silence."""
        free = report.state in ("IDLE", "FOLLOWING")
        twist = self._jog_pad.twist if free else None
        if twist is not None:
            frame = self._arm.chain.tip if self._jog_axes.value == _THE_TOOL else ""
            self._client.jog(twist, frame)
            self._handles.to_tools()
        elif self._jogging and free:
            self._client.jog(np.zeros(6), "")
        self._jogging = twist is not None

    def refresh(self) -> None:
        self._handles.follows = self._follows.value == _WHILE_DRAGGING
        while not self._actions.empty():
            self._actions.get()()
        if self._task:
            self._task.advance()
        report, state = None, HandleState.HALTED
        if latest := self._client.report:
            self._jog(latest)
            self._handles.observe(latest, time.monotonic())
            report, state = self._handles.report, self._handles.state
            if self._jogging and latest.status is not Status.OK:
                report, state = latest, HandleState.REFUSED
        with self._server.atomic():
            self._scene_view.show_joints(self._client.joints)
            known = set(report.obstacles if report else ())  # draw no more than the node avoids
            self._scene_view.show_obstacles(
                {k: v for k, v in self._obstacles.shapes.items() if k in known}
            )
            touching = report and report.status in (Status.IN_COLLISION, Status.PATH_BLOCKED)
            self._path.refresh(report, self._obstacles.shapes)
            self._scene_view.show_touching(
                report.message if report and touching else self._path.contact
            )
            if task := self._task:
                self._carry.disabled = task.running or state is HandleState.HALTED
                self._task_note.content = panel.note(task.text, task.failed, 2, "task")
            for tip, target in enumerate(self._targets):
                target.refresh((self._handles.state_of(tip) if report else state).value)
            self._resume.visible = self._to_start.disabled = state is HandleState.HALTED
            self._unchecked.visible = not self._obstacles.checked
            self._status.content = panel.status(report, state)
            self._joints.content = panel.joints(self._arm.controlled_joints, self._client.joints)


def _goal_options(config: DemoConfig) -> dict[str, Any]:
    """The fields that the view sets in a goal or a path. The node adds its own settings."""
    given = config.node_parameters
    # If `position_priority` is unset, a drag has it under six joints, and a goal must ask for it.
    # The method `newton` refuses it.
    few_joints = all(len(chain.joint_names) < 6 for chain in config.arm.chains)
    unset = given.get("position_priority") is None
    return {
        "position_priority": few_joints and unset and given.get("method") != "newton",
        # Unwinding a wrist takes more than the default half turn, and no real arm is at risk.
        "max_joint_travel": float(given.get("max_joint_travel", math.inf)),
    }
