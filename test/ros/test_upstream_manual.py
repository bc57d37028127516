"""The manual's lines that start or call ROS nodes, run as typed by the real commands."""

import re
import shlex
from contextlib import ExitStack

import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from ik_node import Status
from ik_node.client import make_pose
from ik_node.config.parameter_file import read_parameters
from ik_node.msg import MotionState
from support.commands import Command, needs
from support.demo_hands import LEFT, RIGHT
from support.manual import PAGES, blocks, furnish, typed
from support.mobile import mobile_urdf
from support.robots import BENCH, DEMO, PROJECT, WILD, Arm
from support.ros import NODE, SIM, Cell, Client, arm_parameters

pytestmark = needs("ros2cli", "ros2launch", "interactive_markers")

# A file of config/, and a published description of that arm.
ARMS = {"ur": "ur5e", "franka": "franka_fr3", "kinova_gen3": "kinova_gen3", "so101": "so101"}


def is_a_drivers(line):
    """These need a driver or ros2_control, and might reach for a real arm."""
    return (
        re.match(r"ros2 (control |(launch|run) (?!ik_node ))", line) or "controller_manager" in line
    )


def starts_nodes(line):
    return re.match(r"ros2 (launch|run) |python ", line)


def demo_lines(block):
    return re.findall(r"^ik (?:demo|view)\b.*", block, re.M)


OURS = {
    page: [line for line in typed(page, "(?:ros2|python -m ik_node)") if not is_a_drivers(line)]
    for page in PAGES
}
STARTS = sorted({line for lines in OURS.values() for line in lines if starts_nodes(line)})
TALKS = {page: [line for line in lines if not starts_nodes(line)] for page, lines in OURS.items()}
DEMOS = sorted({line for page in PAGES for block in blocks(page) for line in demo_lines(block)})


def described(given):
    """The arm that a line is for, and the parameters that it gives the node."""
    parameters = {}
    if "tip_links" in given:
        return LEFT, parameters
    if stem := re.search(r"(\w+)\.yaml", given.get("params_file", "")):
        file = PROJECT / "config" / stem[0]
        parameters = read_parameters(file) if file.exists() else {}
    if not stem or stem[1] not in ARMS:
        return DEMO, parameters
    known = next((arm for arm in BENCH + WILD if arm.name == ARMS[stem[1]]), None)
    if known is None:
        pytest.skip(f"needs the {ARMS[stem[1]]} of IK_NODE_ROBOTS")
    return Arm(known.name, known.path, parameters["base_link"], parameters["tip_link"]), parameters


def tool_of(given, folder):
    """The tool point in the tip link, if the line names a reader's file that sets one."""
    file = folder / given.get("params_file", "")
    offset = read_parameters(file).get("tool_offset", ()) if file.is_file() else ()
    return make_pose(*offset)


class Driver(Client):
    """What a line expects to find running: a description, a controller and perhaps a clock."""

    def __init__(self, given):
        super().__init__("/" + given.get("namespace", ""))
        self.arm, parameters = described(given)
        self.sim = arm_parameters(self.arm)
        self.sim.pop("avoid_collisions", None)
        if topic := parameters.get("trajectory_topic"):
            self.sim["trajectory_topic"] = topic
        if controller := given.get("controller"):
            self.sim["trajectory_topic"] = f"{controller}/joint_trajectory"
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        description = self.node.create_publisher(String, "robot_description", latched)
        text = self.arm.path.read_text()
        if self.arm in (DEMO, LEFT):
            description.publish(String(data=text))
        else:  # the makers' descriptions come without their meshes
            description.publish(String(data=re.sub(r"(?s)<collision\b.*?</collision>", "", text)))
        if given.get("use_sim_time") == "true":
            clock = self.node.create_publisher(Clock, "/clock", 1)
            now = self.node.get_clock().now
            self.node.create_timer(0.005, lambda: clock.publish(Clock(clock=now().to_msg())))

    def start_arm(self, joint_states):
        arguments = [f"-p {name}:={shlex.quote(value)}" for name, value in self.sim.items()]
        remappings = f"-r __ns:={self.namespace} -r joint_states:={joint_states}"
        return Command(f"python -m {SIM} --ros-args {remappings} {' '.join(arguments)}")


@pytest.mark.parametrize("line", STARTS)
def test_a_line_starts_what_moves_the_arm(line, tmp_path):

    given = dict(re.findall(r"(\w+):=(\S+)", line))
    topic = given.get("joint_states", "joint_states")
    with Driver(given) as driver, ExitStack() as stack:
        if not re.search(r"demo\.launch|ik_node sim_arm", line):
            stack.enter_context(driver.start_arm(topic))
        if re.match(r"ros2 run ik_node (sim_arm|marker)", line):
            driver.start(NODE, driver.sim)
        domain = " domain_id:=$ROS_DOMAIN_ID" if "demo.launch" in line else ""  # the driver's
        command = stack.enter_context(Command(line + domain, furnish(tmp_path)))

        def wait(condition):
            value = driver.wait(lambda: command.process.poll() is not None or condition())
            assert command.process.poll() is None, command.output
            return value

        chain = driver.arm.robot().chain(driver.arm.base, driver.arm.tip, tool_of(given, tmp_path))
        states = driver.listen(JointState, topic, 1)
        statuses = driver.listen(MotionState, "ik_node/status")

        def q():
            return [states[-1].position[states[-1].name.index(n)] for n in chain.joint_names]

        wait(lambda: states and statuses)
        target = chain.fk([value + 0.05 for value in q()])
        wait(lambda: driver.solve(target, execute=True).success or driver.spin(0.1))
        wait(lambda: abs(chain.fk(q()) - target).max() < 1e-4)
        wait(lambda: statuses[-1].state == MotionState.IDLE)
        if re.search(r"marker(:=true|$)|demo\.launch(?!.*marker:=false)", line):
            wait(lambda: driver.node.count_publishers("ik_marker/update"))
        command.interrupt()
        assert not re.search(r"Traceback|\[ERROR\]|no parameter", command.output), command.output


