"""Noticing that one of several controllers has stopped reporting, as a deactivated one does."""

from collections.abc import Mapping

from ik_node.control.interfaces.interface import Report

_OVERDUE = 0.04  # s by which a state may be late
_LONGEST_STEP = 0.02  # s of silence that one state of another controller can prove


class SilenceMonitor:
    """Counts a controller's silence only while the states of another keep coming.

    So a stall of the node, of the network or of all controllers is no fault, whichever controller
    is the first to report after it.
    """

    def __init__(self) -> None:
        self._reports: dict[str, Report] = {}
        self._silences: dict[str, float] = {}

    def update(self, reports: Mapping[str, Report | None]) -> None:
        """Take in the last report of each controller, by name."""
        before = self._reports
        self._reports = {name: report for name, report in reports.items() if report}
        steps = {
            name: report.arrival - before.get(name, report).arrival
            for name, report in self._reports.items()
        }
        elapsed = min(max(steps.values(), default=0.0), _LONGEST_STEP)
        for name, step in steps.items():
            self._silences[name] = 0.0 if step else self._silences.get(name, 0.0) + elapsed

    def silent(self) -> list[str]:
        """Return the names of those whose next state is overdue."""
        reports = self._reports.items()
        return [name for name, last in reports if self._silences[name] > last.period + _OVERDUE]
