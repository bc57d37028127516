"""The reason that a motion does not happen."""

from collections.abc import Callable
from typing import Protocol

from ik_node.cause import NO_CAUSE, Cause
from ik_node.status import Status

# A function that long work calls every few milliseconds. It may wait, or raise to end the work.
Checkpoint = Callable[[], None]


class Reported(Protocol):
    """Whatever says how something has ended: a refusal, a solution or an outcome."""

    @property
    def status(self) -> Status: ...
    @property
    def message(self) -> str: ...
    @property
    def cause(self) -> Cause: ...


class Refusal(Exception):
    """Carries the status, the message and the cause that the user gets."""

    def __init__(self, status: Status, message: str, cause: Cause = NO_CAUSE) -> None:
        super().__init__(message)
        self.status = status
        self.message = message
        self.cause = cause


class Interrupted(Exception):
    """Ends long work from within. The planner would take a Refusal for a blocked path."""

    def __init__(self, refusal: Refusal) -> None:
        super().__init__(refusal.message)
        self.refusal = refusal


def checkpoint_of(check: Callable[[], None]) -> Checkpoint:
    """Make a function for long work to call. It raises Interrupted once `check` refuses."""

    def checkpoint() -> None:
        try:
            check()
        except Refusal as refusal:
            raise Interrupted(refusal) from None

    return checkpoint
