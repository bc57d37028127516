"""The live inputs and their examples, through one real node with a deadman."""

import math
import time

import numpy as np
import pytest
from sensor_msgs.msg import JointState, Joy
from std_msgs.msg import Bool

from ik_node.motion.streams.streams import (
    JOINT_POSITIONS,
    JOINT_VELOCITIES,
    PATH,
    TRAJECTORY,
    TWIST,
)
from ik_node.msg import MotionState, Status
from support.commands import Command
from support.following import shifted
from support.judge import Judge
from support.robots import DEMO, PROJECT
from support.ros import Cell
from support.teleoperating import connect, jog, path, trajectory, twist

JUDGE = Judge.of(DEMO)
NAMES = DEMO.chain().joint_names
FIRST = NAMES[0]
CREEP = twist((0, 0.002, 0))


class Operator(Cell):
    """Repeats the messages in `held`, by topic, at 50 Hz while it waits for anything."""

    def __init__(self):
        patient = {"deadman_timeout": 0.5, "velocity_timeout": 0.25}  # with a loaded machine
        quick = {"max_acceleration": 20.0, "max_jerk": 400.0}
        super().__init__(DEMO, {"deadman_topic": "deadman"} | patient | quick)
        connect(self, deadman=Bool)
        self.held = {}
        self.node.create_timer(0.02, lambda: [self.publish(*each) for each in self.held.items()])

    @property
    def tool(self):
        return JUDGE.fk(self.q)

    def hold(self, topic, message, metres=0.01):
        """Until the tool has gone that far. Returns its way there."""
        start = self.tool[:3, 3]
        self.held[topic] = message
        self.wait(lambda: np.linalg.norm(self.tool[:3, 3] - start) > metres)
        return self.tool[:3, 3] - start

    def let_go(self, *topics):
        for topic in topics:
            del self.held[topic]
        return self.wait_for(MotionState.IDLE)

    def refusal(self, topic, make_message, cause):
        """The status that names the cause. A best-effort message may be lost, so it is repeated."""
        since = len(self.statuses)
        for _ in range(100):
            self.publish(topic, make_message())
            self.spin(0.06)
            if named := [status for status in self.statuses[since:] if cause in status.message]:
                return named[0]
        pytest.fail(f"no {cause!r} in { ({status.message for status in self.statuses[since:]}) }")

    def example(self, name):
        return Command(f"python examples/{name}.py --ros-args -r __ns:={self.namespace}", PROJECT)


@pytest.fixture(scope="module")
def shared_cell():
    with Operator() as cell:
        yield cell
        assert "Traceback" not in cell.ik.log


@pytest.fixture
def cell(shared_cell):
    shared_cell.held = {"deadman": Bool(data=True)}
    assert shared_cell.trigger("resume").success
    shared_cell.wait_for(MotionState.IDLE)
    shared_cell.spin(0.05)
    return shared_cell


def direction(vector):
    return vector / np.linalg.norm(vector)


def test_a_twist_is_along_the_axes_of_its_frame(cell):
    for frame in ("", DEMO.tip, "forearm"):
        R = Judge(DEMO.path, DEMO.base, frame or DEMO.base, NAMES).fk(cell.q)[:3, :3]
        way = cell.hold(TWIST, twist((0.03, 0, -0.04), frame=frame), metres=0.005)
        assert direction(way) == pytest.approx(R @ (0.6, 0, -0.8), abs=0.03)
        cell.let_go(TWIST)


def test_a_second_input_is_busy_until_it_has_fallen_silent(cell):
    start = cell.q
    cell.hold(JOINT_VELOCITIES, jog(**{FIRST: 0.1}), metres=0.002)
    leader = cell.held[JOINT_POSITIONS] = cell.joints(start)
    busy = cell.refusal(JOINT_POSITIONS, lambda: leader, f"while {JOINT_VELOCITIES} commands")
    assert busy.status == Status.BUSY
    cell.let_go(JOINT_VELOCITIES)
    cell.refusal(JOINT_POSITIONS, lambda: leader, "stop publishing it for 0.3 s")
    assert cell.q[0] > start[0] and cell.q[1:] == pytest.approx(start[1:], abs=1e-6)
    cell.trigger("resume")
    cell.wait(lambda: np.allclose(cell.q, start, atol=1e-5))


def test_chunks_end_at_their_last_points(cell):
    q = cell.q
    end = shifted(cell.tool, z=0.01)
    T_tool_end = np.linalg.inv(cell.tool) @ end
    cell.publish(PATH, path([np.eye(4), T_tool_end], time.time() + np.array([0.1, 0.4]), DEMO.tip))
    cell.wait(lambda: np.allclose(cell.tool, end, atol=1e-4))
    cell.wait_for(MotionState.IDLE)
    cell.publish(TRAJECTORY, trajectory(NAMES[::-1], [cell.q[::-1], q[::-1]], [0.0, 0.4]))
    cell.wait(lambda: np.allclose(cell.q, q, atol=1e-5))


