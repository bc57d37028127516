"""Uses a colcon build from ROS's own Python, which has no numba. install.sh runs this."""

import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import rclpy
from ament_index_python.packages import get_package_prefix
from geometry_msgs.msg import Point
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from ik_node.cli.demo.launch import describe_demo
from ik_node.cli.demo.loopback import isolate
from ik_node.srv import SolveIK

README = Path(__file__).parents[1] / "README.md"
PATIENCE = 120  # s; the first start compiles the solver


@contextmanager
def running(*command):
    process = subprocess.Popen(["timeout", "-s", "KILL", "280", *command], start_new_session=True)
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGINT)
        process.wait()


def wait(node, condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        rclpy.spin_once(node, timeout_sec=0.1)


def see_it_move(node, call):
    """Once the node has joint states and a controller, make the call and watch the joints."""
    states = []
    listener = node.create_subscription(
        JointState, "joint_states", states.append, qos_profile_sensor_data
    )
    wait(node, lambda: states)
    wait(node, call)
    wait(node, lambda: states[-1].position != states[0].position)
    node.destroy_subscription(listener)


def by_scripts(node):
    """What `ros2 launch` and a client do, for where there is no `ros2` command."""
    arguments = ("urdf_file", "xacro_arguments", "base_link", "tip_link", "tip_links")
    parameters = describe_demo(dict.fromkeys(arguments, ""))["sim_arm_parameters"]
    flags = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    client = node.create_client(SolveIK, "solve_ik")
    request = SolveIK.Request(execute=True)
    request.target.pose.position = Point(x=0.4, y=0.2, z=0.3)
    request.position_only = True

    def call():
        answer = client.call_async(request)
        rclpy.spin_until_future_complete(node, answer, timeout_sec=2)
        return answer.done() and answer.result().success

    with ExitStack() as stack:
        for name in ("sim_arm", "ik_node"):
            script = Path(get_package_prefix("ik_node"), "lib/ik_node", name)
            stack.enter_context(running(script, "--ros-args", *flags))
        see_it_move(node, call)


def by_the_readme(node):
    launch, service_call = re.findall(r"^ros2 .*", README.read_text(), re.M)

    def call():
        output = subprocess.check_output(service_call, shell=True, text=True, timeout=PATIENCE)
        print(output[:600])
        return "success=True" in output

    with running("bash", "-c", f"{launch} domain_id:=$ROS_DOMAIN_ID"):
        see_it_move(node, call)


if __name__ == "__main__":
    with ExitStack() as domain:
        isolate(domain)
        rclpy.init()
        if shutil.which("ros2"):
            by_the_readme(rclpy.create_node("second_terminal"))
            print("The README's ros2 lines moved the arm.")
        else:
            by_scripts(rclpy.create_node("second_terminal"))
            print("The arm moved. The README's lines were not run: there is no ros2 command.")
