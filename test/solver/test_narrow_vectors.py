"""Kernels compiled for a processor whose registers hold only half the lanes."""

import os
import subprocess
import sys

import llvmlite.binding as llvm
import pytest

from support.robots import PROJECT

SOLVE_EVERY_WAY = """
import numpy as np
from ik_node import Solver
from ik_node.solver import MODES
from support.planar import planar_chain

for joints in range(2, 10):  # the depth of the stack, and so its alignment, depends on the number
    chain, q = planar_chain([1] * joints), np.full(joints, 0.5)
    for settings in [{"method": "newton"}, *({"mode": mode} for mode in MODES)]:
        solution = Solver(chain, timeout=5, **settings).solve(chain.fk(q), q + 0.05)
        np.testing.assert_allclose(chain.fk(solution.q), chain.fk(q), atol=1e-5)
"""


@pytest.mark.skipif(
    not llvm.get_host_cpu_features().get("avx512f"),
    reason="the other tests use narrow vectors here",
)
def test_avx2():
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    environment = {**os.environ, **target, "PYTHONPATH": str(PROJECT / "test")}
    subprocess.run(
        [sys.executable, "-c", SOLVE_EVERY_WAY], env=environment, cwd=PROJECT, check=True
    )
