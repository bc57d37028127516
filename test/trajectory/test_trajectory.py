import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BPoly

from ik_node.model.group import JointGroup
from ik_node.refusal import Refusal
from ik_node.trajectory import timing
from ik_node.trajectory.envelope import Envelope
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory, at_rest, extremes
from ik_node.trajectory.validator import TrajectoryValidator
from support.motion_judge import interpolated, jerks
from support.paths import distance_to_polyline
from support.rig import UR

LIMITS = Limits(*np.array([[-5.0, 5, 1, 3, 30, 1]] * 3).T)
seeds = st.integers(0, 2**32)


def scipy_states(trajectory, times):
    curve = BPoly.from_derivatives(trajectory.times, trajectory.states[:, :, 0])
    return np.array([curve(times, order) for order in range(3)]).T


@given(seeds)
def test_sampling_and_bounds_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    trajectory = Trajectory(np.array([0, rng.uniform(0.1, 2)]), rng.normal(size=(2, 3, 1)))
    times = np.linspace(0, trajectory.duration, 400)
    expected = scipy_states(trajectory, times)
    np.testing.assert_allclose(trajectory.sample(times)[..., 0], expected, atol=1e-8)
    judged = interpolated(trajectory.times, trajectory.states, 400)
    np.testing.assert_allclose(judged[..., 0], expected, atol=1e-8)
    low, high = extremes(trajectory.states[:1], trajectory.states[1:], trajectory.times[1:])
    spread = np.ptp(expected, axis=0)
    for slack in (expected.min(0) - low[0, :, 0], high[0, :, 0] - expected.max(0)):
        assert (slack > -1e-8).all()
        assert (slack < 0.05 * spread).all()


@given(seeds)
def test_a_polyline_keeps_to_the_swerve_with_which_a_long_move_begins(seed):
    rng = np.random.default_rng(seed)
    start = np.array([np.zeros(3), rng.uniform(-0.5, 0.5, 3), np.zeros(3)])
    plan = timing.move(start, rng.uniform(-4, 4, 3), LIMITS)
    corners = plan.polyline(0.06, 1e-3)
    positions = interpolated(plan.times, plan.states)[:, 0]
    assert distance_to_polyline(positions, corners).max() < 2e-3
    assert np.abs(np.diff(corners, axis=0)).max() < 0.07
    assert len(corners) < 120


def test_a_move_takes_the_time_that_its_limits_imply():
    plan = timing.move(at_rest(np.zeros(3)), np.array([2.0, 1, 0]), LIMITS)
    assert plan.duration == pytest.approx(2 / 1 + 1 / 3 + 3 / 30)  # d/v + v/a + a/j
    times = np.linspace(0, plan.duration, 5000)
    p, v, a = plan.sample(times).swapaxes(0, 1)
    np.testing.assert_allclose(p[:, 0], 2 * p[:, 1], atol=1e-9)
    assert [v.max(), a.max()] == pytest.approx([1, 3])
    assert np.abs(np.diff(a[:, 0]) / np.diff(times)).max() == pytest.approx(30, rel=1e-4)


@pytest.mark.parametrize(
    ("start", "end", "duration", "cause"),
    [
        ((6.2, 0.9, 0), (6.2, 0, 0), 3.0, "position"),  # only between the points
        ((0, 0, 0), (1, 0, 0), 1.6, "velocity"),
        ((0, 0, 0), (0.01, 0, 0), 0.1, "acceleration"),
        ((0, 0, 0), (0.001, 0, 0), 0.1, "jerk"),  # 60 · distance / duration³
        ((0, 0, 0), (np.nan, 0, 0), 1.0, "rest"),
        ((0, 0, 0), (0.01, 1e-8, 0), 1.0, "rest"),
    ],
)
def test_the_validator_refuses(start, end, duration, cause):
    states = np.zeros((2, 3, 6))
    states[:, :, 0] = start, end
    limits = Limits(*np.array([[-2 * np.pi, 2 * np.pi, 0.94, 3, 30, 1]] * 6).T)
    chain = UR.chain()
    envelope = Envelope.around(states[0], limits)
    validator = TrajectoryValidator(JointGroup.of([chain]), (chain,), chain.joint_names, None, 0.0)
    with pytest.raises(Refusal, match=cause):
        validator.check_limits(Trajectory(np.array([0, duration]), states), envelope)


