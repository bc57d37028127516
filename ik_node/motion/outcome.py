"""A status with its message and its cause, as plans, goals and the supervisor report it."""

from typing import NamedTuple

from ik_node.binding_limit import BindingLimit
from ik_node.cause import NO_CAUSE, Cause
from ik_node.errors import IKError
from ik_node.refusal import Interrupted, Refusal, Reported
from ik_node.status import Status


class Outcome(NamedTuple):
    """How something has ended, or how it is going."""

    status: Status
    message: str
    cause: Cause = NO_CAUSE
    binding_limit: BindingLimit | None = None  # of a goal's plan

    @classmethod
    def of(cls, reported: Reported) -> "Outcome":
        """Copy the status, the message and the cause of a refusal or a solution."""
        return cls(reported.status, reported.message, reported.cause)

    @classmethod
    def of_error(cls, error: Exception) -> "Outcome":
        """Describe any exception for the user."""
        if isinstance(error, Refusal):
            return cls.of(error)
        if isinstance(error, Interrupted):
            return cls.of(error.refusal)
        if isinstance(error, IKError):
            return cls(Status.INVALID_REQUEST, str(error), error.cause)
        return cls(Status.STOPPED, f"internal error, please report it: {error!r}")

    @property
    def ok(self) -> bool:
        return self.status is Status.OK

    def extended(self, text: str, status: Status | None = None) -> "Outcome":
        """Return a copy with `text` appended to the message, and with `status` if one is given."""
        status = self.status if status is None else status
        return self._replace(status=status, message=self.message + text)

    def as_refusal(self) -> Refusal:
        return Refusal(self.status, self.message, self.cause)


PAUSED = Outcome(Status.OK, "paused until ~/resume")


def is_internal(error: Exception) -> bool:
    """Whether the exception is a defect of the node, and not an answer to a request."""
    return not isinstance(error, Refusal | Interrupted | IKError)


def settled_short(metres: float, radians: float) -> Outcome:
    """The outcome for an arm that rests too far from the end of its command."""
    return Outcome(
        Status.NOT_FOLLOWING,
        f"the arm settled {metres:.4f} m and {radians:.4f} rad from the goal, outside "
        "goal_tolerance; it may sag, or be blocked",
    )