def bad_inputs(q, T):
    """A topic, a maker of its message, the status, and the cause. No cause follows itself."""

    def soon(*offsets):
        return time.time() + np.array(offsets)

    def old(message):
        message.header.stamp.sec = 1
        return message

    invalid = Status.INVALID_REQUEST
    stale = Status.STALE_TARGET
    many = np.arange(1001) / 100
    long = trajectory(NAMES, [q] * len(many), many)
    return [
        (TWIST, lambda: twist((math.nan, 0, 0)), invalid, "finite"),
        (TWIST, lambda: twist(angular=(1e300, 0, 0)), invalid, "must be under"),
        (TWIST, lambda: twist((1, 0, 0), frame="nowhere"), Status.UNKNOWN_FRAME, "'nowhere'"),
        (TWIST, lambda: old(twist((1, 0, 0))), stale, "s old"),
        (JOINT_VELOCITIES, lambda: jog(**{FIRST: math.inf}), invalid, f"velocities of '{FIRST}'"),
        (JOINT_VELOCITIES, lambda: jog(knee=1), invalid, "joint 'knee'"),
        (JOINT_VELOCITIES, JointState, invalid, "names no joint"),
        (JOINT_POSITIONS, lambda: JointState(name=NAMES, position=[0.0]), invalid, "1 positions"),
        (JOINT_POSITIONS, lambda: JointState(name=[FIRST] * 2, position=q[:2]), invalid, "twice"),
        (PATH, lambda: path([], []), invalid, "not 0"),
        (PATH, lambda: path([T, shifted(T, math.nan)], soon(0, 1)), invalid, "(nan"),
        (PATH, lambda: path([T, T], soon(0.5, 0.5)), invalid, "point 1 does not"),
        (PATH, lambda: path([T, T], soon(5, 6)), stale, "s ahead"),
        (PATH, lambda: path([T], soon(0.9), "nothing"), Status.UNKNOWN_FRAME, "'nothing'"),
        (TRAJECTORY, lambda: trajectory(NAMES, [], []), invalid, "not 0"),
        (TRAJECTORY, lambda: trajectory(NAMES, [q, q[1:]], [0, 1]), invalid, "a value for each"),
        (TRAJECTORY, lambda: trajectory(NAMES, [q] * 3, [0, 2, 1]), invalid, "point 2 does not"),
        (TRAJECTORY, lambda: trajectory([FIRST], [[math.nan]], [1]), invalid, "positions of"),
        (TRAJECTORY, lambda: trajectory(["hip"], [[0]], [1]), invalid, "joint 'hip'"),
        (TRAJECTORY, lambda: long, invalid, "not 1,001"),
    ]


def test_bad_input_is_refused_with_its_cause_while_a_stream_goes_on(cell):
    start = cell.tool
    cell.hold(TWIST, CREEP, metres=1e-4)
    since = len(cell.statuses)
    for topic, make_message, status, cause in bad_inputs(cell.q.tolist(), start):
        assert cell.refusal(topic, make_message, cause).status == status, cause
    assert {status.state for status in cell.statuses[since:]} == {MotionState.FOLLOWING}
    assert direction(cell.tool[:3, 3] - start[:3, 3]) == pytest.approx([0, 1, 0], abs=0.03)
    cell.held[TWIST] = twist((math.nan, 0, 0))  # which does not keep the last good one alive
    cell.wait_for(MotionState.IDLE)


def test_the_deadmans_release_or_silence_stops_a_stream_and_is_no_halt(cell):
    for release in (lambda: cell.held.update(deadman=Bool()), lambda: cell.held.pop("deadman")):
        cell.held["deadman"] = Bool(data=True)
        cell.hold(TWIST, twist((0, -0.02, 0)), metres=0.002)
        release()
        cell.wait_for(MotionState.IDLE)
        rest = cell.q
        assert cell.refusal(TWIST, lambda: CREEP, "unless deadman").status == Status.STOPPED
        assert cell.q == pytest.approx(rest, abs=1e-6)


def test_the_gamepad_example_moves_the_tool_while_its_button_is_held(cell):
    cell.held = {}
    axes = [0.0, 0.0, 0.0, 0.0, 0.5]
    with cell.example("gamepad") as example:
        cell.publish("joy", Joy(axes=axes, buttons=[0] * 5))
        way = cell.hold("joy", Joy(axes=axes, buttons=[0, 0, 0, 0, 1]), metres=0.005)
        assert direction(way) == pytest.approx([0, 0, 1], abs=0.03)
        cell.held["joy"] = Joy(axes=axes, buttons=[0] * 5)
        cell.wait_for(MotionState.IDLE, Status.STOPPED)
        assert example.interrupt() == 0, example.output


def run_example(cell, name):
    """The postures on its way, which ends where it began."""
    start = cell.q
    since = len(cell.states)
    with cell.example(name) as example:
        cell.wait(lambda: example.process.poll() is not None)
        assert example.wait() == 0, example.output
    cell.wait_for(MotionState.IDLE)
    assert cell.q == pytest.approx(start, abs=1e-3)
    return np.array([state.position for state in cell.states[since:]])


def test_the_leader_example_swings_one_joint(cell):
    swings = np.ptp(run_example(cell, "leader_arm"), axis=0)
    assert swings[0] == pytest.approx(0.2, abs=0.05)  # the arm runs on while a message is late
    assert swings[1:] == pytest.approx(0, abs=1e-3)


def test_the_policy_example_goes_round_a_circle(cell):
    points = [JUDGE.fk(q)[:3, 3] for q in run_example(cell, "policy_chunks")]
    assert np.ptp(points, axis=0) == pytest.approx([0.06, 0.06, 0], abs=0.015)
