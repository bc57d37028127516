"""Inverse kinematics for several tasks on a tree, and the differential step that streams use."""

from ik_node.tasks.base import Task
from ik_node.tasks.kinematics import Kinematics
from ik_node.tasks.solution import TaskSolution
from ik_node.tasks.solver import TaskSolver
from ik_node.tasks.task import (
    CenterOfMassTask,
    LookAtTask,
    LoopTask,
    ManipulabilityTask,
    PoseTask,
    PostureTask,
)

__all__ = [
    "CenterOfMassTask",
    "Kinematics",
    "LookAtTask",
    "LoopTask",
    "ManipulabilityTask",
    "PoseTask",
    "PostureTask",
    "Task",
    "TaskSolution",
    "TaskSolver",
]
