"""The deadman switch, which must be held for a topic to move the arm."""

import math

from ik_node.config.motion_settings import MotionSettings


class Deadman:
    """The state of the switch. Without a `deadman_topic` it is always held."""

    def __init__(self, settings: MotionSettings) -> None:
        self.topic = settings.deadman_topic
        self.held = not self.topic
        self._timeout = settings.deadman_timeout
        self._heard_at = -math.inf

    @property
    def can_expire(self) -> bool:
        """Whether it is held by messages, so that their silence would release it."""
        return bool(self.topic) and self.held

    def has_expired(self, now: float) -> bool:
        return self.can_expire and now - self._heard_at > self._timeout

    def update(self, held: bool, now: float) -> bool:
        """Take a message of the switch. Returns whether its state has changed."""
        changed = held != self.held
        self.held = held
        self._heard_at = now
        return changed
