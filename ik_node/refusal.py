"""The reason that a motion does not happen."""

from ik_node.status import Status


class Refusal(Exception):
    """Carries the status and the message that the user gets."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status, self.message = status, message
