"""The pick and place in the page: its button, and what Stop and Resume do to it."""

from collections.abc import Callable
from enum import Enum, auto

import viser

from ik_node.cli.demo.pick_and_place import PickAndPlace
from ik_node.view.sent_goal import SentGoal
from ik_node.view.status_card import CardNote

START = "Pick and place"
_GO_ON = "Go on with the pick and place"
_END = "End the pick and place"


class _TaskPause(Enum):
    NONE = auto()
    STOPPED = auto()  # Stop has interrupted a run, and Resume will go on with it
    RESUMED = auto()  # it goes on as soon as the node has left its halt


class TaskButton:
    """`on_start` gets the goal of each run that starts."""

    def __init__(
        self,
        task: PickAndPlace,
        button: viser.GuiButtonHandle,
        on_start: Callable[[SentGoal], None],
    ) -> None:
        self._task = task
        self._button = button
        self._on_start = on_start
        self._pause = _TaskPause.NONE
        self._is_halted = False

    @property
    def is_paused(self) -> bool:
        return self._pause is not _TaskPause.NONE

    @property
    def note(self) -> CardNote:
        return CardNote(self._task.text, self._task.failed)

    def on_click(self) -> None:
        if self._is_halted:
            self._pause = _TaskPause.NONE
        elif not self._task.running:
            self._start()

    def on_stop(self) -> None:
        was_paused = self._pause is _TaskPause.RESUMED or (self.is_paused and self._is_halted)
        self._pause = _TaskPause.STOPPED if self._task.running or was_paused else _TaskPause.NONE

    def on_resume(self) -> None:
        if self.is_paused:
            self._pause = _TaskPause.RESUMED

    def refresh(self, is_halted: bool) -> None:
        """Advance the task, and redraw the button."""
        task = self._task
        self._is_halted = is_halted
        if self._pause is _TaskPause.RESUMED and not (is_halted or task.running):
            self._start()
        task.advance()
        if is_halted and self.is_paused:
            self._button.label = _END
            self._button.disabled = False
        else:
            self._button.label = _GO_ON if task.is_unfinished and not task.running else START
            self._button.disabled = task.running or is_halted

    def _start(self) -> None:
        self._pause = _TaskPause.NONE
        self._on_start(self._task.start())
