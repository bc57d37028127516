"""The non-blocking client's reports, from messages that the test publishes."""

from contextlib import closing

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseArray, PoseStamped
from std_msgs.msg import Header

from ik_node.client import core
from ik_node.client.monitors import StatusMonitor
from ik_node.msg import MotionState
from support.ros import Client


def test_a_report_never_mixes_a_status_with_the_tool_pose_of_another_moment():
    """At second `t`, the tool is at x = t, and the position error is t too."""

    def publish(t, with_tool):
        header = Header(stamp=Time(sec=t))
        node.publish("ik_node/status", MotionState(header=header, position_error=float(t)))
        if with_tool:
            tool = PoseStamped(header=header)
            tool.pose.position.x = float(t)
            node.publish("ik_node/tool_poses", PoseArray(header=header, poses=[tool.pose]))
            node.publish("ik_node/tool_pose", tool)

    def report_of(t):
        publish(t, with_tool=True)  # again and again, since the topics are best-effort
        report = monitor.report
        return report if report and report.position_error == t else None

    def has_status(t):
        publish(t, with_tool=False)
        return client.connection.status.position_error == t

    with Client() as node, closing(core.Client(node.namespace)) as client:
        monitor = StatusMonitor(client.connection)
        assert node.wait(lambda: report_of(1)).tools[0][0, 3] == 1
        node.wait(lambda: client.connection.status and has_status(2))
        report = monitor.report
        assert report is None or report.position_error == report.tools[0][0, 3] == 1
        assert node.wait(lambda: report_of(3)).tools[0][0, 3] == 3
