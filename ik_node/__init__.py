"""Fast inverse kinematics. The names in `__all__` are the library; importing them loads no ROS.

They load on first use, since every client of `ik_node.srv` runs this file, perhaps without numba.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from ik_node.dependencies import explained_imports
from ik_node.errors import DescriptionError, IKError, RequestError
from ik_node.status import Status

# In an editable install, the generated ik_node.srv, .msg and .action lie outside the checkout.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = [
    "Batch",
    "CenterOfMassTask",
    "Chain",
    "DescriptionError",
    "IKError",
    "Kinematics",
    "LookAtTask",
    "LoopTask",
    "ManipulabilityTask",
    "PoseTask",
    "PostureTask",
    "RequestError",
    "Robot",
    "Servo",
    "ServoStep",
    "Solution",
    "Solver",
    "Status",
    "Task",
    "TaskSolution",
    "TaskSolver",
    "TimedPath",
    "Waypoint",
    "WaypointPath",
    "plan_path",
    "rotation_vector",
    "time_path",
]

if TYPE_CHECKING:
    from ik_node.model.chain import Chain
    from ik_node.model.robot import Robot
    from ik_node.motion.servo import Servo, ServoStep
    from ik_node.planning.path_planner import plan_path
    from ik_node.planning.waypoint import Waypoint
    from ik_node.planning.waypoint_path import WaypointPath
    from ik_node.solver import Batch, Solution, Solver, rotation_vector
    from ik_node.tasks import (
        CenterOfMassTask,
        Kinematics,
        LookAtTask,
        LoopTask,
        ManipulabilityTask,
        PoseTask,
        PostureTask,
        Task,
        TaskSolution,
        TaskSolver,
    )
    from ik_node.trajectory.path_timing import TimedPath, time_path
else:
    _MODULES = {
        "Batch": "ik_node.solver",
        "CenterOfMassTask": "ik_node.tasks",
        "Chain": "ik_node.model.chain",
        "Kinematics": "ik_node.tasks",
        "LookAtTask": "ik_node.tasks",
        "LoopTask": "ik_node.tasks",
        "ManipulabilityTask": "ik_node.tasks",
        "PoseTask": "ik_node.tasks",
        "PostureTask": "ik_node.tasks",
        "Robot": "ik_node.model.robot",
        "Servo": "ik_node.motion.servo",
        "ServoStep": "ik_node.motion.servo",
        "Solution": "ik_node.solver",
        "Solver": "ik_node.solver",
        "Task": "ik_node.tasks",
        "TaskSolution": "ik_node.tasks",
        "TaskSolver": "ik_node.tasks",
        "TimedPath": "ik_node.trajectory.path_timing",
        "Waypoint": "ik_node.planning.waypoint",
        "WaypointPath": "ik_node.planning.waypoint_path",
        "plan_path": "ik_node.planning.path_planner",
        "rotation_vector": "ik_node.solver",
        "time_path": "ik_node.trajectory.path_timing",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        # Python would take an AttributeError from a broken numba to mean that we lack the name.
        with explained_imports():
            globals()[name] = getattr(importlib.import_module(_MODULES[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
