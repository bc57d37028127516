"""A held part's `max_tilt` holds for goals, paths, detours and streams, in simulated time."""

import numpy as np
import pytest

from ik_node import Solver, Status, Waypoint
from ik_node.motion.streams.streams import JOINT_POSITIONS, JOINT_VELOCITIES, POSE, TWIST
from support import divider
from support.cluttered import Cluttered
from support.collision_judge import pose_at
from support.cups import hold_cup, tilts, turned
from support.judge import Judge
from support.paths import quintics
from support.rig import has_arrived
from support.robots import UR5

MAX_TILT = 0.05
HOME = divider.HOME
DOWN = UR5.chain().fk(HOME)
ACROSS = pose_at(0, -2 * DOWN[1, 3], 0) @ DOWN
# Turning the wrist over leaves the cup upright at both ends, and not between.
WRIST_OVER = HOME + np.array([0, 0, 0, np.pi, np.pi, np.pi])


def holding(boxes=divider.BOXES, **options):
    rig = Cluttered(UR5, boxes, HOME, **options)
    hold_cup(rig.scene, rig.chain, HOME, MAX_TILT)
    return rig


def commanded_tilt(rig):
    """The most in any command, at each millisecond."""
    Q = [quintics(t, states)(np.arange(t[0], t[-1], 0.001)) for _, t, states in rig.commands]
    return tilts(Judge.of(UR5), HOME, np.concatenate(Q)).max()


def test_goals_and_paths_that_would_tilt_the_cup_are_refused_by_its_name():
    rig = holding({})
    tilted = turned(DOWN, (0.1, 0, 0))
    refused = [
        (rig.go(tilted), Status.IN_COLLISION),
        (rig.go(WRIST_OVER, max_joint_travel=4.0), Status.PATH_BLOCKED),
        (rig.go(tilted, straight_line=True), Status.PATH_BLOCKED),
        (rig.follow_path([Waypoint(tilted), Waypoint(DOWN)]), Status.PATH_BLOCKED),
    ]
    for goal, status in refused:
        assert goal.outcome.status is status
        assert goal.outcome.cause.bodies == ("cup", "cup")
        assert "the max_tilt of 'cup'" in goal.outcome.message
    assert rig.sent == 0


def test_a_goal_for_a_position_alone_keeps_the_cup_upright_and_the_arm_on_its_branch():
    rig = holding({})
    target = pose_at(-0.1, 0.1, 0.15) @ DOWN
    assert (
        tilts(Judge.of(UR5), HOME, [Solver(rig.chain).solve(target, HOME, position_only=True).q])
        > 0.1
    )
    rig.go(rig.request(target, position_only=True))
    rig.settle()
    assert np.abs(rig.pose - target)[:3, 3].max() < 1e-4
    assert np.abs(rig.q - HOME).max() < 1
    assert commanded_tilt(rig) < MAX_TILT


@pytest.mark.parametrize("free", [False, True])
def test_a_detour_keeps_the_cup_upright_and_does_not_stop(free):
    rig = holding(plan_around_obstacles=not free, velocity_scale=1.0)
    goal = rig.follow_path([Waypoint(ACROSS, "free")]) if free else rig.go(ACROSS)
    rig.settle()
    assert free or has_arrived(goal, "it goes around an obstacle")
    assert np.abs(rig.pose - ACROSS).max() < 1e-4
    trajectory = goal.result.trajectory
    inner = (trajectory.times > 0.25) & (trajectory.times < trajectory.duration - 0.25)
    assert np.abs(trajectory.states[inner, 1]).max(axis=1).min() > 0.05
    assert commanded_tilt(rig) < MAX_TILT
    assert rig.collisions() == 0
    assert rig.violations == []


@pytest.mark.parametrize("on_contact", ["stop", "slide"])
@pytest.mark.parametrize("topic", [POSE, TWIST, JOINT_POSITIONS, JOINT_VELOCITIES])
def test_a_stream_stops_at_the_tilt_and_comes_back(topic, on_contact):
    rig = holding({}, on_contact=on_contact)
    solver = Solver(rig.chain)

    def value_at(t, rate):
        pose = turned(DOWN, (0, max(rate, 0) * t, 0))
        if topic == JOINT_POSITIONS:
            return solver.solve(pose, HOME).q
        if topic == JOINT_VELOCITIES:
            return rate * np.eye(6)[3]
        return rate * np.eye(6)[4] if topic == TWIST else pose[None]

    rig.stream(lambda t: value_at(t, 0.15), 0.8, topic=topic)
    assert rig.supervisor.report.status is Status.PATH_BLOCKED
    assert "the max_tilt of 'cup'" in rig.supervisor.report.message
    held_back = tilts(Judge.of(UR5), HOME, [rig.q])[0]
    rig.stream(lambda t: value_at(t, -0.08), 0.4, topic=topic)
    assert tilts(Judge.of(UR5), HOME, [rig.q])[0] < held_back - 0.01
    assert tilts(Judge.of(UR5), HOME, rig.history()[1]).max() < MAX_TILT
    assert held_back > 0.5 * MAX_TILT
    assert rig.violations == []
