"""What a client has put into the scene is back after the node restarts, or nothing moves."""

import math
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from visualization_msgs.msg import Marker, MarkerArray

from ik_node import Status
from ik_node.client import Arm, MotionError, make_pose
from ik_node.ros.runtime.entities import LATCHED
from ik_node.srv import GetScene
from support.client import quick
from support.markers import cube
from support.robots import DEMO
from support.ros import NODE, PATIENCE, Cell, arm_parameters, matrix
from support.shaped import box_triangles, obj_mesh

HOME = dict.fromkeys(DEMO.chain().joint_names, 0.0)
T_BASE_TOOL = DEMO.chain().fk([0.0] * 6)
CAN = {"shape": "sphere", "radius": 0.01, "position": [0.3, -0.6, 0.3]}
PARAMETERS = quick("demo.yaml") | {f"obstacles.can.{key}": value for key, value in CAN.items()}


@pytest.fixture(scope="module")
def cell():
    with Cell(DEMO, node=PARAMETERS) as cell:
        yield cell
        assert "Traceback" not in cell.ik.log


def kill(cell):
    cell.ik.signal(signal.SIGKILL)
    cell.ik.wait()


def start(cell, parameters):
    cell.ik = cell.start(NODE, arm_parameters(DEMO) | parameters)


def placement(cell, name):
    """The obstacle's link, and its pose there."""
    request = GetScene.Request(names=[name])
    (marker,) = cell.call(GetScene, "ik_node/get_scene", request).obstacles.markers
    return marker.header.frame_id, pytest.approx(matrix(marker.pose), abs=0.005)


def test_an_idle_client_puts_its_obstacles_back_for_others_who_move_the_arm(cell):
    with Arm(cell.namespace, timeout=PATIENCE) as arm:
        arm.scene.add_sphere("fence", 0.01, make_pose(z=2))
        kill(cell)
        cell.spin(0.2)
        cell.statuses.clear()
        start(cell, PARAMETERS)
        cell.wait(lambda: cell.statuses and "fence/0" in cell.statuses[-1].obstacles)
        arm.scene.remove("fence")


def test_the_scene_is_back_before_the_arm_moves(cell, tmp_path):
    turned = make_pose(yaw=0.5)
    on_stand = make_pose(0.45, 0.1, 0.21, roll=math.pi)
    obj_mesh(tmp_path / "bin.obj", box_triangles(([2, 2, 2], [3, 3, 3])))
    with Arm(cell.namespace, timeout=PATIENCE) as arm, Arm(cell.namespace) as other:
        scene = arm.scene
        scene.add_box("wall", (0.3, 0.02, 0.1), make_pose(yaw=-0.8) @ T_BASE_TOOL)
        scene.add_mesh("bin", tmp_path / "bin.obj", make_pose())
        scene.add_box("stand", (0.05, 0.05, 0.1), make_pose(0.45, 0.1, 0.05))
        scene.add_sphere("lamp", 0.01, make_pose(x=0.2), frame="tool0")
        scene.add_sphere("seen", 0.01, make_pose(x=0.4), frame="tool0", stays=True)
        scene.add_sphere("unwanted", 0.01, make_pose(z=2))
        scene.add_box("part", (0.02, 0.02, 0.1), T_BASE_TOOL @ make_pose(z=0.06))
        scene.add_sphere("mist", 0.02, on_stand)
        scene.attach("part", touch_links=["flange"], supports=["stand"], max_tilt=0.05)
        scene.attach("can")
        arm.move_joints({"base_yaw": 0.5})
        scene.detach("can")
        arm.move_joints(HOME)
        for name in ("part", "flange"):
            scene.allow_contact("mist", name)
        with pytest.raises(MotionError, match="wall"):
            arm.move_joints({"base_yaw": -1.6})

        heard = cell.listen(MarkerArray, "ik_node/scene", LATCHED)
        other.scene.remove("unwanted")
        cell.wait(lambda: heard and "unwanted/0" not in {m.ns for m in heard[-1].markers})
        cell.spin(0.3)  # for the client to hear it too

        # The new node hears a latched array, which must not undo what the client puts back.
        kill(cell)
        publisher = cell.node.create_publisher(MarkerArray, "ik_node/obstacles", LATCHED)
        roof = cube("roof", 0, (0, 0, 3), (1, 1, 0.1))
        publisher.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL), roof]))
        (tmp_path / "bin.obj").unlink()
        with ThreadPoolExecutor() as pool:  # the call begins while there is no node
            move = pool.submit(arm.move_joints, {"base_yaw": -1.6})
            start(cell, PARAMETERS)
            error = move.exception(PATIENCE)
        assert error.status is Status.NOT_READY
        assert "'bin' cannot be put back" in error.message and "bin.obj" in error.message
        for call in (arm.solve, arm.move_to, lambda pose: arm.plan_path([pose])):
            with pytest.raises(MotionError, match="'bin' cannot be put back"):
                call(on_stand)
        scene.remove("bin")

        cell.wait(lambda: "roof" in scene.obstacles)
        expected = {"table", "can", "wall", "stand", "lamp", "seen", "part", "mist", "roof"}
        assert set(scene.obstacles) == expected
        with pytest.raises(MotionError, match="the max_tilt of 'part"):
            arm.move_joints({"wrist_pitch": -0.1})
        with pytest.raises(MotionError, match="wall"):
            arm.move_joints({"base_yaw": -1.6})
        assert arm.solve(on_stand).success
        assert arm.solve(on_stand @ make_pose(z=0.003)).status is Status.IN_COLLISION
        assert placement(cell, "part/0") == ("tool0", make_pose(z=0.06))
        assert placement(cell, "lamp/0") == ("tool0", make_pose(x=0.2))
        assert placement(cell, "seen/0") == ("base_link", T_BASE_TOOL @ make_pose(x=0.4))
        assert placement(cell, "can") == ("base_link", turned @ make_pose(*CAN["position"]))
        cell.node.destroy_publisher(publisher)

        kill(cell)
        start(cell, PARAMETERS | {"avoid_collisions": False, "plan_around_obstacles": False})
        with pytest.raises(MotionError, match=r"cannot be put back: .*no scene"):
            arm.move_joints({"base_yaw": -1.6})
        assert arm.joint_positions == pytest.approx(HOME, abs=0.005)
