"""Loading all the node's kernels before its first request."""

import contextlib
import os
import subprocess
import sys

from ik_node.simd.cache import is_cached
from ik_node.solver import compile_kernels
from ik_node.tasks.kernels import round_kernel, step_kernel

_TASKS = "from ik_node.tasks.kernels import *; step_kernel(), round_kernel()"


def load_kernels() -> None:
    """On a first start, another process compiles the tasks' kernels into the cache meanwhile."""
    with contextlib.ExitStack() as others:
        if not is_cached("ik_node.tasks.explore.load_round"):
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            command = [sys.executable, "-c", _TASKS]
            with contextlib.suppress(OSError):  # whatever fails there is done, or reported, here
                other = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
                others.enter_context(other)
        compile_kernels()
    step_kernel(), round_kernel()
