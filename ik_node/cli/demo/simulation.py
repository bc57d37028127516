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
from ik_node.client.monitors import StatusReport
from ik_node.config.parameter_file import parameter_file_text
from ik_node.errors import IKError
from ik_node.ros.runtime.spin import ENDING_SIGNALS, kill_after
from ik_node.view.session import Session

_START_TIMEOUT = 180  # s; the first start compiles the solver
_STOP_TIMEOUT = 5  # s for each child
_EXIT_DEADLINE = 20  # s after a signal, to brake and to end both children
_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class _Child:
    name: str
    process: subprocess.Popen[bytes]
    log: Path


@dataclass(frozen=True)
class Simulation:
    """The running node and simulated arm."""

    shell_lines: list[str]  # the commands that put another terminal in the same ROS domain
    _children: list[_Child]
    _cameras: list[str]  # their topics

    def check(self) -> None:
        """Raise IKError if a child process has exited, with the last line of its log."""
        for child in self._children:
            if (code := child.process.poll()) is not None:
                log = child.log.read_text(errors="replace").strip()
                _, _, last_line = log.rpartition("\n")
                raise IKError(f"{child.name} ended with code {code}: {last_line}")

    def wait_for(self, session: Session) -> StatusReport:
        """Wait until the node and the arm both answer, and return the node's status."""
        print_line(
            "Starting the node and the simulated arm; the very first start compiles the solver."
        )
        deadline = time.monotonic() + _START_TIMEOUT
        while not ((report := session.status.report) and session.is_ready and self._sees(report)):
            self.check()
            if time.monotonic() > deadline:
                raise IKError(f"the node did not answer on 127.0.0.1 within {_START_TIMEOUT} s")
            time.sleep(0.05)
        return report

    def _sees(self, report: StatusReport) -> bool:
        return all(topic in report.obstacles for topic in self._cameras)


@contextmanager
def simulate(config: DemoConfig) -> Iterator[Simulation]:
    """Start the node and the simulated arm, and move this process to their ROS domain."""
    with interruptible(), ExitStack() as stack:
        shell_lines = isolate(stack)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ik_node_")))
        programs = [
            ("the simulated arm", "ik_node.ros.sim_arm", config.arm_parameters),
            ("the node", "ik_node", config.node_parameters),
        ]
        if config.camera_pose:
            programs.append(("the camera", "ik_node.ros.sim_camera", config.camera_parameters))
        children = [stack.enter_context(_run(*program, folder)) for program in programs]
        yield Simulation(
            shell_lines, children, config.node_parameters.get("point_cloud_topics", [])
        )


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt in this block for each signal that would end a node.

    If the block then fails to end in time, the process is killed, and its children with it.
    """
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        kill_after(_EXIT_DEADLINE)
        raise KeyboardInterrupt

    with ExitStack() as stack:
        stack.callback(signal.alarm, 0)  # cancels the deadline
        for number in ENDING_SIGNALS:
            previous_handler = signal.signal(number, interrupt)
            stack.callback(signal.signal, number, previous_handler)
        try:
            yield
        except Exception:
            if interrupted:  # rclpy turns it into a RuntimeError while it converts a message
                raise KeyboardInterrupt from None
            raise


@contextmanager
def _run(name: str, module: str, parameters: dict[str, Any], folder: Path) -> Iterator[_Child]:
    """Run a module as a child process, which ends with the block or with this process."""
    file = folder / f"{module}.yaml"
    log = folder / f"{module}.log"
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
        process.terminate()  # unlike a kill, this lets DDS remove its shared memory
        try:
            process.wait(_STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
