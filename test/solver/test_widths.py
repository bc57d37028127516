"""Kernels compiled for the width of vector that this processor does not have."""

import os
import subprocess
import sys

import pytest

from ik_node.simd.lanes import WIDTH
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
    solver, targets = Solver(chain), chain.fk(np.linspace(-q, q, 21))
    np.testing.assert_allclose(chain.fk(solver.solve_batch(targets).q), targets, atol=1e-5)
"""


@pytest.mark.slow
def test_the_other_width():
    if WIDTH == 8:
        other = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    else:
        other = {"_IK_NODE_LANES": "8"}
    environment = {**os.environ, **other, "PYTHONPATH": str(PROJECT / "test")}
    subprocess.run(
        [sys.executable, "-c", SOLVE_EVERY_WAY], env=environment, cwd=PROJECT, check=True
    )
