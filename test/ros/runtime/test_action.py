"""Our action server speaks the protocol as rclpy's own does. Each test runs on both."""

import numpy as np
import pytest
from action_msgs.msg import GoalInfo, GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from builtin_interfaces.msg import Time
from rclpy.action import ActionClient, get_action_server_names_and_types_by_node
from rclpy.qos import qos_profile_action_status_default
from unique_identifier_msgs.msg import UUID

from ik_node.action import MoveTo
from support.robots import PROJECT
from support.ros import Client

FOREVER = 100.0


class Action:
    def __init__(self, client, name):
        self.client = client
        self.name = name
        self.action = ActionClient(client.node, MoveTo, name)
        client.wait(self.action.server_is_ready)

    def send(self, seconds, mode="", **options):
        goal = MoveTo.Goal(timeout=seconds, mode=mode)
        return self.client.result(self.action.send_goal_async(goal, **options))

    def result(self, goal):
        return self.client.result(goal.get_result_async())

    def cancel(self, **goal_info):
        request = CancelGoal.Request(goal_info=GoalInfo(**goal_info))
        answer = self.client.call(CancelGoal, f"{self.name}/_action/cancel_goal", request)
        return answer.return_code, ids(answer.goals_canceling)


def ids(goals):
    return sorted(bytes(goal.goal_id.uuid) for goal in goals)


def uuid(value):
    return UUID(uuid=np.full(16, value, np.uint8))


@pytest.fixture(scope="module")
def client():
    with Client() as client:
        client.start("support.two_actions", {}, cwd=PROJECT / "test")
        yield client


@pytest.fixture(scope="module", params=["ours", "rclpys"])
def action(client, request):
    action = Action(client, request.param)
    yield action
    action.action.destroy()


@pytest.mark.parametrize(
    ("mode", "status"), [("", GoalStatus.STATUS_SUCCEEDED), ("fail", GoalStatus.STATUS_ABORTED)]
)
def test_a_result_has_its_status_and_can_be_fetched_again(action, mode, status):
    goal = action.send(0.0, mode)
    for _ in range(2):
        ended = action.result(goal)
        assert (ended.status, ended.result.message) == (status, mode)


def test_a_goal_gives_feedback_and_its_status_until_it_is_canceled(action):
    topic = f"{action.name}/_action/status"
    arrays = action.client.listen(GoalStatusArray, topic, qos_profile_action_status_default)
    feedback = []
    goal = action.send(FOREVER, feedback_callback=feedback.append)

    def status():
        statuses = arrays[-1].status_list if arrays else []
        return next((s.status for s in statuses if s.goal_info.goal_id == goal.goal_id), None)

    action.client.wait(lambda: feedback and status() == GoalStatus.STATUS_EXECUTING)
    assert action.cancel(goal_id=goal.goal_id) == (CancelGoal.Response.ERROR_NONE, ids([goal]))
    assert action.result(goal).status == GoalStatus.STATUS_CANCELED
    action.client.wait(lambda: status() == GoalStatus.STATUS_CANCELED)
    assert action.cancel(goal_id=goal.goal_id) == (CancelGoal.Response.ERROR_GOAL_TERMINATED, [])


def test_a_cancel_selects_goals_by_their_time_or_all(action):
    first, second, third = (action.send(FOREVER) for _ in range(3))
    _, canceling = action.cancel(stamp=second.stamp)
    assert bytes(first.goal_id.uuid) in canceling and bytes(third.goal_id.uuid) not in canceling
    assert action.result(first).status == GoalStatus.STATUS_CANCELED
    assert bytes(third.goal_id.uuid) in action.cancel()[1]
    for goal in (second, third):
        assert action.result(goal).status == GoalStatus.STATUS_CANCELED


def test_an_unknown_goal_has_no_result_and_cannot_be_canceled(action):
    assert action.cancel(goal_id=uuid(7)) == (CancelGoal.Response.ERROR_UNKNOWN_GOAL_ID, [])
    kind = MoveTo.Impl.GetResultService
    request = kind.Request(goal_id=uuid(7))
    answer = action.client.call(kind, f"{action.name}/_action/get_result", request)
    assert answer.status == GoalStatus.STATUS_UNKNOWN


def test_two_calls_may_wait_for_one_result(action):
    goal = action.send(0.2)
    futures = [goal.get_result_async() for _ in range(4)]
    for future in futures:
        assert action.client.result(future).status == GoalStatus.STATUS_SUCCEEDED


def test_a_cancel_with_a_time_before_all_goals_cancels_nothing(action):
    goal = action.send(FOREVER)
    assert action.cancel(stamp=Time(sec=-1))[1] == []
    assert action.cancel(goal_id=goal.goal_id)[1] == ids([goal])


def test_a_goal_with_a_used_id_is_rejected(action):
    assert action.send(0.0, goal_uuid=uuid(9)).accepted
    kind = MoveTo.Impl.SendGoalService
    request = kind.Request(goal_id=uuid(9))
    assert not action.client.call(kind, f"{action.name}/_action/send_goal", request).accepted


def test_the_graph_shows_it_as_an_action(action):
    node = action.client.node
    owner = "two_actions" if action.name == "ours" else "rclpys"
    action.client.wait(lambda: owner in node.get_node_names())
    found = get_action_server_names_and_types_by_node(node, owner, action.client.namespace)
    assert found == [(f"{action.client.namespace}/{action.name}", ["ik_node/action/MoveTo"])]
