"""A new kind of goal needs nothing but its own class."""

from dataclasses import dataclass

import numpy as np
import pytest

from ik_node import Status
from ik_node.cause import Cause
from ik_node.motion.goals.goal import Goal
from ik_node.motion.goals.joint_goal import JointGoal
from ik_node.motion.goals.measurement import Measurement
from ik_node.motion.states import State
from ik_node.refusal import Refusal
from support import divider
from support.cluttered import Cluttered
from support.collision_judge import pose_at
from support.inputs import PAN
from support.rig import UR_READY
from support.robots import UR5


@dataclass(frozen=True)
class TurnBy(Goal):
    """Turn the first joint by an angle, from wherever it is."""

    angle: float

    def plan(self, planner, result):
        if not self.angle:
            raise Refusal(Status.INVALID_REQUEST, "no angle", Cause(joint="shoulder_pan_joint"))
        planner.move_to_any(result, [planner.start + self.angle * PAN])

    def measure(self, snapshot):
        errors = snapshot.errors_to_end(snapshot.arm.chains)
        return Measurement(
            errors=errors,
            to_end=errors,
            joint_names=snapshot.arm.joint_names,
            share_done=snapshot.share_of_distance(),
        )

    def remaining(self, snapshot, settings):
        return JointGoal(snapshot.planned_joints(np.inf))


def test_it_moves_reports_its_progress_and_arrives(rig):
    goal = rig.go(TurnBy(1.0))
    while rig.q[0] < 0.5:
        rig.run(0.01)
    assert goal.share_done == pytest.approx(rig.q[0], abs=0.02)
    rig.settle()
    assert goal.outcome.status is Status.OK
    np.testing.assert_allclose(rig.q, UR_READY + PAN)


def test_it_is_refused_with_its_own_cause_and_by_the_common_rules(rig):
    assert rig.go(TurnBy(0.0)).outcome.cause.joint == "shoulder_pan_joint"
    assert rig.go(TurnBy(1.0), max_joint_travel=0.5).outcome.status is Status.TOO_FAR
    assert rig.sent == 0


def test_it_is_canceled_and_displaced_like_any_other(rig):
    first = rig.go(TurnBy(1.0))
    rig.run(0.3)
    second = rig.go(TurnBy(1.0))
    rig.run(0.3)
    rig.supervisor.cancel(second.ticket)
    rig.settle()
    assert first.outcome.status is Status.PREEMPTED
    assert second.outcome.status is Status.CANCELED
    assert rig.state is State.HALTED


def test_what_remains_of_it_goes_around_a_new_obstacle():
    rig = Cluttered(UR5, {}, divider.HOME, plan_around_obstacles=True, max_replans=1)
    goal = rig.go(TurnBy(1.4))
    rig.run(0.2)
    rig.scene.add_box("box", (0.05,) * 3, pose_at(*rig.chain.fk(divider.HOME + 0.8 * PAN)[:3, 3]))
    rig.settle()
    assert goal.outcome.status is Status.OK
    assert goal.replans == 1
    np.testing.assert_allclose(rig.q, divider.HOME + 1.4 * PAN, atol=1e-6)
