"""The handle's rules, in simulated time."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import Status
from ik_node.client.monitors import NodeState, StatusReport
from ik_node.model.poses import pose_distance
from ik_node.view.handles import Handles, HandleState, shortfall_caption
from ik_node.view.sent_goal import SentGoal


def at(x):
    T = np.eye(4)
    T[0, 3] = x
    return T


class Rig:
    """A handle, and the node's reports of an arm that moves along x."""

    def __init__(self):
        self.now = 0.0
        self.sent = []
        self.handles = Handles(lambda T: self.sent.append(T[0][0, 3]), self.report(0, 0))

    def report(self, tool, target, state="IDLE", status=Status.OK):
        return StatusReport(
            "base",
            [at(tool)],
            NodeState[state],
            status,
            position_error=abs(target - tool),
            received_at=self.now,
        )

    def receive(self, *report, seconds=0.05):
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            self.handles.observe(self.report(*report), self.now)

    def drag(self, *path, release=True):
        self.handles.grab(0, self.handles.poses[0])
        for x in path:
            self.handles.drag(0, at(x), self.now)
        if release:
            self.handles.release(0, self.now)

    @property
    def shown(self):
        return self.handles.poses[0][0, 3], self.handles.state


@pytest.fixture
def rig():
    return Rig()


def test_it_follows_the_tool_and_neither_that_nor_a_click_sends_a_target(rig):
    rig.receive(0.1, 0.3, "MOVING")
    assert rig.shown == (0.1, HandleState.MOVING)
    rig.receive(0.3, 0.3)
    rig.drag(np.float32(0.3), np.nan)
    assert (rig.shown, rig.sent) == ((0.3, HandleState.REACHED), [])


def test_a_drag_is_streamed_and_the_handle_waits_for_the_arm(rig):
    rig.drag(0.1, 0.2)
    assert rig.sent == [0.1, 0.2]
    for tool in np.linspace(0, 0.19, 40):
        rig.receive(tool, 0.2, "FOLLOWING")
        assert rig.shown == (0.2, HandleState.MOVING)
    rig.receive(0.2, 0.2, "FOLLOWING")
    assert rig.shown == (0.2, HandleState.REACHED)


def test_move_on_release_sends_only_the_last_pose(rig):
    rig.handles.follows_drag = False
    rig.drag(0.1, 0.2, release=False)
    rig.receive(0, 0, seconds=2)
    assert (rig.shown, rig.sent) == ((0.2, HandleState.MOVING), [])
    rig.handles.release(0, rig.now)
    assert rig.sent == [0.2]


def test_an_abandoned_drag_drops_only_what_has_not_been_sent(rig):
    rig.drag(0.1, release=False)
    rig.handles.abandon(0)
    assert (rig.shown, rig.sent) == ((0.1, HandleState.MOVING), [0.1])
    rig.handles.follows_drag = False
    rig.drag(0.2, release=False)
    rig.handles.abandon(0)
    rig.receive(0.1, 0.1, seconds=2)
    assert (rig.shown, rig.sent) == ((0.1, HandleState.REACHED), [0.1])


def test_a_drag_that_was_sent_back_to_the_tool_moves_nothing(rig):
    rig.handles.follows_drag = False
    rig.drag(0.1, release=False)
    rig.handles.return_to_tools()
    rig.handles.drag(0, at(0.2), rig.now)
    rig.receive(0, 0, seconds=2)
    assert (rig.shown, rig.sent) == ((0, HandleState.REACHED), [])


def test_a_goal_that_ends_away_from_the_handle_is_not_shown_as_reached(rig):
    rig.handles.show_goal([at(0.25)], SentGoal(Status.OK))
    rig.receive(0.2, 0.25, seconds=2)  # within a tolerance of 5 cm
    assert rig.shown == (0.25, HandleState.APPROXIMATE)
    assert shortfall_caption(rig.handles.report) == "Position not reached"


def test_out_of_reach_it_stays_and_is_red_until_sent_back(rig):
    rig.drag(2)
    rig.receive(0.8, 2, "FOLLOWING", Status.OUT_OF_REACH)
    rig.receive(0.8, 2, "IDLE", Status.OUT_OF_REACH, seconds=5)
    assert rig.shown == (2, HandleState.REFUSED)
    rig.handles.return_to_tools()
    assert (rig.shown, rig.sent) == ((0.8, HandleState.REACHED), [2])


def test_it_returns_when_the_arm_is_moved_by_hand(rig):
    rig.drag(0.2)
    rig.receive(0.2, 0.2, seconds=1)
    rig.receive(0.21, 0.2)
    assert rig.shown[0] == 0.21


def test_it_returns_when_another_stream_takes_over_on_the_way(rig):
    rig.drag(0.5)
    for tool in np.linspace(0, 0.05, 20):
        rig.receive(tool, 0.06, "FOLLOWING")
    assert rig.shown[0] == 0.05


def test_a_report_from_before_the_drag_does_not_send_it_back_however_old_it_gets(rig):
    rig.receive(0, 0, seconds=1)
    stale = rig.report(0, 0)
    rig.drag(0.5)
    rig.now += 1.5  # the node stalls
    rig.handles.observe(stale, rig.now)
    rig.receive(0.1, 0.5, "FOLLOWING")
    assert rig.shown == (0.5, HandleState.MOVING)


def test_a_drag_during_a_halt_is_not_saved_up_for_later(rig):
    rig.receive(0, 0, "HALTED", Status.STOPPED)
    rig.drag(0.4)
    rig.receive(0, 0, "HALTED", Status.STOPPED)
    assert rig.shown == (0, HandleState.HALTED)
    rig.receive(0, 0, seconds=1)
    assert (rig.shown, rig.sent) == ((0, HandleState.REACHED), [])


