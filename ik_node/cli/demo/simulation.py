"""The node and the simulated arm as child processes, isolated from any real arm."""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ik_node.cli.demo.config import DemoConfig
from ik_node.cli.demo.loopback import isolate
from ik_node.cli.output import print_line
from ik_node.client.demo_client import DemoClient
from ik_node.client.handle import StatusReport
from ik_node.config.parameter_file import parameter_file_text
from ik_node.errors import IKError
from ik_node.ros.runtime.spin import ENDING_SIGNALS

_START_TIMEOUT, _STOP_TIMEOUT = 180, 5  # s; the first start compiles the solver
_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class _Child:
    name: str
    process: subprocess.Popen[bytes]
    log: Path


@dataclass(frozen=True)
class Simulation:
    shell_lines: list[str]  # the commands that put another terminal in the same ROS domain
    _children: list[_Child]

    def check(self) -> None:
        """Raise IKError if a child process has exited, with the last line of its log."""
        for child in self._children:
            if (code := child.process.poll()) is not None:
                last = child.log.read_text(errors="replace").strip().rpartition("\n")[2]
                raise IKError(f"{child.name} ended with code {code}: {last}")

    def wait_for(self, client: DemoClient) -> StatusReport:
        """Wait until the node and the arm both answer, and return the node's status."""
        print_line(
            "Starting the node and the simulated arm; the very first start compiles the solver."
        )
        deadline = time.monotonic() + _START_TIMEOUT
        while not (client.ready and (report := client.report)):
            self.check()
            if time.monotonic() > deadline:
                raise IKError(f"the node did not answer on 127.0.0.1 within {_START_TIMEOUT} s")
            client.spin(0.05)
        return report


@contextmanager
def simulate(config: DemoConfig) -> Iterator[Simulation]:
    """Start the node and the simulated arm, and move this process to their ROS domain."""
    with interruptible(), ExitStack() as stack:
        shell_lines = isolate(stack)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ik_node_")))
        children = [
            stack.enter_context(_run(name, module, parameters, folder))
            for name, module, parameters in (
                ("the simulated arm", "ik_node.ros.sim_arm", config.arm_parameters),
                ("the node", "ik_node", config.node_parameters),
            )
        ]
        yield Simulation(shell_lines, children)


@contextmanager
def interruptible() -> Iterator[None]:
    """The signals that end a node end this block, with KeyboardInterrupt."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    with ExitStack() as stack:
        for number in ENDING_SIGNALS:
            stack.callback(signal.signal, number, signal.signal(number, interrupt))
        try:
            yield
        except Exception:
            if interrupted:  # rclpy makes a RuntimeError of one that strikes in a message
                raise KeyboardInterrupt from None
            raise


@contextmanager
def _run(name: str, module: str, parameters: dict[str, Any], folder: Path) -> Iterator[_Child]:
    file, log = folder / f"{module}.yaml", folder / f"{module}.log"
    file.write_text(parameter_file_text(parameters), encoding="utf-8")
    parent = os.getpid()
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

    def die_with_parent() -> None:
        if prctl:
            prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)

    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", module, "--ros-args", "--params-file", str(file)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=die_with_parent,
        )
    try:
        yield _Child(name, process, log)
    finally:
        process.terminate()  # DDS then removes its shared memory
        try:
            process.wait(_STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
