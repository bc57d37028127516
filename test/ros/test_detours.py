"""Carrying a part around a divider through the real node. test/motion has the detail."""

import numpy as np
import pytest

from ik_node import Status, Waypoint
from ik_node.msg import MotionState
from support import divider
from support.markers import cube
from support.ros import stamped, times_and_states


@pytest.fixture(scope="module")
def cell():
    with divider.DividerCell() as cell:
        yield cell


def test_transfers_arrive_without_a_stop_or_a_collision(cell):
    rng = np.random.default_rng(0)
    for side in (1, -1):
        transfer = cell.transfer(divider.spot(rng, side))
        assert transfer.result.success, transfer.result.message
        assert not transfer.collides and transfer.slowest > 0.02


def test_an_obstacle_dropped_across_a_detour_is_gone_round(cell):
    across = divider.spot(np.random.default_rng(1), 1)
    planned = cell.follow_path([Waypoint(across, "free")], plan_only=True)
    times, states = times_and_states(planned.trajectory)
    in_the_way = cell.chain.fk(states[times.searchsorted(0.55 * times[-1]), 0])[:3, 3]
    assert not cell.set("ik_node", max_replans=1.5).successful
    assert cell.set("ik_node", max_replans=1).successful
    commands = cell.commands()
    assert cell.set("sim_arm", speed=0.1).successful  # so that no load makes the box come too late
    handle = cell.send_goal(target=stamped(across))
    cell.wait_for(MotionState.MOVING)
    assert cell.edit(cube("box", 0, in_the_way, (0.06,) * 3)).success
    cell.scale(1)
    result = cell.result(handle.get_result_async()).result
    assert result.status == Status.OK
    assert result.message.startswith("arrived; it goes around an obstacle; limited by")
    assert len(commands) == 3
    assert np.abs(cell.pose - across).max() < 0.005
