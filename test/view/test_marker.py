"""The marker's message, its answer to RViz, and the real server where that is installed."""

import importlib.util
from dataclasses import replace

import coal
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import InteractiveMarkerControl as Control
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback
from visualization_msgs.msg import Marker
from visualization_msgs.srv import GetInteractiveMarkers

from ik_node import Status
from ik_node.client.monitors import NodeState, StatusReport
from ik_node.msg import MotionState
from ik_node.view import marker
from ik_node.view.handles import Handles, HandleState
from ik_node.view.marker_look import MarkerLook, caption_of, size_for
from support.collision_judge import CollisionJudge, pose_at
from support.commands import needs
from support.demo_hands import LEFT, RIGHT, hands_at
from support.judge import Judge
from support.robots import DEMO, PROJECT
from support.ros import Cell, Client, matrix, stamped

REPORT = StatusReport("base", [np.eye(4)], NodeState.IDLE)


def shifted(T, *xyz):
    T = T.copy()
    T[:3, 3] += xyz
    return T


def feedback(event, T, **fields):
    pose = stamped(T.astype(np.float32).astype(float)).pose
    return Feedback(client_id="/rviz", marker_name="target", event_type=event, pose=pose, **fields)


def gesture(start, *path):
    """What RViz sends for a drag: it repeats the pose before the press and before the release."""
    end = (start, *path)[-1]
    return [
        feedback(Feedback.POSE_UPDATE, start),
        feedback(Feedback.MOUSE_DOWN, start),
        *(feedback(Feedback.POSE_UPDATE, T) for T in (*path, end)),
        feedback(Feedback.MOUSE_UP, end),
    ]


def entry(message, title):
    return next(e.id for e in message.menu_entries if e.title.endswith(title))


def message_of(handles, tip=0):
    look = MarkerLook(handles.state_of(tip), caption_of(handles, tip))
    return marker.marker_message(handles, tip, "base", look)


def ball(message):
    return message.controls[0].markers[0]


def is_in_state(message, state):
    color = ball(message).color
    return tuple(round(255 * value) for value in (color.r, color.g, color.b)) == state.value


def words(message):
    drawn = [each for control in message.controls for each in control.markers]
    return " ".join(each.text for each in drawn if each.type == Marker.TEXT_VIEW_FACING)


def is_hidden(arm, point, towards_camera):
    """Whether the robot, with its joints at zero, is on the line of sight. Pinocchio judges."""
    T = pose_at(*(point + towards_camera))
    T[:3, :3] = Rotation.align_vectors([towards_camera], [[0, 0, 1]])[0].as_matrix()
    judge = CollisionJudge(arm, boxes={"sight": (coal.Cylinder(0.001, 2.0), T)})
    return judge.collides(np.zeros(len(arm.chain().joint_names)))


@pytest.mark.parametrize("arm", [DEMO, LEFT, RIGHT], ids=lambda arm: arm.tip)
def test_from_the_first_view_the_robot_hides_neither_the_ball_nor_the_labels(arm):
    config = yaml.safe_load((PROJECT / "config/ik.rviz").read_text())
    view = config["Visualization Manager"]["Views"]["Current"]
    # RViz turns a control that faces the viewer so that x points away from the camera, and z up.
    facing = Rotation.from_euler("ZY", [view["Yaw"] + np.pi, view["Pitch"]])
    towards_camera = facing.apply([-1, 0, 0])
    tool = Judge.of(arm).fk(np.zeros(len(arm.chain().joint_names)))[:3, 3]
    assert is_hidden(arm, tool, towards_camera)

    look = MarkerLook(HandleState.REFUSED, "Out of reach: " + "far " * 20, name=arm.tip)
    for control in filter(lambda control: control.markers, look.controls()):
        assert control.orientation_mode == Control.VIEW_FACING and control.always_visible
        for each in control.markers:
            assert not is_hidden(arm, tool + facing.apply(matrix(each.pose)[:3, 3]), towards_camera)


