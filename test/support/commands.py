"""Commands run as a person would type them, in a shell that cannot outlive its test."""

import contextlib
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from support.ros import PATIENCE


def needs(*packages):
    """Skips tests of ROS packages that are not on PyPI, where they are not installed."""
    missing = [name for name in packages if importlib.util.find_spec(name) is None]
    return pytest.mark.skipif(
        bool(missing), reason=f"needs {', '.join(missing)} from a ROS installation"
    )


class Command:
    def __init__(self, line, cwd=None, **variables):
        self.line = line
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        self.process = subprocess.Popen(
            [shutil.which("timeout"), "--foreground", "-s", "KILL", "480", "bash", "-c", line],
            cwd=cwd,
            env=os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1"} | variables,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
            self.interrupt()
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self._log.close()

    @property
    def output(self):
        return Path(self._log.name).read_text()

    def descendants(self):
        """Process ids, the command's own first."""
        found = [self.process.pid]
        for pid in found:
            for file in Path(f"/proc/{pid}/task").glob("*/children"):
                found += map(int, file.read_text().split())
        return found[1:]

    def wait_for(self, text):
        deadline = time.monotonic() + 2 * PATIENCE
        while True:
            running = self.process.poll() is None
            if text in (output := self.output):
                return output
            assert running and time.monotonic() < deadline, f"{self.line}\n{output}"
            time.sleep(0.05)

    def wait(self):
        return self.process.wait(2 * PATIENCE)

    def interrupt(self):
        """Ctrl-C reaches every process in the foreground group, once."""
        if self.process.poll() is None:
            for pid in self.descendants():
                with contextlib.suppress(ProcessLookupError):
                    if os.getpgid(pid) == self.process.pid:
                        os.kill(pid, signal.SIGINT)
        return self.process.wait(20)
