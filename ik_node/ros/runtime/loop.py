"""Tasks and timers on the node's event loop. They use real time, never simulated time."""

import asyncio
import contextlib
import types
from collections.abc import Callable, Coroutine, Generator
from typing import Any

_tasks: set["asyncio.Task[None]"] = set()  # asyncio keeps only weak references to them


def spawn(coroutine: Coroutine[Any, Any, None]) -> None:
    """Start a coroutine in the next turn of the loop. If it raises, the node ends."""
    task = asyncio.get_running_loop().create_task(coroutine)
    _tasks.add(task)
    task.add_done_callback(_on_task_done)


def start_now(coroutine: Coroutine[Any, Any, None]) -> None:
    """Run a coroutine at once, and make a task of it only if it has to wait.

    Most requests never wait, and a task takes as long as a solve. Python has this from 3.12 on.
    """
    try:
        awaited = coroutine.send(None)
    except StopIteration:
        return
    spawn(_continue(coroutine, awaited))


async def _continue(coroutine: Coroutine[Any, Any, None], awaited: object) -> None:
    @types.coroutine
    def rest() -> Generator[Any, None, None]:
        with contextlib.suppress(Exception):  # the coroutine gets it from the future itself
            yield awaited
        yield from coroutine.__await__()

    await rest()


def _on_task_done(task: "asyncio.Task[None]") -> None:
    _tasks.discard(task)
    if not task.cancelled():
        task.result()  # which raises its exception, if it has one


class Timer:
    """Calls a function every `period` seconds. Calls that were missed are not made up for."""

    def __init__(self, period: float, callback: Callable[[], object]) -> None:
        self._loop = asyncio.get_running_loop()
        self._period = period
        self._callback = callback
        self._last_call = self._loop.time()
        self._schedule()

    def set_period(self, period: float) -> None:
        """Make the next call this long after the last one, or at once if that time is past."""
        if period != self._period:
            self._period = period
            self._handle.cancel()
            self._schedule()

    def cancel(self) -> None:
        self._handle.cancel()

    def _schedule(self) -> None:
        self._handle = self._loop.call_at(self._last_call + self._period, self._call)

    def _call(self) -> None:
        # Counting from when the call was due keeps the rate exact.
        lateness = max(0.0, self._loop.time() - self._handle.when())
        self._last_call = self._loop.time() - lateness % self._period
        self._schedule()
        self._callback()


class Ticker:
    """Calls `tick`. `period` gives the seconds to the next call, unless something waits for it."""

    def __init__(
        self, shortest_period: float, tick: Callable[[], None], period: Callable[[], float]
    ) -> None:
        self._shortest_period = shortest_period
        self._tick = tick
        self._period = period
        self._waiting: list[asyncio.Future[None]] = []
        self._timer = Timer(shortest_period, self._on_timer)

    async def next_tick(self) -> None:
        """Wait until the next tick has run."""
        ticked = asyncio.get_running_loop().create_future()
        self._waiting.append(ticked)
        self.choose_rate()
        await ticked

    def choose_rate(self) -> None:
        """Call this after anything that may have changed what `period` gives."""
        self._timer.set_period(self._shortest_period if self._waiting else self._period())

    def _on_timer(self) -> None:
        self._tick()
        for ticked in self._waiting:
            ticked.set_result(None)
        self._waiting.clear()
        self.choose_rate()
