"""Loading all the node's kernels before its first request."""

import contextlib
import os
import subprocess
import sys

from ik_node.model.frames import load_frame_poses
from ik_node.ros.runtime.garbage import collector_relaxed
from ik_node.simd.compiled import is_cached
from ik_node.solver.solver import LARGE_KERNELS, SMALL_KERNELS
from ik_node.tasks import explore
from ik_node.tasks.kernels import TASK_KERNELS
from ik_node.tasks.singular_values import load_compare
from ik_node.trajectory import cubics, envelope, kernels, spacing

_ASIDE = "from ik_node.ros.nodes.precompile import _load_aside; _load_aside()"
_MOTION_KERNELS = (
    load_frame_poses,
    load_compare,
    kernels.load_sample,
    kernels.load_sample_at,
    kernels.load_positions,
    kernels.load_count_chords,
    kernels.load_extremes,
    spacing.load_next_cut,
    spacing.load_part,
    cubics.load_cubics,
    envelope.load_widened,
    envelope.load_first_excess,
)


@collector_relaxed()
def load_kernels() -> None:
    """On a first start, another process compiles some of them into the cache meanwhile."""
    with contextlib.ExitStack() as others:
        if not is_cached(explore.load_round):
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            command = [sys.executable, "-c", _ASIDE]
            with contextlib.suppress(OSError):  # whatever fails there is done, or reported, here
                other = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
                others.enter_context(other)
        for load in LARGE_KERNELS:  # these take as long as all the others
            load()
    _load_aside()


@collector_relaxed()
def _load_aside() -> None:
    """The other process's share: every kernel but the solver's three large ones."""
    for load in (*TASK_KERNELS, *SMALL_KERNELS, *_MOTION_KERNELS):
        load()
