"""Which of the streams may move the arm: one at a time, and only while the deadman is held."""

import math

from ik_node.config.motion_settings import MotionSettings
from ik_node.motion.streams.servo import STREAM_OVER
from ik_node.refusal import Refusal
from ik_node.status import Status


class StreamArbiter:
    """A topic that was refused for another must fall silent before it may command. Otherwise it
    would seize the arm as soon as the other paused."""

    def __init__(self) -> None:
        self.owner, self._owned_at = "", -math.inf
        self._ignored: dict[str, float] = {}  # and when each was last heard

    def on_message(self, topic: str, now: float) -> None:
        ignored = now - self._ignored.pop(topic, -math.inf) <= STREAM_OVER
        if ignored or (topic != self.owner and now - self._owned_at <= STREAM_OVER):
            self._ignored[topic] = now

    def check(self, topic: str, now: float) -> None:
        if topic != self.owner and now - self._owned_at <= STREAM_OVER:
            raise Refusal(Status.BUSY, f"{topic} is ignored while {self.owner} commands")
        if topic in self._ignored:
            message = f"{topic} was refused, and is ignored until it falls silent, or ~/resume"
            raise Refusal(Status.BUSY, message)

    def claim(self, topic: str, now: float) -> None:
        self.owner, self._owned_at = topic, now

    def on_stall(self, seconds: float) -> None:
        """The topics were not silent for that time: the node did not listen."""
        self._owned_at += seconds
        self._ignored = {topic: heard + seconds for topic, heard in self._ignored.items()}

    def on_resume(self) -> None:
        self._ignored.clear()


class Deadman:
    """Without a `deadman_topic` it is always held."""

    def __init__(self, settings: MotionSettings) -> None:
        self._topic, self._timeout = settings.deadman_topic, settings.deadman_timeout
        self.held, self._heard_at = not self._topic, -math.inf
        self.begun: set[str] = set()  # the topics that have commanded since the last press

    def on_message(self, held: bool, now: float) -> bool:
        """Returns whether that is a change."""
        changed, self.held, self._heard_at = held != self.held, held, now
        if changed:
            self.begun.clear()
        return changed

    def expired(self, now: float) -> bool:
        """Whether it was held, and has fallen silent."""
        return bool(self._topic) and self.held and now - self._heard_at > self._timeout

    def check(self, topic: str) -> None:
        if not self.held:
            raise Refusal(Status.STOPPED, f"{topic} is ignored unless {self._topic} is held true")
