import math

import numpy as np
import pytest

from ik_node import Solver, Status
from ik_node.cause import Cause
from support.planar import planar_chain, planar_pose

TWO_LINKS = planar_chain([1, 0.5])


def solve(chain, target, **options):
    """As a batch, whose budget is in iterations, so that load cannot cut the diagnosis short."""
    batch = Solver(chain).solve_batch([target], **options)
    assert not batch.success[0]
    return batch.status[0], batch.message[0], batch.q[0], batch.position_error[0]


@pytest.mark.parametrize(("x", "y", "gap"), [(0, 2, 0.5), (1.501, 0, 0.001), (0.3, 0, 0.2)])
@pytest.mark.parametrize("option", ["position_only", "position_priority", None])
def test_out_of_reach_and_by_how_far(x, y, gap, option):
    status, message, q, error = solve(
        TWO_LINKS, planar_pose(x, y), **{option: True} if option else {}
    )
    assert status == Status.OUT_OF_REACH
    assert f" {gap:g} m" in message and "millimetres" not in message
    assert error == pytest.approx(gap, rel=1e-3)
    assert math.dist(TWO_LINKS.fk(q)[:2, 3], (x, y)) == pytest.approx(gap, rel=1e-3)


def test_millimetres_are_pointed_out():
    solution = Solver(TWO_LINKS).solve(planar_pose(800, 600))
    assert solution.status is Status.OUT_OF_REACH and "millimetres" in solution.message


def test_the_orientation_alone_is_at_fault():
    status, message, *_ = solve(TWO_LINKS, planar_pose(1, 0.5, 3))
    assert status == Status.ORIENTATION_UNREACHABLE and "position_only" in message


def test_the_joint_past_its_limit_is_named():
    chain = planar_chain([1, 0.5], [(-3, 3), (-1, 1)])
    status, message, q, _ = solve(chain, planar_pose(1, 0.5, math.pi / 2))
    assert status == Status.JOINT_LIMITS
    assert "'j1' would be at 1.5708 rad, outside [-1, 1]" in message
    assert q[1] == 1


def test_the_cause_has_the_joint_and_the_options_that_may_help():
    chain = planar_chain([1, 0.5], [(-3, 3), (-1, 1)])
    straight = planar_pose(1.5, 0)
    bent_too_far = planar_pose(1, 0.5, math.pi / 2)
    turned = planar_pose(1.5, 0, 3)
    batch = Solver(chain).solve_batch([straight, bent_too_far, turned])
    options = ("position_only", "position_priority", "tolerance")
    assert batch.cause.tolist() == [Cause(), Cause(joint="j1"), Cause(options=options)]
    assert batch.message[2].endswith("; try position_only, position_priority or tolerance")


def test_a_limit_may_bar_the_position_of_a_pose_that_is_impossible_anyway():
    chain = planar_chain([1], [(-1, 1)])
    status, message, *_ = solve(chain, planar_pose(0, 1, 0))
    assert status == Status.JOINT_LIMITS and "position" in message and "'j0'" in message


def test_without_time_nothing_is_claimed():
    solution = Solver(TWO_LINKS).solve(planar_pose(1, 0.5, 3), timeout=1e-9)
    assert solution.status is Status.NOT_FOUND and not solution.success
    assert np.isfinite(solution.q).all()


def test_a_failure_ends_early_unless_it_is_a_near_miss():
    solver = Solver(TWO_LINKS)
    hopeless, near = solver.solve_batch([planar_pose(1, 0.5, a) for a in (3, 1.574)]).iterations
    assert 3 * hopeless < near


def test_a_single_solve_gives_the_reason_too():
    solution = Solver(TWO_LINKS).solve(planar_pose(1, 0.5, 3), timeout=0.5)
    assert solution.status is Status.ORIENTATION_UNREACHABLE
