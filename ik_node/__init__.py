"""Fast inverse kinematics. The names in `__all__` are the library; importing them loads no ROS."""

import pkgutil

from ik_node.errors import DescriptionError, IKError, RequestError
from ik_node.model.chain import Chain
from ik_node.model.robot import Robot
from ik_node.solver import Batch, Solution, Solver, rotation_vector
from ik_node.status import Status

# In an editable install, the generated ik_node.srv, .msg and .action lie outside the checkout.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = [
    "Batch",
    "Chain",
    "DescriptionError",
    "IKError",
    "RequestError",
    "Robot",
    "Solution",
    "Solver",
    "Status",
    "rotation_vector",
]
