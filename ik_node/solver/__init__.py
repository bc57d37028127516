"""Inverse kinematics: the pose error, Newton and LM, the search around them, and diagnosis."""

from ik_node.solver.error import rotation_vector
from ik_node.solver.solution import Batch, Solution
from ik_node.solver.solver import MAX_TIMEOUT, METHODS, MODES, Solver, compile_kernels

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
