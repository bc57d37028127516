"""The life of a node's process: start-up errors in one line, and a quiet end."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ik_node.errors import IKError
from ik_node.ros.runtime.executor import LeanExecutor

_LONGEST_SHUTDOWN = 4.0  # s; launch sends SIGTERM after 5 s
_EXIT_DEADLINE = 9.0  # s; launch sends SIGKILL after 10 s
# A closed terminal or a dropped ssh sends SIGHUP, and Ctrl-\ SIGQUIT. nohup's choice is kept.
ENDING_SIGNALS = [signal.SIGINT, signal.SIGTERM] + [
    number
    for number in (signal.SIGHUP, signal.SIGQUIT)
    if signal.getsignal(number) is not signal.SIG_IGN
]


def run(make_node: Callable[[], Node]) -> int:
    """Spin a node until a signal ends it, and return the exit code.

    If the node has a method `shut_down`, it is then spun until that returns True; after an
    exception too. A process that still runs 9 s after the signal is killed.
    """
    # Until the node exists there is nothing to finish, and a compilation cannot be interrupted.
    _on_signals(lambda: os._exit(0))
    try:
        # rclpy's own handlers would shut DDS down before a last stop could be sent.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # its types are private to rclpy
        return _fail(f"bad ROS arguments: {error}")
    try:
        # Keep the node until ROS has shut down. rclpy holds the context's lock meanwhile, so a
        # finalizer that calls `context.ok()`, as that of interactive_markers does, would deadlock.
        node = make_node()
        _spin(node)
    except IKError as error:
        return _fail(str(error))
    finally:
        kill_after(_EXIT_DEADLINE)
        # Python drops handlers as it exits, and launch repeats a Ctrl-C.
        for number in ENDING_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        rclpy.try_shutdown()
    return 0


def kill_after(seconds: float) -> None:
    """Have the kernel end this process after `seconds`, unless a deadline is already set.

    SIGALRM's default action needs no Python, so it also ends a call that is stuck with the GIL.
    """
    remaining, _ = signal.getitimer(signal.ITIMER_REAL)
    if not remaining:
        signal.setitimer(signal.ITIMER_REAL, seconds)


def _spin(node: Node) -> None:
    executor, ending = LeanExecutor(), threading.Event()
    executor.add_node(node)
    # Python runs a handler only once the executor's wait returns, so a thread ends that wait.
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end)

    def wake() -> None:
        os.read(read_end, 1)
        kill_after(_EXIT_DEADLINE)
        ending.set()
        executor.create_task(lambda: None)

    threading.Thread(target=wake, daemon=True).start()
    _on_signals(lambda: None)
    try:
        while not ending.is_set():
            executor.spin_once()
    finally:
        try:
            deadline = time.monotonic() + _LONGEST_SHUTDOWN
            shut_down = getattr(node, "shut_down", lambda: True)
            while not shut_down() and time.monotonic() < deadline:
                executor.spin_once(timeout_sec=0.02)
        finally:
            # The tasks that are left, as just after a call, are meant to be dropped.
            warnings.filterwarnings("ignore", "coroutine .* was never awaited", RuntimeWarning)
            node.destroy_node()


def _on_signals(handler: Callable[[], None]) -> None:
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda *_: handler())


def _fail(message: str) -> int:
    print("error:", " ".join(message.split()), file=sys.stderr)
    return 1
