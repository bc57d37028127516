"""Quick cells for the client, and scripts that run beside them."""

import signal
import subprocess
import sys
from contextlib import contextmanager

from ik_node.config.parameter_file import read_parameters
from support.robots import PROJECT
from support.ros import PATIENCE

QUICK = {"velocity_scale": 1.0, "max_acceleration": 30.0, "max_jerk": 600.0}
# As under ROS from apt: importing one of these fails.
_ABSENT = "numba", "coal", "ruckig", "scipy", "transforms3d"
WITHOUT_NUMBA = f"import sys; sys.modules.update(dict.fromkeys({_ABSENT}))\n"


def quick(config):
    return read_parameters(PROJECT / "config" / config) | QUICK


def script_command(cell, code):
    return [
        sys.executable,
        "-uc",
        WITHOUT_NUMBA + code,
        "--ros-args",
        "-r",
        f"__ns:={cell.namespace}",
    ]


def run_script(cell, code):
    """What it prints, in a Python without numba. The cell hears the joint states meanwhile."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(script_command(cell, code), **pipes) as script:
        try:
            cell.wait(lambda: script.poll() is not None, 2 * PATIENCE)
        finally:
            script.kill()
        out, err = script.communicate()
    assert (script.returncode, err) == (0, ""), out + err
    return out


def settle(cell):
    """Have the cell hear joint states that are newer than this call."""
    heard = len(cell.states)
    cell.wait(lambda: len(cell.states) > heard + 6)  # its queue holds five


@contextmanager
def frozen(process):
    process.signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.signal(signal.SIGCONT)
