"""Start ik_node beside an arm's driver, and on request the marker and RViz."""

import shlex
import shutil
import tempfile
from pathlib import Path

from ament_index_python.packages import get_package_share_path, get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch.conditions import evaluate_condition_expression
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ik_node.config.controller_kinds import CONTROLLER_KINDS, DEFAULT_KIND
from ik_node.config.parameter_file import find_parameter_file, overridden, read_parameters

# For an empty argument, the parameter file's value applies, or else the node's default.
ARGUMENTS = {
    "tip_link": ("", "The link to move to targets; needed if the robot has several tips."),
    "tip_links": ("", "Several tips, separated by spaces: 'left_tool right_tool'."),
    "base_link": ("", "The link that poses are given in; by default the root."),
    "urdf_file": ("", "A URDF, xacro or MJCF file; by default the robot_description topic."),
    "xacro_arguments": (
        "",
        "Xacro arguments, separated by spaces: 'name:=ur ur_type:=ur5e'.",
    ),
    "params_file": ("", "A parameter file: a path, or the name of one in ik_node's config/."),
    "controller": ("", "The controller's name; by default joint_trajectory_controller."),
    "controller_names": ("", "Several controllers instead of one, separated by spaces."),
    "joint_states": ("joint_states", "The topic of the measured joints."),
    "namespace": ("", "The arm's namespace."),
    "use_sim_time": ("", "Set it to true if a simulator publishes /clock."),
    "avoid_collisions": ("", "Set it to false to move without collision checks."),
    "marker": ("false", "Start the interactive marker."),
    "rviz": ("false", "Start RViz."),
}


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])


def nodes(context):
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}

    def is_true(name):
        return evaluate_condition_expression(context, [LaunchConfiguration(name)])

    files = []
    from_file = {}
    if given["params_file"]:
        # launch_ros would only warn of a missing file, and start the node without its limits.
        files = [find_parameter_file(given["params_file"])]
        from_file = read_parameters(files[0], given["namespace"])

    parameters = overridden(from_file, parameters_from_arguments(given, from_file))
    overrides = {
        name: ParameterValue(value, value_type=str if isinstance(value, str) else list[str])
        for name, value in parameters.items()
        if value is not from_file.get(name)
    }
    if given["avoid_collisions"]:
        overrides["avoid_collisions"] = is_true("avoid_collisions")

    sim_time = is_true("use_sim_time") if given["use_sim_time"] else from_file.get("use_sim_time")
    clock = [] if sim_time is None else [{"use_sim_time": sim_time}]
    common = {"namespace": given["namespace"] or None, "output": "screen"}
    actions = [
        Node(
            package="ik_node",
            executable="ik_node",
            parameters=[*files, overrides, *clock],
            remappings=[("joint_states", given["joint_states"])],
            **common,
        )
    ]
    if is_true("marker"):
        actions.append(Node(package="ik_node", executable="marker", parameters=clock, **common))
    if is_true("rviz"):
        actions.append(rviz(parameters.get("base_link"), parameters=clock, **common))
    return actions


def parameters_from_arguments(given, from_file):
    """The node's text parameters that the launch arguments set. Empty ones do not count."""
    parameters = {name: given[name] for name in ("tip_link", "base_link")}
    for name in ("tip_links", "controller_names", "xacro_arguments"):
        parameters[name] = shlex.split(given[name])
    if given["urdf_file"]:
        parameters["urdf_file"] = str(Path(given["urdf_file"]).expanduser().absolute())
    if given["controller"]:
        # The node reports a controller_type that it does not know.
        kind = CONTROLLER_KINDS.get(str(from_file.get("controller_type")))
        topic = (kind or CONTROLLER_KINDS[DEFAULT_KIND]).topic
        parameters["trajectory_topic"] = f"{given['controller']}/{topic}"
        if from_file.get("controller_names") and not parameters["controller_names"]:
            parameters["controller_names"] = [given["controller"]]  # or the file's would win
    return parameters


def rviz(fixed_frame, **options):
    """The action that starts RViz, or a note that it is not installed."""
    if "rviz2" not in get_packages_with_prefixes():
        return LogInfo(msg="RViz is not installed; `ik view` shows a simulated arm in a browser.")
    arguments = ["-d", str(users_rviz_file())]
    if fixed_frame:
        arguments += ["-f", fixed_frame]
    return Node(package="rviz2", executable="rviz2", arguments=arguments, **options)


def users_rviz_file():
    """The user's copy of ik.rviz, since RViz offers to save over the file that it was given."""
    installed = get_package_share_path("ik_node") / "config" / "ik.rviz"
    copy = Path.home() / ".rviz2" / "ik_node.rviz"
    try:
        if not copy.exists():
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(installed, copy)
    except OSError:  # as in a container without a home folder
        return shutil.copy(installed, tempfile.mkdtemp())
    return copy
