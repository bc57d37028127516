"""A copy of the node's obstacles, built from the same parameters and topic by the same code."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ik_node.cli.demo_config import DemoConfig
from ik_node.errors import RequestError
from ik_node.model.poses import Array
from ik_node.model.shapes import Shape
from ik_node.ros.client import ScriptClient


def watch_obstacles(config: DemoConfig, client: ScriptClient) -> Callable[[], dict[str, Shape]]:
    """Returns a function that gives the present obstacles by name."""
    parameters, arm = config.node_parameters, config.arm
    if not parameters.get("avoid_collisions"):
        return dict
    from ik_node.collision.scene import Scene, state_of  # only now is coal needed
    from ik_node.ros.obstacle_parameters import add_from_parameters
    from ik_node.ros.obstacles import apply_markers

    def locate(header: Any) -> tuple[str, Array]:
        link = arm.description.tree.find(header.frame_id or arm.chain.base)
        if link is None:
            raise RequestError(f"no link {header.frame_id!r}")
        return link, np.eye(4)

    scene = Scene(arm.robot)
    add_from_parameters(scene, {k: v for k, v in parameters.items() if k.startswith("obstacles.")})
    client.on_obstacles(lambda markers: apply_markers(scene, markers, locate))
    return lambda: {name: body.shape for name, body in state_of(scene).world.obstacles.items()}
