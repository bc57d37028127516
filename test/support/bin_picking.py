"""The bin-picking example under physics, judged by where MuJoCo has the blocks and what touched."""

import json
import math
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np
from rclpy.qos import QoSProfile
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from ik_node.cli.demo.bin import BLOCK
from ik_node.cli.demo.camera import Things
from ik_node.cli.demo.config import DemoConfig
from ik_node.cli.demo.simulation import simulate
from ik_node.client.ros_node import LATCHED, Subscription
from ik_node.ros.convert.messages import matrix_of
from ik_node.view.session import Session
from support.robots import PROJECT

EXAMPLE = PROJECT / "examples/pick_from_bin.py"
PLACES = [(x, y) for y in (0.35, 0.25) for x in (0.25, 0.37, 0.49)]
FINGERS = {"left_finger", "right_finger"}


@dataclass
class Round:
    """One filling of the bin. The lists have an entry for each block."""

    output: str
    seconds: float
    misses: list[float]  # m from the nearest of the example's places
    turns: list[float]  # rad from the orientation that it asks for
    contacts: list[list[str]]  # all that began

    @property
    def placed(self):
        return sum(m < 0.005 and t < 0.05 for m, t in zip(self.misses, self.turns, strict=True))

    @property
    def stray_contacts(self):
        """All but those of a block with the table or with a finger."""
        return [
            pair
            for pair in self.contacts
            if not (pair[0].startswith("block") and pair[1] in {"table", *FINGERS})
        ]

    @property
    def grips(self):
        """The blocks that a finger has touched, in order. One that comes twice was bumped."""
        names = [block for block, other in self.contacts if other in FINGERS]
        return [name for i, name in enumerate(names) if name not in names[max(i - 1, 0) : i]]


@contextmanager
def bin_cell(**parameters):
    """Yields a function that fills the bin for a seed, and runs the example."""
    config = replace(DemoConfig.bin_picking({}), has_physics=True).checked_if_possible()
    config = replace(config, node_parameters=config.node_parameters | parameters).with_camera()
    # `simulate` moves this process to another ROS domain.
    with patch.dict(os.environ), simulate(config) as simulation, Session([config.arm.chain]) as s:
        things = Things(s, config)
        parts = []
        contacts = []
        subscribe = s.connection.node.subscribe
        subscribe(Subscription(MarkerArray, "sim_arm/parts", parts.append, LATCHED))
        subscribe(Subscription(String, "sim_arm/contacts", contacts.append, QoSProfile(depth=100)))
        simulation.wait_for(s)

        def run(seed):
            things.fill_bin(seed)
            start = time.monotonic()
            example = subprocess.run(
                [sys.executable, EXAMPLE], capture_output=True, text=True, timeout=400, check=False
            )
            seconds = time.monotonic() - start
            poses = [matrix_of(marker.pose) for marker in parts[-1].markers]
            pairs = [json.loads(message.data) for message in contacts]
            contacts.clear()
            return Round(
                output=example.stdout + example.stderr,
                seconds=seconds,
                misses=[
                    min(math.dist(T[:3, 3], (*p, BLOCK[2] / 2)) for p in PLACES) for T in poses
                ],
                turns=[math.acos(min((np.trace(T[:3, :3]) - 1) / 2, 1.0)) for T in poses],
                contacts=pairs,
            )

        yield run
