"""Inverse kinematics for one chain, and the search and diagnosis that both solvers share."""

from ik_node.solver.budget import MAX_TIMEOUT
from ik_node.solver.error import rotation_vector
from ik_node.solver.solution import Batch, Solution
from ik_node.solver.solver import METHODS, MODES, Solver, compile_kernels

__all__ = [
    "MAX_TIMEOUT",
    "METHODS",
    "MODES",
    "Batch",
    "Solution",
    "Solver",
    "compile_kernels",
    "rotation_vector",
]
