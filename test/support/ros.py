"""Real nodes in processes of their own, and a client that talks to them over DDS on loopback."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# Before rclpy reads them. With a domain of its own, a test can never move a real arm nearby.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 80)
os.environ.pop("ROS_STATIC_PEERS", None)

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rcl_interfaces.srv import SetParameters
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from ik_node.action import FollowPath, MoveTo
from ik_node.msg import MotionState, Waypoint
from ik_node.srv import SolveIK, SolveIKBatch
from support.robots import ROBOTS

NODE = "ik_node"
SIM = "ik_node.ros.sim_arm"
PATIENCE = 120  # seconds; only a failing test waits this long, or a first start on a busy machine

_numbers = itertools.count()


class Process:
    """A Python module, or the program at a path, with parameters or their file.

    It is killed after `lifetime` seconds, whatever happens.
    """

    def __init__(self, module, namespace, parameters, lifetime=240, python=sys.executable, **popen):
        self._folder = tempfile.TemporaryDirectory()
        file = Path(self._folder.name, "p.yaml")
        self._log = Path(self._folder.name, "log")
        if isinstance(parameters, Path):
            file = parameters
        else:
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}, width=10**9))
        arguments = ["--ros-args", "-r", f"__ns:={namespace}"]
        arguments += ["--params-file", str(file)] if parameters else []
        program = [str(module)] if isinstance(module, Path) else [python, "-m", module]
        command = ["timeout", "--foreground", "-s", "KILL", str(lifetime), *program]
        with self._log.open("w") as log:
            self._popen = subprocess.Popen(
                command + arguments, stdout=log, stderr=log, start_new_session=True, **popen
            )

    @property
    def log(self):
        return self._log.read_text()

    @property
    def running(self):
        return self._popen.poll() is None

    @property
    def pid(self):
        """Python's, and not that of `timeout`."""
        parent = self._popen.pid
        return int(Path(f"/proc/{parent}/task/{parent}/children").read_text().split()[0])

    def signal(self, number=signal.SIGINT):
        os.kill(self.pid, number)

    def wait(self):
        return self._popen.wait(PATIENCE)

    def close(self):
        if self.running:
            self._popen.terminate()
            try:
                self._popen.wait(10)
            except subprocess.TimeoutExpired:
                os.killpg(self._popen.pid, signal.SIGKILL)
        self._folder.cleanup()


class Client:
    """A node in a namespace of its own. Messages arrive only while one of its methods waits."""

    def __init__(self, namespace=None, domain=None):
        if not rclpy.ok():
            rclpy.init(domain_id=domain, signal_handler_options=SignalHandlerOptions.NO)
        self.namespace = namespace or f"/test_{os.getpid()}_{next(_numbers)}"
        self.node = rclpy.create_node(
            f"client_{next(_numbers)}", namespace=self.namespace, start_parameter_services=False
        )
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.processes = []
        self._clients = {}
        self._publishers = {}
        self._action = None
        self._diagnostics = self._paths = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.close()
        for action in filter(None, (self._action, self._paths)):
            action.destroy()
        self.executor.shutdown()
        self.node.destroy_node()

    def start(self, module, parameters, **options):
        self.processes.append(Process(module, self.namespace, parameters, **options))
        return self.processes[-1]

    def wait(self, condition, patience=PATIENCE):
        deadline = time.monotonic() + patience
        while not (value := condition()):
            assert time.monotonic() < deadline, "\n".join(
                ["timed out", *(p.log for p in self.processes)]
            )
            self.executor.spin_once(timeout_sec=0.01)
        return value

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def listen(self, kind, topic, qos=100):
        """A list that fills with the topic's messages."""
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def advertise(self, topic, kind, qos=10):
        self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        self.wait(self._publishers[topic].get_subscription_count)

    def publish(self, topic, message, qos=10):
        if topic not in self._publishers:
            self.advertise(topic, type(message), qos)
            self.spin(0.2)  # the other side may match a moment later
        self._publishers[topic].publish(message)

    def service(self, kind, name):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
            self.wait(self._clients[name].service_is_ready)
        return self._clients[name]

    def result(self, future):
        self.wait(future.done)
        return future.result()

    def call(self, kind, name, request):
        return self.result(self.service(kind, name).call_async(request))

    def solve(self, T, frame="", **fields):
        return self.call(SolveIK, "solve_ik", SolveIK.Request(target=stamped(T, frame), **fields))

    def trigger(self, name):
        return self.call(Trigger, f"ik_node/{name}", Trigger.Request())

    def set(self, node, **values):
        parameters = [Parameter(k, value=v).to_parameter_msg() for k, v in values.items()]
        request = SetParameters.Request(parameters=parameters)
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def diagnostic(self, part):
        """The node's latest entry of that name on /diagnostics, if any has come."""
        if self._diagnostics is None:
            self._diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        name = f"{self.namespace[1:]}/ik_node: {part}"
        entries = (entry for array in reversed(self._diagnostics) for entry in array.status)
        return next((entry for entry in entries if entry.name == name), None)

    @property
    def action(self):
        self._action = self._action or ActionClient(self.node, MoveTo, "move_to")
        self.wait(self._action.server_is_ready)
        return self._action

    def send_goal(self, feedback=None, **fields):
        return self.result(self.action.send_goal_async(MoveTo.Goal(**fields), feedback))

    @property
    def path_action(self):
        self._paths = self._paths or ActionClient(self.node, FollowPath, "follow_path")
        self.wait(self._paths.server_is_ready)
        return self._paths

    def send_path(self, waypoints, feedback=None, **fields):
        """Of messages, or of the library's waypoints."""
        goal = FollowPath.Goal(waypoints=list(map(waypoint_message, waypoints)), **fields)
        return self.result(self.path_action.send_goal_async(goal, feedback))

    def follow_path(self, waypoints, **fields):
        return self.result(self.send_path(waypoints, **fields).get_result_async()).result

    def move_to(self, **fields):
        return self.result(self.send_goal(**fields).get_result_async())