def test_a_refusal_is_not_shown_once_the_handle_has_left_its_target(rig):
    rig.drag(2)
    rig.receive(0.8, 2, "IDLE", Status.PATH_BLOCKED)
    assert rig.handles.report.status is Status.PATH_BLOCKED
    assert rig.handles.report.position_error == pytest.approx(1.2)
    rig.handles.return_to_tools()
    assert (rig.handles.report.status, rig.handles.report.position_error) == (Status.OK, 0)


def test_a_goal_is_reached_when_the_node_says_so_and_is_never_streamed(rig):
    rig.handles.show_goal([at(0.001)], goal := SentGoal())
    rig.receive(0, 0.7, "IDLE", Status.OUT_OF_REACH, seconds=2)  # of an earlier target
    assert rig.shown == (0.001, HandleState.MOVING)
    goal.status = Status.OK
    rig.receive(0.001, 0.001, seconds=2)
    assert (rig.shown, rig.sent) == ((0.001, HandleState.REACHED), [])


def test_a_refused_goal_stays_with_its_reason_though_the_node_reports_none(rig):
    rig.handles.show_goal([at(2)], SentGoal(Status.IN_COLLISION, "blocked", ("hand", "wall")))
    rig.receive(0, 0, seconds=5)
    assert rig.shown == (2, HandleState.REFUSED)
    assert rig.handles.report.message == "blocked"
    assert rig.handles.report.bodies == ("hand", "wall")
    rig.handles.return_to_tools()
    assert rig.handles.report.bodies == ()


def test_it_returns_when_another_goal_takes_over(rig):
    rig.handles.show_goal([at(0.5)], SentGoal(Status.PREEMPTED))
    rig.receive(0.1, 0.51, "MOVING")
    assert rig.shown == (0.1, HandleState.MOVING)


def test_a_drag_waits_for_a_running_goal_since_the_node_would_ignore_it(rig):
    rig.handles.show_goal([at(0.5)], goal := SentGoal())
    rig.drag(0.6, 0.7)
    rig.receive(0.2, 0.5, "MOVING", seconds=2)
    assert (rig.shown, rig.sent) == ((0.7, HandleState.MOVING), [])
    goal.status = Status.OK
    rig.receive(0.5, 0.5, seconds=0.2)
    assert rig.sent == [0.7]


def test_a_goal_is_awaited_from_its_sending_though_the_node_still_reports_idle(rig):
    rig.handles.show_goal([at(0.5)], goal := SentGoal())
    rig.receive(0.0, 0.0, seconds=0.1)
    assert rig.handles.awaits_goal
    goal.status = Status.OK
    assert not rig.handles.awaits_goal


def two_tools(left, right, state="IDLE", status=Status.OK, error=0, now=0):
    return StatusReport(
        "base",
        [at(left), at(right)],
        NodeState[state],
        status,
        position_error=error,
        received_at=now,
    )


def test_dragging_one_of_two_holds_the_other_where_it_was():
    sent = []
    handles = Handles(lambda poses: sent.append([T[0, 3] for T in poses]), two_tools(0, 1))
    handles.grab(1, at(1))
    handles.drag(1, at(1.1), 0)
    handles.observe(two_tools(0.001, 1.05, "FOLLOWING", error=0.05, now=0.1), 0.1)
    handles.drag(1, at(3), 0.1)
    handles.release(1, 0.1)
    assert sent == [[0, 1.1], [0, 3]]
    handles.observe(two_tools(0.001, 1.5, "IDLE", Status.OUT_OF_REACH, error=1.5, now=2), 2)
    assert [handles.state_of(tip) for tip in (0, 1)] == [HandleState.REACHED, HandleState.REFUSED]


def test_one_handles_refused_pose_is_not_sent_with_anothers_drag():
    sent = []
    handles = Handles(lambda poses: sent.append([T[0, 3] for T in poses]), two_tools(0, 1))
    handles.show_goal(handles.with_pose(0, at(5)), SentGoal(Status.OUT_OF_REACH))
    handles.observe(two_tools(0, 1, now=1), 1)
    handles.grab(1, at(1))
    handles.drag(1, at(1.1), 1)
    assert sent == [[0, 1.1]]


def test_a_blocked_handle_alone_is_red_and_gives_way_to_the_next_drag():
    sent = []
    handles = Handles(lambda poses: sent.append([T[0, 3] for T in poses]), two_tools(0, 1))
    handles.grab(0, at(0))
    handles.drag(0, at(0.5), 0)
    handles.release(0, 0)
    blocked = two_tools(0.2, 1.01, "IDLE", Status.PATH_BLOCKED, error=0.3, now=2)
    handles.observe(blocked, 2)
    assert handles.state_of(0) is HandleState.REFUSED
    assert handles.state_of(1) is not HandleState.REFUSED
    handles.grab(1, at(1))
    handles.drag(1, at(1.1), 2)
    # Now the other is blocked. The first must not drift along with its tool.
    handles.observe(two_tools(0.21, 1.05, "FOLLOWING", Status.PATH_BLOCKED, now=2.1), 2.1)
    handles.drag(1, at(1.2), 2.1)
    assert sent == [[0.5, 1], [0.2, 1.1], [0.2, 1.2]]


@pytest.mark.parametrize("angle", [0, 1e-7, 1, np.pi])
def test_pose_distance_is_distance_and_angle(angle):
    T = at(3)
    T[:3, :3] = Rotation.from_rotvec(angle * np.array([2, -1, 2]) / 3).as_matrix()
    assert pose_distance(T, at(1)) == pytest.approx((2, angle), rel=1e-6)
