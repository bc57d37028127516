"""When each obstacle was last edited, so that an old array cannot undo a newer edit."""

from ik_node.ros.convert.marker_details import namespace_and_id

_MOST_ENTRIES = 20_000  # past this the oldest are forgotten, since senders may invent names


class EditTimes:
    """Times are nanoseconds on the sender's system clock."""

    def __init__(self) -> None:
        self._edited: dict[str, int] = {}  # by name
        self._cleared: dict[str, int] = {}  # by the namespace of a DELETEALL

    def note_edit(self, name: str, time: int) -> None:
        _note(self._edited, name, time)

    def note_delete_all(self, namespace: str, time: int) -> None:
        _note(self._cleared, namespace, time)

    def edited_after(self, name: str, time: int) -> bool:
        """Whether an edit that names this obstacle is newer."""
        return self._edited.get(name, 0) > time

    def cleared_after(self, name: str, time: int) -> bool:
        """Whether a DELETEALL that covers this obstacle is newer."""
        marker = namespace_and_id(name)
        if marker is None:
            return False
        return any(self._cleared.get(namespace, 0) > time for namespace in ("", marker[0]))


def _note(times: dict[str, int], key: str, time: int) -> None:
    times[key] = max(time, times.pop(key, 0))
    if len(times) > _MOST_ENTRIES:
        del times[next(iter(times))]
