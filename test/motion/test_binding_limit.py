"""The limit that a goal's outcome names is the one whose raising saves the most time."""

import pytest

from ik_node import Waypoint
from ik_node.binding_limit import BindingLimit
from support.following import shifted
from support.rig import UR, UR_READY, Rig

SETTINGS = {"velocity_scale": 0.3, "max_acceleration": 3.0, "max_jerk": 30.0, "max_tool_speed": 5.0}
PARAMETERS = dict(zip(["velocity", "acceleration", "jerk", "tool_speed"], SETTINGS, strict=True))
ELBOW = {"elbow_joint": UR_READY[2] - 0.6, "wrist_3_joint": 0.1}
LOW = {"velocity": 0.05, "acceleration": 0.5, "jerk": 1.0, "tool_speed": 0.05}


def start(kind, **settings):
    rig = Rig(UR, UR_READY, **settings)
    return rig, rig.go(ELBOW) if kind == "goal" else rig.follow_path([Waypoint(ELBOW, "joint")])


@pytest.mark.parametrize("kind", ["goal", "path"])
@pytest.mark.parametrize("limit", LOW)
def test_the_named_limit_saves_the_most_time(kind, limit):
    settings = SETTINGS | {PARAMETERS[limit]: LOW[limit]}
    durations = {
        name: start(kind, **settings | {key: 1.2 * settings[key]})[1].result.trajectory.duration
        for name, key in PARAMETERS.items()
    }
    assert min(durations, key=durations.get) == limit
    joint = None if limit == "tool_speed" else "elbow_joint"
    assert start(kind, **settings)[1].report.binding_limit == BindingLimit(limit, joint)


def test_the_outcome_names_it_in_words_and_as_a_value(rig):
    goal = rig.follow_path([Waypoint(shifted(rig.pose, 0.02), speed=0.02, dwell=2.0)])
    rig.settle()
    assert goal.outcome.message == "arrived; limited by the waypoints' speed"
    assert goal.outcome.binding_limit == BindingLimit("waypoint_speed")
    goal = rig.go({"wrist_3_joint": 0.01})
    rig.settle()
    assert goal.outcome.message == "arrived; limited by the jerk of joint 'wrist_3_joint'"


def test_a_goal_that_moves_nothing_names_no_limit(rig):
    goal = rig.go(UR_READY)
    rig.settle()
    assert (goal.outcome.message, goal.outcome.binding_limit) == ("arrived", None)
