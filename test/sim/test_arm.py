import numpy as np
import pytest
from scipy.interpolate import BPoly

from ik_node.config.controller_kinds import Quantity
from ik_node.model.robot import description_of
from ik_node.sim.arm import Behaviour, SimulatedArm
from ik_node.sim.controller import Point, TrajectoryMessage
from support.robots import DEMO

NAMES = ["base_yaw", "shoulder"]
END = Point(1.0, [1, 2])


def simulated(**behaviour):
    joints = description_of(DEMO.robot()).tree.joints
    return SimulatedArm([joints[name] for name in NAMES], np.zeros(2), Behaviour(**behaviour))


@pytest.mark.parametrize(
    ("names", "points", "delay", "cause"),
    [
        ([], [END], 0, "no joint names"),
        (NAMES, [], 0, "no points"),
        (["base_yaw", "knee"], [END], 0, "knee"),
        (["base_yaw"], [Point(1, [1])], 0, "shoulder"),
        (NAMES, [Point(1, [1, 2], [0])], 0, "length"),
        (NAMES, [END, END], 0, "times"),
        (NAMES, [END], -2, "past"),
        (NAMES, [Point(1, [1, 2], effort=[0, 0])], 0, "effort"),
        (NAMES, [Point(1, [1, 2], [0, 2e-7])], 0, "velocity"),
    ],
)
def test_it_drops_what_the_controller_drops(names, points, delay, cause):
    arm = simulated()
    assert cause in arm.receive_now(TrajectoryMessage(names, points, delay))
    arm.step(0.5)
    assert not arm.q.any()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_it_interpolates_by_what_the_points_hold(order):
    known = np.array([[0, 0, 0], [1, 0.5, -2], [2, 0, 0]])[:, :order]
    points = [
        Point(t, *np.c_[np.zeros(order), row]) for t, row in zip([1, 3], known[1:], strict=True)
    ]
    arm = simulated()
    curve = BPoly.from_derivatives([0, 1, 3], known)
    arm.receive_now(TrajectoryMessage(NAMES[::-1], points))
    for time in np.arange(1, 11) * 0.3:
        arm.step(0.3)
        assert arm.q == pytest.approx([float(curve(time)), 0], abs=1e-9)


def test_a_point_at_time_zero_is_jumped_to():
    arm = simulated()
    arm.receive_now(TrajectoryMessage(NAMES, [Point(0, [1, 2])]))
    arm.step(0.001)
    assert list(arm.q) == [1, 2]


@pytest.mark.parametrize(
    ("behaviour", "expected"),
    [
        ({"speed": 0.2}, 0.1),
        ({"active": False}, 0.0),
        ({"sag": 0.1}, 0.4),
        ({"resolution": 0.3}, 0.6),
        ({"lag": 0.05}, 0.45),  # a first-order lag trails a ramp by its time constant
    ],
)
def test_it_has_the_faults_of_real_arms(behaviour, expected):
    arm = simulated(**behaviour)
    arm.receive_now(TrajectoryMessage(NAMES, [END]))
    for _ in range(250):
        arm.step(0.002)
    assert arm.measure()[0][0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("restart", "expected"), [("measured", 0.0), ("desired", 0.1)])
def test_it_restarts_from_either_state(restart, expected):
    arm = simulated(sag=0.1, restart=restart)
    arm.receive_now(TrajectoryMessage(NAMES, [END]))
    assert arm.controller.reference[0][0] == pytest.approx(expected)


def test_the_position_controller_forgets_what_came_while_it_was_inactive():
    arm = simulated(active=False)
    arm.receive_setpoint(Quantity.POSITION, [1, 2])
    arm.behaviour = Behaviour()
    arm.step(0.01)
    assert list(arm.q) == [0, 0]
    arm.receive_setpoint(Quantity.POSITION, [1, 2])
    arm.step(0.01)
    assert list(arm.q) == [1, 2]


@pytest.mark.parametrize("q", [[], [1], [1, np.nan], [np.inf, 1]])
def test_the_position_controller_holds_on_after_a_bad_message(q):
    arm = simulated()
    arm.receive_setpoint(Quantity.POSITION, [0.1, 0.2])
    arm.receive_setpoint(Quantity.POSITION, q)
    arm.step(0.01)
    assert list(arm.q) == [0.1, 0.2]


def test_a_velocity_is_kept_until_the_next_one():
    arm = simulated()
    arm.receive_setpoint(Quantity.VELOCITY, [0.5, -1.0])
    for _ in range(4):
        arm.step(1.0)
    assert arm.q == pytest.approx([2.0, -4.0])
    arm.receive_setpoint(Quantity.VELOCITY, [0.0, 0.0])
    arm.step(1.0)
    assert arm.q == pytest.approx([2.0, -4.0])


def test_a_setpoint_with_names_may_have_any_order():
    arm = simulated()
    assert "knee" in arm.receive_setpoint(Quantity.POSITION, [1, 2], ["base_yaw", "knee"])
    arm.receive_setpoint(Quantity.POSITION, [1, 2], NAMES[::-1])
    arm.step(0.01)
    assert list(arm.q) == [2, 1]
