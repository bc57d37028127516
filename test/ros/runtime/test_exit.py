"""A node's process ends after a signal, whatever its shutdown does."""

import signal
import sys

import pytest

from support.ros import Client

PROGRAM = """#!{python}
import ctypes, gc, signal, sys
from rclpy.node import Node
from ik_node.ros.runtime import spin

class Signalled(Node):
    def __init__(self):
        super().__init__("signalled")
        self.create_timer(0.01, lambda: signal.raise_signal(signal.SIGINT))
{rest}
sys.exit(spin.run(Ending))
"""
# PyDLL keeps the GIL during the call, as rclpy does while it destroys a DDS participant.
STUCK_IN_NATIVE_CODE = """
spin._EXIT_DEADLINE = 0.5

class Ending(Signalled):
    def destroy_node(self):
        while True:
            ctypes.PyDLL(None).pause()
"""
# The server of interactive_markers has such a finalizer.
COLLECTED_DURING_SHUTDOWN = """
class Ending(Signalled):
    def __init__(self):
        super().__init__()
        self.context.on_shutdown(collect)

    def __del__(self):
        self.context.ok()

def collect():
    gc.collect()
"""


@pytest.mark.parametrize(
    ("rest", "code"),
    [(STUCK_IN_NATIVE_CODE, -signal.SIGALRM), (COLLECTED_DURING_SHUTDOWN, 0)],
    ids=["stuck in native code", "collected during shutdown"],
)
def test_the_process_ends(rest, code, tmp_path):
    program = tmp_path / "node"
    program.write_text(PROGRAM.format(python=sys.executable, rest=rest))
    program.chmod(0o755)
    with Client() as client:
        assert client.start(program, {}).wait() == code
