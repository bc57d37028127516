import json
import os
import re
import signal
import time
from pathlib import Path

import pytest
from sensor_msgs.msg import Joy

from ik_node.cli.demo.simulation import interruptible
from support.commands import Command
from support.robots import DEMO, PANDA, UR5
from support.ros import PATIENCE, Client
from support.slow import slow_after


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


def test_the_children_end_even_if_the_demo_is_killed():
    with Command("ik demo") as demo:
        demo.wait_for("solved in")
        command, node, arm = demo.descendants()
        os.kill(command, signal.SIGKILL)
        deadline = time.monotonic() + PATIENCE
        while is_running(node) or is_running(arm):
            assert time.monotonic() < deadline
            time.sleep(0.05)


@pytest.mark.parametrize("name", slow_after(1, ["HUP", "QUIT"]))
def test_a_hangup_or_quit_acts_as_ctrl_c(name, tmp_path):
    line = f"env --default-signal={name} ik demo --keep"
    with Command(line, TMPDIR=str(tmp_path)) as demo:
        demo.wait_for("solved in")
        command, *children = demo.descendants()
        assert list(tmp_path.glob("ik_node_*"))
        os.kill(command, signal.Signals[f"SIG{name}"])
        assert demo.wait() in (0, 128 + signal.SIGINT)  # the latter if the arm was still moving
        assert not any(map(is_running, children))
        assert not list(tmp_path.glob("ik_node_*"))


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


def test_it_keeps_clear_of_an_obstacle_where_it_would_usually_go(tmp_path):
    usual = DEMO.chain().fk([0.3, 0.3, -0.3, 0.3, 0.3, -0.3])[:3, 3]  # a step from zero
    ball = {"shape": "sphere", "radius": 0.02, "position": usual.tolist()}
    (tmp_path / "p.yaml").write_text(
        json.dumps({"/**": {"ros__parameters": {"obstacles": {"ball": ball}}}})
    )
    with Command(f"ik demo {DEMO.path} --params-file p.yaml", tmp_path) as demo:
        assert demo.wait() == 0, demo.output


def test_without_its_meshes_an_arm_moves_unchecked_and_says_so(tmp_path):
    file = tmp_path / "arm.urdf"
    file.write_text(UR5.path.read_text().replace("example-robot-data", "absent_package"))
    with Command(f"ik demo {file} --tip tool0") as demo:
        demo.wait_for("arrived")
        assert "collisions are not checked" in demo.output and "base.stl" in demo.output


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
