"""Compiling all kernels, or loading them from the cache, before they are needed."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator

from ik_node.collision.check.checker import ENGINE_KERNELS
from ik_node.collision.solids.tree import TREE_KERNELS
from ik_node.model.frames import load_frame_poses
from ik_node.planning.detour import CONSTRAINED_KERNELS, PLANNER_KERNELS
from ik_node.simd.compiled import is_cached
from ik_node.solver.solver import LARGE_KERNELS, SMALL_KERNELS
from ik_node.tasks import explore
from ik_node.tasks.branch import load_pose_error
from ik_node.tasks.kernels import TASK_KERNELS
from ik_node.tasks.singular_values import load_compare
from ik_node.trajectory import (
    braking_search,
    cubics,
    envelope,
    interior_point,
    kernels,
    moving_goal,
    spacing,
)

_MOTION_KERNELS = (
    load_compare,
    load_pose_error,
    kernels.load_sample,
    kernels.load_sample_at,
    kernels.load_positions,
    kernels.load_count_chords,
    kernels.load_extremes,
    spacing.load_next_cut,
    spacing.load_part,
    cubics.load_cubics,
    moving_goal.load_moving_goal,
    interior_point.load_newton_system,
    interior_point.load_follow_step,
    braking_search.load_braking_search,
    envelope.load_widened,
    envelope.load_first_excess,
)
# Two halves, which take about as long to compile.
_OWN = (load_frame_poses, *TREE_KERNELS, *ENGINE_KERNELS, *CONSTRAINED_KERNELS, *LARGE_KERNELS)
_ASIDE = (*TASK_KERNELS, *SMALL_KERNELS, *_MOTION_KERNELS, *PLANNER_KERNELS)
_MAIN = f"from {__name__} import _ASIDE; [load() for load in _ASIDE]"


@contextlib.contextmanager
def loading_kernels() -> Iterator[None]:
    """Load all kernels at the end of the block.

    If they are not cached, another process compiles half of them from the start of the block on.
    """
    with contextlib.ExitStack() as others:
        if not is_cached(explore.load_round):
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            command = [sys.executable, "-c", _MAIN]
            with contextlib.suppress(OSError):  # whatever fails there is done, or reported, here
                other = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
                others.enter_context(other)
                others.callback(other.kill)
        yield
        # The other process works from the front, and the cache's locks keep the two apart.
        for load in (*_OWN, *reversed(_ASIDE)):
            load()
