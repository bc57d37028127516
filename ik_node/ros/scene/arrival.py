"""How a marker array has reached the node."""

import time
from dataclasses import dataclass, field

_PATIENCE = 0.3  # s; a marker may arrive just before its transform


@dataclass(frozen=True)
class Arrival:
    """By default, that of an array which is sent and received now."""

    sent_at: int = field(default_factory=time.time_ns)  # on the sender's system clock
    late: bool = False  # it was latched, and newer edits may have been applied already
    # The monotonic time until which its transforms are waited for.
    deadline: float = field(default_factory=lambda: time.monotonic() + _PATIENCE)