@pytest.mark.parametrize(
    "page", [page for page in PAGES if TALKS[page]], ids=lambda page: page.name
)
def test_a_pages_lines_talk_to_the_demo_arm(page, tmp_path):
    # A person's daemon lives on between commands and knows the graph; without it they race DDS.
    with demo_cell(page) as cell, Command("ros2 daemon start") as daemon:
        daemon.wait()
        cell.wait(lambda: "/ik_node" in run_beside(cell, "ros2 node list", tmp_path))
        furnish(tmp_path)
        for line in TALKS[page]:
            cell.statuses[:-1] = []
            before = cell.q, cell.statuses[-1].obstacles
            output = run_beside(cell, line, tmp_path)
            refused = re.search(r"success=False|success: false|[Ff]ailed\b|ABORTED|Error", output)
            assert bool(refused) == line.endswith("# refused"), f"{line}\n{output}"
            cell.spin(0.3)
            cell.wait(lambda: cell.statuses[-1].state in (MotionState.IDLE, MotionState.HALTED))
            if line.startswith("ros2 topic pub"):
                said = cell.statuses[-1]
                assert said.status == Status.OK, f"{line}\n{said.message}"
                changed = abs(cell.q - before[0]).max() > 1e-3 or said.obstacles != before[1]
                assert changed, f"{line} had no effect"


def demo_cell(page):
    if page.name == "mobile-bases.md":
        node = {"robot_description": mobile_urdf("planar")}
        return Cell(DEMO, node=node, namespace="/")
    if page.name != "two-arms.md":
        return Cell(DEMO, node=read_parameters(PROJECT / "config/demo.yaml"), namespace="/")
    node = read_parameters(PROJECT / "config/two_arms.yaml")
    tips = [LEFT.tip, RIGHT.tip]
    return Cell(LEFT, node=node, both={"tip_links": tips}, namespace="/")


def run_beside(cell, line, folder):
    """Until it ends; one that runs until Ctrl-C gets that once it has printed a message."""
    endless = re.match(r"ros2 topic (echo|pub)(?!.*(--once|-1|--times|-t) )", line + " ")
    with Command(line, folder) as command:
        sign = "---" if " echo " in line else "publishing #2"
        cell.wait(
            lambda: command.process.poll() is not None or (endless and sign in command.output)
        )
        assert command.process.poll() in (None, 0), f"{line}\n{command.output}"
        return command.output


@pytest.mark.parametrize("flags", ["", "--params-file two_arms.yaml"])
def test_the_call_that_the_demo_prints(flags):
    with Command(f"ik demo --keep {flags}") as demo:
        output = demo.wait_for('execute: true}"')
        with Command("\n".join(re.findall(r"^  ((?:unset|export|ros2) .*)", output, re.M))) as call:
            assert call.wait() == 0 and "success=True" in call.output, call.output
        assert demo.interrupt() == 0


def test_the_readmes_call_reaches_the_launched_demo_after_the_lines_that_it_prints():
    launch_line, call_line = OURS[PROJECT / "README.md"]
    # Each terminal has a setting that would keep it from finding the other.
    with Command(launch_line, ROS_DISCOVERY_SERVER="127.0.0.1:11899") as launch:
        lines = re.findall(r"^  ((?:unset|export) .*)", launch.wait_for("listening on"), re.M)
        repeated = f"until {call_line} | grep success=True; do sleep 1; done"  # until it is ready
        with Command("\n".join([*lines, repeated]), ROS_DISCOVERY_SERVER="127.0.0.1:11898") as call:
            assert call.wait() == 0, call.output


@pytest.mark.parametrize("line", DEMOS)
def test_a_demo_or_a_view_runs(line, tmp_path):
    with Command(line, furnish(tmp_path)) as command:
        if re.search("^ik view|--keep", line):
            command.wait_for("Ctrl-C")
            assert command.interrupt() == 0, command.output
        else:
            assert command.wait() == 0, command.output


def test_the_clients_scripts_run_beside_the_demo():
    """In a second terminal, after the lines that the demo prints."""
    scripts = blocks(PROJECT / "docs/client.md", "python")
    with Command("ik demo --keep") as demo:
        exports = re.findall(r"^  ((?:unset|export) .*)", demo.wait_for("ros2 service call"), re.M)
        for script in scripts:
            with Command("\n".join([*exports, f"python -c {shlex.quote(script)}"])) as client:
                assert client.wait() == 0, client.output
