"""The life of a node's process: its event loop, start-up errors in one line, and a quiet end."""

import asyncio
import os
import selectors
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ik_node.dependencies import DependencyError
from ik_node.errors import IKError
from ik_node.ros.runtime.bindings import check_bindings
from ik_node.ros.runtime.executor import ExecutorThread
from ik_node.ros.runtime.garbage import share_one_heap
from ik_node.ros.runtime.reader import readers

# After Ctrl-C, ros2 launch sends SIGTERM at 5 s and SIGKILL at 10 s.
_LONGEST_SHUT_DOWN = 4.0  # s, for the node to finish its work
_EXIT_DEADLINE = 9.0  # s, after which the process is killed whatever it is doing

# A closed terminal or a dropped ssh sends SIGHUP, and Ctrl-\ sends SIGQUIT. nohup's choice is kept.
ENDING_SIGNALS = [signal.SIGINT, signal.SIGTERM] + [
    number
    for number in (signal.SIGHUP, signal.SIGQUIT)
    if signal.getsignal(number) is not signal.SIG_IGN
]

# A node is kept until the process ends. rclpy holds the context's lock while it shuts down, so a
# finalizer that called `context.ok()` then, as that of interactive_markers does, would deadlock.
_nodes: list[Node] = []


def run(make_node: Callable[[], Node]) -> NoReturn:
    """Make a node, run it until a signal or an error ends it, and exit the process.

    If the node has a coroutine `shut_down`, that runs first, after an error too.
    """
    # Until the node exists there is nothing to finish, and a compilation cannot be interrupted.
    _on_signals(lambda: os._exit(0))
    share_one_heap()
    try:
        check_bindings()
        _init_ros()
        # The default selector rounds each wait up to a whole millisecond, so ticks would jitter.
        loop = asyncio.SelectorEventLoop(selectors.SelectSelector())
        loop.run_until_complete(_spin(make_node))
        code = 0
    except (IKError, DependencyError) as error:
        print("error:", " ".join(str(error).split()), file=sys.stderr)
        code = 1
    except Exception:
        traceback.print_exc()
        code = 1
    kill_after(_EXIT_DEADLINE)
    for reader in readers():
        reader.close()
    for node in _nodes:
        node.destroy_node()  # which tells the other nodes at once that this one has left
    rclpy.try_shutdown()
    # Python's own exit would wait for the workers, whose results nobody needs any more.
    sys.stdout.flush()
    os._exit(code)


def kill_after(seconds: float) -> None:
    """Have the kernel end this process after `seconds`, unless a deadline is already set.

    SIGALRM's default action needs no Python, so it also ends a call that is stuck with the GIL.
    """
    remaining, _ = signal.getitimer(signal.ITIMER_REAL)
    if not remaining:
        signal.setitimer(signal.ITIMER_REAL, seconds)


def _init_ros() -> None:
    try:
        # rclpy's own signal handlers would shut DDS down before a last stop could be sent.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # its types are private to rclpy
        raise IKError(f"bad ROS arguments: {error}") from None


async def _spin(make_node: Callable[[], Node]) -> None:
    loop = asyncio.get_running_loop()
    ending = asyncio.Event()
    errors: list[BaseException] = []

    def on_error(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        errors.append(context.get("exception") or RuntimeError(context["message"]))
        ending.set()

    loop.set_exception_handler(on_error)
    node = make_node()
    _nodes.append(node)
    executor = ExecutorThread(node)
    _watch_signals(lambda: loop.call_soon_threadsafe(ending.set))
    await ending.wait()
    if hasattr(node, "shut_down"):
        await asyncio.wait([loop.create_task(node.shut_down())], timeout=_LONGEST_SHUT_DOWN)
    executor.close()
    if errors:
        raise errors[0]


def _watch_signals(on_signal: Callable[[], object]) -> None:
    """Have a thread react to the first signal, since the main thread may be stuck in C code."""
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)

    def watch() -> None:
        os.read(read_end, 1)
        kill_after(_EXIT_DEADLINE)
        on_signal()

    threading.Thread(target=watch, daemon=True).start()
    _on_signals(lambda: None)


def _on_signals(handler: Callable[[], None]) -> None:
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda *_: handler())
