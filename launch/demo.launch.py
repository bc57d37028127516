"""Start a simulated arm with ik_node, the marker, robot_state_publisher and RViz."""

from contextlib import ExitStack

from ament_index_python.packages import get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnShutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ik_node.cli.demo.launch import describe_demo
from ik_node.cli.demo.loopback import isolate
from ik_node.config.parameter_file import package_file

ARGUMENTS = {
    "urdf_file": ("", "A URDF or xacro file; by default the demo arm, or with tip_links two arms."),
    "xacro_arguments": (
        "",
        "Xacro arguments, separated by spaces: 'name:=ur ur_type:=ur5e'.",
    ),
    "tip_link": ("", "The link to move to targets; needed if the robot has several tips."),
    "tip_links": ("", "Several tips, separated by spaces: 'left_tool right_tool'."),
    "base_link": ("", "The link that poses are given in; by default the root."),
    "namespace": ("", "The arm's namespace."),
    "domain_id": ("", "The ROS domain; by default one that is not in use on this machine."),
    "marker": ("true", "Start the interactive marker."),
    "rviz": ("true", "Start RViz."),
}


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    steps = [OpaqueFunction(function=isolation), OpaqueFunction(function=nodes)]
    return LaunchDescription([*declared, *steps])


def isolation(context):
    """Keep the simulated joint states and the marker's targets away from a real arm's nodes."""
    domain = LaunchConfiguration("domain_id").perform(context)
    if domain and not domain.isdecimal():
        raise ValueError(f"domain_id must be a whole number, 0 or more, and not {domain!r}")
    reservation = ExitStack()
    lines = isolate(reservation, int(domain) if domain else None)
    return [
        LogInfo(msg="\n  ".join(["To reach the demo, paste this into a second terminal:", *lines])),
        RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: reservation.close())),
    ]


def nodes(context):
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    demo = describe_demo(given)

    def node(package, executable, values):
        parameters = {
            name: ParameterValue(
                value, value_type=list[str] if isinstance(value, list) else type(value)
            )
            for name, value in values.items()
        }
        return Node(
            package=package,
            executable=executable,
            namespace=given["namespace"] or None,
            parameters=[parameters],
            output="screen",
        )

    if "robot_state_publisher" in get_packages_with_prefixes():
        description = {"robot_description": demo["robot_description"]}
        frames = node("robot_state_publisher", "robot_state_publisher", description)
    else:
        frames = LogInfo(msg="robot_state_publisher is not installed, so RViz cannot draw the arm.")
    ik = IncludeLaunchDescription(
        str(package_file("launch/ik.launch.py")), launch_arguments=demo["ik_arguments"].items()
    )
    return [node("ik_node", "sim_arm", demo["sim_arm_parameters"]), frames, ik]
