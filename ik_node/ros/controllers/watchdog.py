"""Stopping a velocity controller when the node's main thread no longer commands it."""

import threading
import time
from collections.abc import Callable


class VelocityWatchdog:
    """Passes velocities on to `publish`, and adds zeros if no more come within `timeout` seconds.

    It has its own thread, so it works while the main thread is busy, blocked or failing. It cannot
    work if the whole process is frozen or killed.
    """

    def __init__(self, publish: Callable[[list[float]], None], timeout: float) -> None:
        self._publish = publish
        self._timeout = timeout
        self._lock = threading.Lock()
        self._moving = threading.Event()
        self._deadline = 0.0
        self._joint_count = 0
        threading.Thread(target=self._watch, name="velocity watchdog", daemon=True).start()

    def publish(self, velocities: list[float]) -> None:
        with self._lock:
            self._publish(velocities)
            self._deadline = time.monotonic() + self._timeout
            self._joint_count = len(velocities)
            if any(velocities):
                self._moving.set()
            else:
                self._moving.clear()

    def stop(self) -> None:
        """Publish zeros now, unless the last velocities were zeros."""
        with self._lock:
            self._stop()

    def _watch(self) -> None:
        while self._moving.wait():
            time.sleep(max(self._deadline - time.monotonic(), 0.0))
            with self._lock:
                if time.monotonic() >= self._deadline:
                    self._stop()

    def _stop(self) -> None:
        if self._moving.is_set():
            self._moving.clear()
            self._publish([0.0] * self._joint_count)
