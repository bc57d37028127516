"""The programs in examples/, beside the real node and the simulated arm."""

import numpy as np
import pytest

from ik_node.cli.parameter_file import read_parameters
from ik_node.msg import MotionState
from support.commands import Command
from support.demo_hands import LEFT, RIGHT, hands_at
from support.robots import PROJECT
from support.ros import Cell


def test_the_box_goes_round_a_circle_and_stays_held():
    node = read_parameters(PROJECT / "config/two_arms.yaml")
    with Cell(LEFT, node=node, both={"tip_links": [LEFT.tip, RIGHT.tip]}) as cell:
        line = f"python examples/carry_a_box.py --ros-args -r __ns:={cell.namespace}"
        with Command(line, PROJECT) as example:
            cell.wait(lambda: example.process.poll() is not None)
            assert example.wait() == 0, example.output
        cell.wait_for(MotionState.IDLE)
    poses = np.array([hands_at(dict(zip(s.name, s.position, strict=True))) for s in cell.states])
    left, right = poses[:, 0, :3, 3], poses[:, 1, :3, 3]
    assert np.abs(left - right - (0, 0.3, 0)).max() < 0.002
    width = np.ptp(left, axis=0)  # a stall of the example lets the box run on a little
    assert width[0] < 0.02 and (width[1:] > 0.18).all() and width.max() < 0.26
    assert poses[-1] == pytest.approx(hands_at({}), abs=1e-3)
