"""Inverse kinematics for several tasks on a tree, and the differential step that streams use."""

from ik_node.tasks.solution import TaskSolution
from ik_node.tasks.solver import TaskSolver
from ik_node.tasks.task import LookAtTask, PoseTask, PostureTask

__all__ = ["LookAtTask", "PoseTask", "PostureTask", "TaskSolution", "TaskSolver"]