def test_the_markers_of_two_hands_do_not_overlap():
    hands = hands_at({})
    reach = 0.9 * size_for(hands)  # of the arrows that RViz adds
    assert 0.1 < reach < np.linalg.norm(hands[0, :3, 3] - hands[1, :3, 3]) / 2


def test_only_the_blocked_hand_is_red_and_its_caption_gives_the_reason():
    hands = hands_at({})
    report = replace(REPORT, tools=hands)
    handles = Handles(lambda _: None, report)
    for message in gesture(hands[1], shifted(hands[1], 0, 0, -0.2)):
        marker.apply_feedback(message, handles, 1, None, 0.0)
    reason = "the path would bring 'right_palm' into contact with 'block'"
    blocked = replace(report, status=Status.PATH_BLOCKED, message=reason, position_error=0.2)
    handles.observe(blocked, 0.1)
    left, right = (message_of(handles, tip) for tip in (0, 1))
    assert is_in_state(left, HandleState.REACHED) and words(left) == ""
    assert is_in_state(right, HandleState.REFUSED) and words(right) == f"Path blocked: {reason}"


def test_a_halt_gives_its_reason():
    halted = replace(REPORT, state=NodeState.HALTED, status=Status.NOT_FOLLOWING, message="it lags")
    assert words(message_of(Handles(print, halted))) == "Halted (right-click to resume): it lags"


def test_a_pause_is_shown():
    paused = replace(REPORT, state=NodeState.PAUSED, paused=True)
    assert words(message_of(Handles(print, paused))) == "Paused (right-click to resume)"


def test_there_is_an_arrow_and_a_ring_for_each_axis():
    message = message_of(Handles(print, REPORT))
    for mode in (Control.MOVE_AXIS, Control.ROTATE_AXIS):
        turns = [c.orientation for c in message.controls if c.interaction_mode == mode]
        axes = Rotation.from_quat([(o.x, o.y, o.z, o.w) for o in turns]).apply([1, 0, 0])
        assert axes == pytest.approx(np.eye(3))
    assert (message.header.frame_id, message.header.stamp.sec) == ("base", 0)


def test_only_a_drag_commands_and_the_menu_chooses_when():
    sent = []
    handles = Handles(lambda T: sent.append(round(T[0][0, 3], 3)), REPORT)

    def play(*messages):
        sent.clear()
        for message in messages:
            marker.apply_feedback(message, handles, 0, None, 0.0)
        return sent

    a, b, c = (shifted(np.eye(4), x, 0, 0) for x in (0.1, 0.2, 0.3))
    assert play(*gesture(a)) == []  # a click, on a marker that RViz still shows elsewhere
    assert play(*gesture(a, b, c)) == [0.2, 0.3]
    choice = entry(message_of(handles), "Move on release")
    assert play(feedback(Feedback.MENU_SELECT, c, menu_entry_id=choice), *gesture(c, b, a)) == [0.1]
    titles = [e.title for e in message_of(handles).menu_entries]
    assert titles[-2:] == ["[ ] Follow while dragging", "[x] Move on release"]


def test_a_tool_at_rest_with_another_orientation_is_not_green():
    handles = Handles(lambda _: None, REPORT)
    turned = np.eye(4)
    turned[:3, :3] = Rotation.from_euler("z", 88, degrees=True).as_matrix()
    for message in gesture(np.eye(4), turned):
        marker.apply_feedback(message, handles, 0, None, 0.0)
    # With `position_priority`, the node's status is OK.
    handles.observe(replace(REPORT, received_at=2.0), 2.0)
    message = message_of(handles)
    assert ball(message).color.r > ball(message).color.g
    assert words(message) == "Orientation not reached"


@pytest.mark.skipif(
    importlib.util.find_spec("interactive_markers") is not None,
    reason="interactive_markers is installed",
)
def test_without_interactive_markers_it_says_so_in_one_line():
    with Client() as client:
        process = client.start("ik_node.view.marker", {})
        assert process.wait() == 1
        (line,) = process.log.splitlines()
        assert "interactive_markers" in line