class Cell(Client):
    """The node and the simulated arm, ready to move."""

    module = NODE

    def __init__(self, arm, node=None, sim=None, both=None, namespace=None, **options):
        super().__init__(namespace)
        self.chain = arm.chain()
        both = arm_parameters(arm) | (both or {})
        with contextlib.ExitStack() as stack:
            stack.push(self)
            self.ik = self.start(self.module, both | (node or {}), **options)
            self.start_arm(both | (sim or {}), **options)
            self.statuses = self.listen(MotionState, "ik_node/status")
            self.states = self.listen(JointState, "joint_states", 5)
            if not both.get("use_sim_time"):
                self.wait_until_ready()
            stack.pop_all()

    def start_arm(self, parameters, **options):
        self.sim = self.start(SIM, parameters, **options)

    def activate(self, active):
        self.set("sim_arm", active=active)

    def scale(self, factor):
        self.set("sim_arm", speed=float(factor))

    def wait_until_ready(self):
        self.wait(lambda: self.statuses and self.states)
        self.wait(lambda: self.solve(self.pose, execute=True).motion_sent or self.spin(0.05))
        self.wait_for(MotionState.IDLE)

    def commands(self):
        heard = self.listen(JointTrajectory, "joint_trajectory_controller/joint_trajectory")
        self.spin(0.3)
        return heard

    @property
    def positions(self):
        return dict(zip(self.states[-1].name, self.states[-1].position, strict=True))

    @property
    def q(self):
        return np.array([self.positions[name] for name in self.chain.joint_names])

    @property
    def pose(self):
        return self.chain.fk(self.q)

    def joints(self, q):
        return JointState(name=self.chain.joint_names, position=[float(value) for value in q])

    def wait_for(self, state, status=None):
        """The first report from now on that is in this state."""
        since = len(self.statuses)
        now = 0 if self.statuses[-1].header.stamp.sec < 1e6 else time.time()

        def report():
            for s in self.statuses[since:]:
                fresh = s.header.stamp.sec + 1e-9 * s.header.stamp.nanosec >= now
                if fresh and s.state == state and status in (None, s.status):
                    return s
            return None

        return self.wait(report)


def arm_parameters(arm):
    parameters = {"urdf_file": str(arm.path), "base_link": arm.base, "tip_link": arm.tip}
    if ROBOTS and arm.path.is_relative_to(ROBOTS):  # those come without their meshes
        parameters["avoid_collisions"] = False
    return parameters


def stamped(T, frame=""):
    message = PoseStamped()
    message.header.frame_id = frame
    p = message.pose.position
    o = message.pose.orientation
    p.x, p.y, p.z = T[:3, 3].tolist()
    o.x, o.y, o.z, o.w = Rotation.from_matrix(T[:3, :3]).as_quat().tolist()
    return message


def waypoint_message(waypoint):
    if isinstance(waypoint, Waypoint):
        return waypoint
    numbers = ("speed", "angular_speed", "blend_radius", "dwell")
    message = Waypoint(**{name: float(getattr(waypoint, name)) for name in numbers})
    message.kind = getattr(Waypoint, waypoint.kind.upper())
    if isinstance(target := waypoint.target, dict):
        message.joints = JointState(name=list(target), position=list(map(float, target.values())))
    else:
        message.target = stamped(target)
    if waypoint.tolerance is not None:
        message.tolerance = list(map(float, waypoint.tolerance))
    if waypoint.via is not None:
        message.via.x, message.via.y, message.via.z = map(float, waypoint.via)
    return message


def times_and_states(trajectory):
    times = np.array([seconds(point.time_from_start) for point in trajectory.points])
    rows = [[p.positions, p.velocities, p.accelerations] for p in trajectory.points]
    return times, np.array(rows)


def batch_request(poses, frame="", **fields):
    request = SolveIKBatch.Request(**fields)
    request.targets.header.frame_id = frame
    request.targets.poses = [stamped(T).pose for T in poses]
    return request


def matrix(pose):
    p = pose.position
    o = pose.orientation
    T = np.eye(4)
    T[:3, :3] = Rotation.from_quat([o.x, o.y, o.z, o.w]).as_matrix()
    T[:3, 3] = (p.x, p.y, p.z)
    return T


def seconds(time):
    return time.sec + 1e-9 * time.nanosec
