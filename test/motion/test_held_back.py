"""Streams that are held back: by a table, or by the limits of a short arm."""

import pytest

from ik_node import Solver, Status
from ik_node.motion.streams.streams import JOINT_POSITIONS, POSE, TWIST
from support.cluttered import Cluttered
from support.collision_judge import pose_at
from support.following import SO101, shifted, wild_hand
from support.inputs import tool_path
from support.rig import UR_READY
from support.robots import UR5
from support.slow import slow_after


@pytest.mark.parametrize("topic", [POSE, TWIST, JOINT_POSITIONS])
def test_a_hand_that_is_dragged_into_the_table_glides_along_it(topic):
    top = UR5.chain().fk(UR_READY)[2, 3] - 0.03
    table = {"table": ((0.5, 1.2, 0.02), pose_at(0.65, 0.2, top - 0.01))}
    rig = Cluttered(UR5, table, on_contact="slide")
    home = rig.pose
    start = rig.now

    def value_at(t):
        pose = shifted(home, 0, 0.1 * t, -min(0.05 * t, 0.06))
        if topic == JOINT_POSITIONS:
            return Solver(rig.chain).solve(pose, rig.q).q
        return [0, 0.1, -0.05, 0, 0, 0] if topic == TWIST else pose[None]

    rig.stream(value_at, 2.5, topic=topic)
    assert rig.supervisor.report.status is Status.PATH_BLOCKED
    assert "slides" in rig.supervisor.report.message
    points = tool_path(rig, start, UR5)[1][:, :3, 3]
    assert points[-1, 1] - points[-101, 1] > 0.09
    assert points[-1, 2] < top + 0.01
    rig.commands = rig.commands[::10]
    assert rig.collisions() == 0
    assert rig.violations == []


@pytest.mark.skipif(SO101 is None, reason="needs IK_NODE_ROBOTS")
@pytest.mark.parametrize("seed", slow_after(1, [0, 1]))
def test_a_short_arm_comes_back_from_wild_strokes(seed):
    rig, errors = wild_hand(seed, strokes=2)
    assert errors.max() < 1e-3
    assert rig.violations == []