@pytest.mark.parametrize("backwards", [False, True])
def test_a_cut_just_before_a_point_leaves_the_long_segment_after_it_alone(backwards):
    """The acceleration falls to nothing in 2 ms, and the joint then cruises at 1 mm/s."""
    ramp = [[-1.96e-6, 0.94e-3, 0.06], [0.0, 1e-3, 0.0], [1e-4, 1e-3, 0.0]]
    times = np.array([0, 0.002, 0.102])
    states = np.array(ramp)[..., None]
    cut = (0.0012, 0.102)
    if backwards:
        times = 0.102 - times[::-1]
        states = states[::-1] * np.c_[[1, -1, 1]]
        cut = (0, 0.1008)
    part = Trajectory(times, states).part(*cut)
    assert np.abs(interpolated(part.times, part.states, 50)[:, 1]).max() < 1.005e-3


def crowded_start(rng):
    """A start so near a cruise that the joints' changes of jerk are under a millisecond apart."""
    scale = 10 ** rng.uniform(-3, 0)
    return scale * np.array([np.zeros(3), rng.uniform(-0.5, 0.5, 3), rng.uniform(-2, 2, 3)])


def largest_jerk(trajectory):
    sent = trajectory.on_nanoseconds()
    return np.abs(jerks(sent.times.round(9), sent.states)).max()


@given(seeds)
def test_moves_and_stops_keep_the_jerk_limit_between_their_points(seed):
    rng = np.random.default_rng(seed)
    start = crowded_start(rng)
    goal = rng.normal(0, 10 ** rng.uniform(-6, 0), 3)
    move = timing.move(start, goal, LIMITS.with_headroom())
    assert list(move.goal) == list(goal)
    assert largest_jerk(move) <= 30
    assert largest_jerk(timing.stop(start, LIMITS.with_headroom())) <= 30


@given(seeds)
def test_a_cut_and_a_motion_beside_another_keep_the_jerk_limit(seed):
    rng = np.random.default_rng(seed)
    limits = LIMITS.with_headroom()
    first = timing.move(crowded_start(rng), rng.normal(0, 0.001, 3), limits)
    second = timing.move(crowded_start(rng), rng.normal(0, 0.001, 3), limits, beside=first)
    assert largest_jerk(first.beside(second)) <= 30
    cut = first.next_cut(rng.choice(first.times[1:]) + rng.uniform(-0.001, 0.001))
    assert largest_jerk(first.part(0.0, cut)) <= 30
    assert largest_jerk(first.part(cut)) <= 30


@given(seeds)
def test_a_chase_meets_its_goal_and_then_stops_as_soon_as_ruckig_would(seed):
    rng = np.random.default_rng(seed)
    horizon = 0.14
    q = rng.normal(size=3)
    v = rng.uniform(-0.9, 0.9, 3) * 10 ** rng.uniform(-3, 0)
    start = np.array([q + rng.uniform(-5e-4, 5e-4, 3), v + rng.uniform(-5e-3, 5e-3, 3), 0 * v])
    plan = timing.chase(start, q, v, LIMITS, horizon)

    on_goal = np.array([q + horizon * v, v, 0 * v])
    np.testing.assert_allclose(plan.at(horizon)[:2], on_goal[:2], atol=1e-4)
    stop = timing.stop(on_goal, LIMITS)
    assert plan.duration == pytest.approx(horizon + stop.duration, abs=4e-3)
    np.testing.assert_allclose(plan.goal, stop.goal, atol=2e-3)
    states = interpolated(plan.times, plan.states)
    assert (np.abs(states[:, 1:]).max(axis=(0, 2)) < [1.0001, 3.0001]).all()
    assert largest_jerk(plan) < 30 * 1.03
    assert not plan.states[-1, 1:].any() and np.diff(plan.times).max() < 0.1011
