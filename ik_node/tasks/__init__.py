"""Several tips and priorities on a tree, and the differential step that every stream uses."""

from ik_node.tasks.solution import TaskSolution
from ik_node.tasks.solver import TaskSolver
from ik_node.tasks.task import LookAtTask, PoseTask, PostureTask

__all__ = ["LookAtTask", "PoseTask", "PostureTask", "TaskSolution", "TaskSolver"]
