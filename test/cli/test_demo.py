import json
import os
import re
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from sensor_msgs.msg import Joy

from ik_node.cli.demo.simulation import interruptible
from ik_node.config.parameter_file import parameter_file_text
from support.client import QUICK
from support.commands import Command
from support.robots import DEMO, PANDA, UR5
from support.ros import PATIENCE, Client


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def test_a_users_arm_arrives_and_is_kept_on_loopback_until_ctrl_c():
    line = f"ik demo {PANDA.path} --tip {PANDA.tip} --keep"
    with Command(line, ROS_STATIC_PEERS="127.0.0.1") as demo:
        output = demo.wait_for("ros2 service call /solve_ik")
        gaps = re.findall(r"arrived: (\S+) mm", output)
        assert len(gaps) == 3 and max(map(float, gaps)) < 1
        _, *children = demo.descendants()
        assert len(children) == 2
        for child in children:
            environment = Path(f"/proc/{child}/environ").read_text().split("\0")
            assert re.search(r"export (ROS_DOMAIN_ID=\d+)", output)[1] in environment
            assert "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST" in environment
            assert "ROS_STATIC_PEERS=127.0.0.1" not in environment
        assert demo.interrupt() == 0
        assert not any(map(is_running, children))


@pytest.fixture(scope="module")
def killed_demo(tmp_path_factory):
    """A demo of an arm without its meshes, which is killed after its first arrival."""
    folder = tmp_path_factory.mktemp("killed")
    urdf = UR5.path.read_text().replace("example-robot-data", "absent_package")
    (folder / "arm.urdf").write_text(urdf)
    (folder / "p.yaml").write_text(parameter_file_text(QUICK))
    with Command("ik demo arm.urdf --tip tool0 --params-file p.yaml --keep", folder) as demo:
        output = demo.wait_for("arrived")
        command, *children = demo.descendants()
        os.kill(command, signal.SIGKILL)
        yield SimpleNamespace(output=output, children=children)


def test_without_its_meshes_an_arm_moves_unchecked_and_says_so(killed_demo):
    assert "collisions are not checked" in killed_demo.output
    assert "base.stl" in killed_demo.output


def test_the_children_end_even_if_the_demo_is_killed(killed_demo):
    assert len(killed_demo.children) == 2
    deadline = time.monotonic() + PATIENCE
    while any(map(is_running, killed_demo.children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def demo_with_obstacle(tmp_path_factory):
    """A kept demo, with an obstacle at its usual first target."""
    folder = tmp_path_factory.mktemp("obstacle")
    usual = DEMO.chain().fk([0.3, 0.3, -0.3, 0.3, 0.3, -0.3])[:3, 3]  # a step from zero
    ball = {"shape": "sphere", "radius": 0.02, "position": usual.tolist()}
    parameters = QUICK | {"obstacles": {"ball": ball}}
    (folder / "p.yaml").write_text(json.dumps({"/**": {"ros__parameters": parameters}}))
    line = f"env --default-signal=HUP ik demo {DEMO.path} --params-file p.yaml --keep"
    with Command(line, folder, TMPDIR=str(folder)) as demo:
        demo.wait_for("ros2 service call")
        yield SimpleNamespace(command=demo, folder=folder)


def assert_ends_cleanly_on(number, demo, temporary_folder):
    command, *children = demo.descendants()
    assert list(temporary_folder.glob("ik_node_*"))
    os.kill(command, number)
    assert demo.wait() in (0, 128 + signal.SIGINT)  # the latter if the arm was still moving
    assert not any(map(is_running, children))
    assert not list(temporary_folder.glob("ik_node_*"))


def test_it_keeps_clear_of_an_obstacle_where_it_would_usually_go(demo_with_obstacle):
    assert "The arm arrived at every pose." in demo_with_obstacle.command.output


def test_a_hangup_acts_as_ctrl_c(demo_with_obstacle):
    assert_ends_cleanly_on(signal.SIGHUP, demo_with_obstacle.command, demo_with_obstacle.folder)


@pytest.mark.slow
def test_a_quit_acts_as_ctrl_c_while_the_arm_moves(tmp_path):
    with Command("env --default-signal=QUIT ik demo --keep", TMPDIR=str(tmp_path)) as demo:
        demo.wait_for("solved in")
        assert_ends_cleanly_on(signal.SIGQUIT, demo, tmp_path)


def test_a_ctrl_c_that_strikes_while_rclpy_unpacks_a_message_is_still_one(monkeypatch):
    message = Joy()
    with Client() as client:
        client.listen(Joy, "joy")
        client.publish("joy", message)
        monkeypatch.setattr(Joy, "__init__", lambda _: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt), interruptible():
            client.publish("joy", message)
            client.wait(lambda: False)


def test_an_arm_that_does_not_arrive_is_a_failure(tmp_path):
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {max_joint_travel: 0.1}}")
    with Command(f"ik demo {DEMO.path} --params-file p.yaml", tmp_path) as demo:
        assert demo.wait() == 1
        assert demo.output.splitlines()[-1].startswith("ik: TOO_FAR")


def test_under_physics_the_part_is_carried():
    with Command("ik demo --physics --pick-and-place") as demo:
        assert demo.wait() == 0, demo.output


def test_the_arm_waits_for_a_ball_that_only_the_camera_sees():
    with Command("ik demo --camera") as demo:
        assert demo.wait() == 0, demo.output
        assert "what 'sim_camera/points' has seen at" in demo.output


def test_a_node_that_cannot_start_is_quoted(tmp_path):
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {mode: fastest}}")
    with Command(f"ik demo {DEMO.path} --params-file p.yaml", tmp_path) as demo:
        assert demo.wait() == 2
        assert "parameter 'mode' is 'fastest'" in demo.output.splitlines()[-1]


def test_two_hands_arrive_and_under_nohup_a_hangup_is_ignored():
    with Command("nohup ik demo --tip left_tool --tip right_tool") as demo:
        demo.wait_for("solved")
        os.kill(demo.descendants()[0], signal.SIGHUP)
        assert demo.wait() == 0, demo.output
        assert "The arm arrived at every pose." in demo.output
        assert "/solve_tasks" in demo.output and "/target_poses" in demo.output
        assert len(re.findall(r"arrived: 0\.\d+ mm", demo.output)) == 3
