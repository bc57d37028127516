"""The panel in which a path is collected from the handle or a pose table, previewed and run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import viser

from ik_node.cli.tables.path_table import PathRow, parse_path_table, waypoints_of
from ik_node.client.monitors import StatusReport
from ik_node.errors import IKError, RequestError, listing
from ik_node.model.files import MAX_BYTES
from ik_node.model.poses import Array
from ik_node.model.text import decode_text
from ik_node.trajectory.trajectory import Trajectory
from ik_node.view.handles import title_of
from ik_node.view.path_drawing import PathDrawing
from ik_node.view.path_form import PathForm
from ik_node.view.path_preview import PathPreview
from ik_node.view.sent_goal import SentGoal
from ik_node.view.server import ViewServer
from ik_node.view.status_card import CardNote

MAX_WAYPOINTS = 5000  # the page freezes while they are packed into a message

_LONGEST_NAME = 60  # characters of a file's name that are shown
_ADD = "Add the handle"
_UNDO = "Undo"
_CLEAR = "Clear"


class PathPanel:
    """The path's buttons and its form, and its note for the status card.

    Args:
        server: The view's server.
        preview: Plans and runs the path.
        drawing: Draws it.
        position_only: Whether to ignore a table's orientations.
        handle_pose: Gives the pose for a new waypoint.
        on_run: Gets the goal of a path that starts, and the path's last joint values.
        defer: Queues an action for the main thread.
    """

    def __init__(
        self,
        server: ViewServer,
        preview: PathPreview,
        drawing: PathDrawing,
        position_only: bool,
        handle_pose: Callable[[], Array],
        on_run: Callable[[SentGoal, Array], None],
        defer: Callable[[Callable[[], None]], None],
    ) -> None:
        self._path = preview
        self._drawing = drawing
        self._handle_pose = handle_pose
        self._on_run = on_run
        self._rows: list[PathRow] = []
        self._position_only = position_only
        self._rows_error = ""  # why the last table or waypoint was refused
        self._form_error = ""  # why Speed or Blend was refused
        self._ignored = ""  # a note on the table's unknown columns
        self._goal: SentGoal | None = None

        gui = server.gui
        edits = gui.add_button_group("Waypoints", (_ADD, _UNDO, _CLEAR))
        upload = gui.add_upload_button("Load a pose table", color="gray")
        self._form = PathForm(server, self._update_waypoints, self._on_run_click, defer)

        @edits.on_click
        async def _(_: object) -> None:  # async keeps them in order
            defer(partial(self._on_edit, edits.value))

        @upload.on_upload
        async def _(_: object) -> None:
            defer(partial(self._on_upload, upload.value))

    @property
    def touching(self) -> tuple[str, ...]:
        """The bodies that would touch where the previewed path fails."""
        preview = self._path.preview
        return preview.result.bodies if preview and preview.result.failed else ()

    @property
    def note(self) -> CardNote:
        if error := self._form_error or self._rows_error:
            return CardNote(error, failed=True)
        preview = self._path.preview
        return CardNote(self._text(), failed=bool(preview and preview.result.failed))

    def refresh(self, report: StatusReport | None, scene: object) -> None:
        self._path.update(report, scene)
        preview = self._path.preview
        self._drawing.show(self._path.waypoints, preview)
        self._form.enable_run(bool(self._runnable() and report and not report.halted))

    def _runnable(self) -> Trajectory | None:
        """The preview's trajectory, if it has passed and no path is running."""
        if self._path.preview is None or (self._goal and self._goal.running):
            return None
        return self._path.preview.result.trajectory

    def _text(self) -> str:
        preview = self._path.preview
        count = len(self._rows)
        if not count:
            return ""
        counted = "1 waypoint" if count == 1 else f"{count:,} waypoints"
        if preview is None:
            return f"{counted}, not yet checked."
        result = preview.result
        message = result.message
        if (index := result.failed_waypoint) is not None:
            # The node counts waypoints from 0, so name this one as the user knows it.
            rest = message.removeprefix(f"waypoint {index}")
            message = self._rows[index].label + (f": {message}" if rest == message else rest)
        if result.trajectory is None:
            return f"{title_of(result.status)}: {message}"
        return f"{counted} in {result.trajectory.duration:.1f} s: {message}. {self._ignored}"

    def _set(self, rows: list[PathRow]) -> None:
        self._rows = rows
        self._rows_error = ""
        self._update_waypoints()

    def _update_waypoints(self) -> None:
        """While Speed or Blend is refused there are no waypoints, so nothing can run."""
        try:
            fields = self._form.texts.waypoint_fields()
        except RequestError as error:
            self._form_error = str(error)
            self._path.set([])
        else:
            self._form_error = ""
            self._path.set(waypoints_of(self._rows, **fields))

    def _on_edit(self, edit: str) -> None:
        count = len(self._rows) + 1
        if edit == _CLEAR:
            self._ignored = ""
            self._set([])
        elif edit == _UNDO:
            self._set(self._rows[:-1])
        elif count > MAX_WAYPOINTS:
            self._rows_error = f"the view takes at most {MAX_WAYPOINTS:,} waypoints"
        else:
            row = PathRow(str(count), 0, f"point {count}", {"target": self._handle_pose()})
            self._set([*self._rows, row])

    def _on_upload(self, upload: viser.UploadedFile) -> None:
        """The table replaces the waypoints. If it is refused, none are left to run."""
        self._on_edit(_CLEAR)
        name = upload.name[-_LONGEST_NAME:] or "the table"
        if len(upload.content) > MAX_BYTES:
            self._rows_error = f"{name!r} is larger than the limit of {MAX_BYTES >> 20} MiB"
            return
        try:
            source = decode_text(upload.content, Path(name))
            table = parse_path_table(source, self._position_only, MAX_WAYPOINTS)
        except IKError as error:
            self._rows_error = str(error)
            return
        self._ignored = f"Ignoring {listing(table.ignored)}." if table.ignored else ""
        self._set(table.rows)

    def _on_run_click(self) -> None:
        if trajectory := self._runnable():
            self._goal = self._path.run()
            self._on_run(self._goal, trajectory.goal)