@needs("interactive_markers")
def test_the_real_server_moves_the_arm():
    with Cell(DEMO) as cell:
        process = cell.start("ik_node.view.marker", {})
        judge = Judge.of(DEMO)
        start = cell.pose

        def shown():
            request = GetInteractiveMarkers.Request()
            cell.spin(0.05)
            return cell.call(
                GetInteractiveMarkers, "ik_marker/get_interactive_markers", request
            ).markers

        def wait_until_shown(T, state):
            def is_shown(message):
                is_there = np.allclose(matrix(message.pose), T(), atol=2e-3)
                return is_there and is_in_state(message, state)

            return cell.wait(lambda: next(filter(is_shown, shown()), None))

        def play(*messages):
            for message in messages:
                cell.publish("ik_marker/feedback", message, 100)
                cell.spin(0.02)

        def choose(title):
            play(feedback(Feedback.MENU_SELECT, start, menu_entry_id=entry(shown()[0], title)))

        wait_until_shown(lambda: start, HandleState.REACHED)
        cell.spin(1.1)  # the server ignores feedback for a marker's first second
        commands = cell.commands()
        play(*gesture(start))
        cell.spin(0.3)
        assert not commands

        target = shifted(start, 0.05, 0.1, -0.1)
        play(*gesture(start, *np.linspace(start, target, 20)))
        wait_until_shown(lambda: target, HandleState.REACHED)
        cell.wait_for(MotionState.IDLE)
        assert max(judge.errors(cell.q, target)) < 1e-3

        assert cell.solve(start, execute=True).success
        wait_until_shown(lambda: start, HandleState.REACHED)

        far = shifted(start, 0.6, 0, 0)
        play(*gesture(start, *np.linspace(start, far, 20)))
        cell.wait_for(MotionState.IDLE)
        wait_until_shown(lambda: far, HandleState.REFUSED)
        cell.wait(lambda: words(shown()[0]).endswith(f": {cell.statuses[-1].message}"))
        choose("Back to the tool")
        wait_until_shown(lambda: cell.pose, HandleState.REACHED)

        choose("Stop")
        wait_until_shown(lambda: cell.pose, HandleState.HALTED)
        commands.clear()
        play(*gesture(cell.pose, start))
        choose("Resume")
        wait_until_shown(lambda: cell.pose, HandleState.REACHED)
        assert not commands

        process.signal()
        assert (process.wait(), process.log) == (0, "")


@needs("interactive_markers")
def test_each_of_two_hands_has_a_named_marker_and_one_holds_still_for_the_other():
    with Cell(LEFT, both={"tip_links": [LEFT.tip, RIGHT.tip]}) as cell:
        process = cell.start("ik_node.view.marker", {})
        expected = hands_at({})

        def shown():
            cell.spin(0.05)
            request = GetInteractiveMarkers.Request()
            answer = cell.call(GetInteractiveMarkers, "ik_marker/get_interactive_markers", request)
            return {words(message): matrix(message.pose) for message in answer.markers}

        cell.wait(lambda: set(shown()) == {LEFT.tip, RIGHT.tip})
        assert shown()[RIGHT.tip] == pytest.approx(expected[1], abs=1e-4)
        cell.spin(1.1)  # the server ignores feedback for a marker's first second
        path = np.linspace(expected[1], shifted(expected[1], 0.1, 0, 0.05), 20)
        for message in gesture(*path):
            message.marker_name = "target_1"
            cell.publish("ik_marker/feedback", message, 100)
            cell.spin(0.02)
        expected[1] = path[-1]
        cell.wait(lambda: np.allclose(hands_at(cell.positions), expected, atol=1e-3))
        assert shown()[LEFT.tip] == pytest.approx(expected[0], abs=1e-4)
        assert process.log == ""
