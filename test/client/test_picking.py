"""`Arm.gripper`, `pick` and `place`, beside the real node and the simulated arm."""

from concurrent.futures import ThreadPoolExecutor
from math import pi

import numpy as np
import pytest
from visualization_msgs.msg import MarkerArray

from ik_node import RequestError, Status
from ik_node.client import Arm, GraspMissed, MotionError, NoCandidate, NodeTimeout, PartDropped
from ik_node.client import make_pose as pose
from ik_node.config.gripper_settings import GripperSettings
from ik_node.ros.convert.marker_details import details_of
from ik_node.ros.runtime.entities import LATCHED
from ik_node.srv import GetScene, PlanPickPlace
from support.client import QUICK, settle
from support.grippers import CLOSED, GRIP, OPEN, STALL_TIMEOUT, WIDTH, GripperCell
from support.judge import Judge
from support.robots import PANDA
from support.ros import PATIENCE, Cell, matrix

SIZE = (WIDTH, WIDTH, 0.06)
HERE = pose(0.45, -0.1, 0.03)
THERE = pose(0.45, 0.1, 0.03)
TOP = pose(z=0.01, roll=pi)  # in the part's frame
ACROSS = pose(z=0.01, roll=pi, yaw=pi / 2)


@pytest.fixture(scope="module")
def cell():
    with GripperCell(sim={"scene_topic": "touchable"}) as cell:
        cell.advertise("touchable", MarkerArray, LATCHED)
        cell.is_real = lambda marker: True
        cell.scenes = []

        def relay(scene=None):
            """The fingers meet only those of the node's obstacles that are really there."""
            cell.scenes += [scene] if scene else []
            markers = list(filter(cell.is_real, cell.scenes[-1].markers))
            cell.publish("touchable", MarkerArray(markers=markers))

        cell.relay = relay
        cell.node.create_subscription(MarkerArray, "ik_node/scene", relay, LATCHED)
        with Arm(cell.namespace, timeout=PATIENCE) as cell.arm:
            yield cell


@pytest.fixture
def arm(cell):
    for name in set(cell.arm.scene.obstacles) - {"table"}:
        cell.arm.scene.remove(name)
    cell.is_real = lambda marker: True
    cell.set_controller(stall_timeout=STALL_TIMEOUT)
    cell.arm.scene.add_box("part", SIZE, HERE)
    return cell.arm


def finish(cell, picking):
    """The cell must spin meanwhile, to relay the scene and to hear the joint states."""
    cell.wait(lambda: picking.done)
    return picking.result()


def part_of(cell):
    response = cell.call(GetScene, "ik_node/get_scene", GetScene.Request(names=["part/0"]))
    (marker,) = response.obstacles.markers
    return marker


def tool_path(cell):
    judge = Judge.of(cell.description)
    rows = [dict(zip(state.name, state.position, strict=True)) for state in cell.states]
    return np.array([judge.fk([row[name] for name in cell.chain.joint_names]) for row in rows])


def test_the_first_whole_candidates_are_used_with_no_stop_above_the_part(cell, arm):
    arm.scene.add_box("fence", (0.01, 0.1, 0.04), pose(0.495, -0.1, 0.02))  # where a finger opens
    arm.scene.add_box("tray", (0.15, 0.15, 0.02), pose(0.45, 0.1, 0.01))
    places = [pose(2.0), THERE, pose(0.45, 0.1, 0.05)]
    del cell.states[:]
    picking = arm.pick("part", [TOP, ACROSS], frame="part", place=places, wait=False)
    used = finish(cell, picking)
    assert (used.grasp, used.place, picking.progress) == (1, 2, 1.0)
    part = part_of(cell)
    assert part.header.frame_id == "base_link"
    assert matrix(part.pose) == pytest.approx(places[2], abs=1e-3)

    settle(cell)
    heights = tool_path(cell)[:, 2, 3]
    speeds = np.array([np.abs(state.velocity[:6]).max() for state in cell.states])
    low = np.flatnonzero(heights < 0.061)
    on_the_way = slice(np.argmax(speeds > 0.3), low[-1])
    assert speeds[on_the_way][heights[on_the_way] > 0.08].min() > 0.1


def test_each_candidate_gets_its_reason_and_nothing_moves(cell, arm):
    arm.scene.add_box("part", (WIDTH, 0.3, 0.06), HERE)
    arm.scene.add_box("ledge", (0.1, 0.02, 0.01), pose(0.45, -0.24, 0.1))  # over the part's end
    grasps = [pose(2.0), pose(z=-0.03, roll=pi), pose(z=0.06, roll=pi), TOP]
    settle(cell)
    before = cell.positions
    with pytest.raises(NoCandidate) as raised:
        arm.pick("part", grasps, frame="part")
    far, deep, above, under_the_ledge = raised.value.grasps
    assert (far.status, raised.value.status) == (Status.OUT_OF_REACH,) * 2
    assert deep.status is Status.IN_COLLISION
    assert "would not be between the fingers" in above.message
    assert "in lifting the part" in under_the_ledge.message and "ledge" in under_the_ledge.message
    settle(cell)
    assert cell.positions == before and details_of(part_of(cell)).grasp is None


def test_a_missed_grasp_leaves_the_part_where_it_was(cell, arm):
    cell.is_real = lambda marker: marker.ns != "part/0"
    with pytest.raises(GraspMissed):
        finish(cell, arm.pick("part", [TOP], frame="part", wait=False))
    part = part_of(cell)
    assert details_of(part).grasp is None and matrix(part.pose) == pytest.approx(HERE, abs=1e-6)
    assert arm.tool_pose[:3, 3] == pytest.approx((0.45, -0.1, 0.14), abs=1e-3)
    assert arm.gripper().position == pytest.approx(OPEN)


@pytest.mark.slow
def test_a_dropped_part_stops_the_arm_and_leaves_the_scene(cell, arm):
    finish(cell, arm.pick("part", [TOP], frame="part", wait=False))
    assert part_of(cell).header.frame_id == "grasp"
    placing = arm.place("part", [THERE], velocity_scale=0.02, wait=False)
    cell.wait(lambda: placing.progress > 0)
    cell.is_real = lambda marker: marker.ns != "part/0"
    cell.relay()
    with pytest.raises(PartDropped):
        finish(cell, placing)
    assert "part" not in arm.scene.obstacles and arm.tool_pose[1, 3] < 0.05


@pytest.mark.slow
def test_a_part_is_placed_later_on_another_support(cell, arm):
    arm.scene.add_box("shelf", (0.15, 0.15, 0.1), pose(0.45, 0.15, 0.05))
    finish(cell, arm.pick("part", [TOP], frame="part", wait=False))
    with pytest.raises(RequestError, match="'part/0' is held already"):
        arm.pick("part", [TOP], frame="part")
    finish(cell, arm.place("part", [pose(z=0.08)], frame="shelf", wait=False))
    assert matrix(part_of(cell).pose) == pytest.approx(pose(0.45, 0.15, 0.13), abs=1e-3)


@pytest.mark.slow
def test_a_place_that_would_tilt_the_part_is_passed_over(cell, arm):
    finish(cell, arm.pick("part", [TOP], frame="part", max_tilt=0.1, wait=False))
    leaning = pose(0.45, 0.1, 0.1, roll=0.3)
    assert finish(cell, arm.place("part", [leaning, THERE], wait=False)).place == 1


@pytest.mark.slow
def test_anothers_stop_keeps_the_grip_and_is_not_undone(cell, arm):
    cell.set_controller(stall_timeout=3.0)
    picking = arm.pick("part", [TOP], frame="part", wait=False)
    cell.wait(lambda: picking.progress >= 0.5 and cell.positions["finger"] < GRIP + 1e-3)
    cell.spin(1.0)  # the fingers rest on the part, and their goal still runs
    cell.trigger("stop")
    with pytest.raises(MotionError) as raised:
        finish(cell, picking)
    assert raised.value.status is Status.STOPPED
    assert arm.tool_pose[2, 3] == pytest.approx(0.04, abs=1e-3)
    assert part_of(cell).header.frame_id == "grasp"  # it is gripped
    finish(cell, arm.place("part", [THERE], wait=False))


@pytest.mark.slow
def test_a_gripper_that_opens_only_partly_has_let_go_and_the_arm_stays(cell, arm):
    finish(cell, arm.pick("part", [TOP], frame="part", wait=False))
    too_wide = arm.gripper(open=0.06)  # the joint ends at 0.04
    with pytest.raises(MotionError, match=r"has opened to 0\.04"):
        finish(cell, arm.place("part", [THERE], gripper=too_wide, wait=False))
    assert matrix(part_of(cell).pose) == pytest.approx(THERE, abs=1e-3)
    assert arm.tool_pose[2, 3] == pytest.approx(0.04, abs=1e-3)
    arm.move_line(pose(z=-0.1), frame="grasp")


@pytest.mark.slow
def test_a_pause_holds_the_next_step_until_a_resume(cell, arm):
    cell.set_controller(stall_timeout=3.0)
    picking = arm.pick("part", [TOP], frame="part", wait=False)
    cell.wait(lambda: picking.progress >= 0.5 and cell.positions["finger"] < GRIP + 1e-3)
    arm.pause()
    cell.spin(4.0)
    assert not picking.done and arm.tool_pose[2, 3] == pytest.approx(0.04, abs=1e-3)
    arm.resume()
    assert finish(cell, picking).grasp == 0


@pytest.mark.slow
@pytest.mark.parametrize(("progress", "is_held"), [(0.1, False), (0.45, True)])
def test_a_pause_on_the_way_ends_with_the_part_in_its_place(cell, arm, progress, is_held):
    arm.move_to(pose(0.4, 0.2, 0.3, roll=pi))
    picking = arm.pick("part", [TOP], frame="part", place=[THERE], velocity_scale=0.1, wait=False)
    cell.wait(lambda: picking.progress > progress)
    arm.pause()
    cell.spin(0.5)
    paused_at = dict(cell.positions)
    cell.spin(1.5)
    assert not picking.done and cell.positions == pytest.approx(paused_at, abs=1e-4)
    assert (details_of(part_of(cell)).grasp is not None) is is_held
    arm.resume()
    assert finish(cell, picking).place == 0
    assert matrix(part_of(cell).pose) == pytest.approx(THERE, abs=1e-3)


@pytest.mark.slow
def test_a_stop_in_a_pause_ends_the_pick(cell, arm):
    arm.move_to(pose(0.4, 0.2, 0.3, roll=pi))
    picking = arm.pick("part", [TOP], frame="part", velocity_scale=0.05, wait=False)
    cell.wait(lambda: picking.progress > 0.1)
    arm.pause()
    arm.stop()
    with pytest.raises(MotionError) as raised:
        finish(cell, picking)
    assert raised.value.status is Status.STOPPED and details_of(part_of(cell)).grasp is None


@pytest.mark.slow
@pytest.mark.parametrize("by_another", [False, True])
def test_a_stop_halts_fingers_that_close_and_they_open_after_it(by_another):
    with (
        GripperCell(finger_speed=0.01) as cell,
        Arm(cell.namespace, timeout=PATIENCE) as arm,
        ThreadPoolExecutor(1) as pool,
    ):
        gripper = arm.gripper(timeout=PATIENCE)
        gripper.open()
        closing = pool.submit(gripper.close)
        cell.wait(lambda: cell.positions["finger"] < OPEN - 0.004)
        if by_another:
            cell.trigger("stop")
        else:
            arm.stop()
        assert closing.exception(PATIENCE).status is Status.STOPPED
        cell.spin(3.5)  # in which they would have closed
        assert gripper.position > CLOSED + 0.01
        assert gripper.open().position == pytest.approx(OPEN, abs=1e-3)


@pytest.mark.slow
def test_a_dropped_part_from_the_parameters_leaves_the_scene():
    peg = {"shape": "box", "size": list(SIZE), "position": HERE[:3, 3].tolist()}
    node = {f"obstacles.peg.{key}": value for key, value in peg.items()}
    with GripperCell(node=node) as cell, Arm(cell.namespace, timeout=PATIENCE) as arm:
        arm.pick("peg", [TOP], frame="peg")
        arm.gripper().open()
        with pytest.raises(PartDropped):
            arm.place("peg", [THERE])
        assert "peg" not in arm.scene.obstacles


@pytest.mark.slow
def test_a_cancel_brakes_and_starts_no_further_step(cell, arm):
    arm.move_to(pose(0.4, 0.2, 0.3, roll=pi))
    picking = arm.pick("part", [TOP], frame="part", velocity_scale=0.02, wait=False)
    cell.wait(lambda: picking.progress > 0)
    picking.cancel()
    with pytest.raises(MotionError) as raised:
        picking.result(0)
    assert raised.value.status is Status.CANCELED and details_of(part_of(cell)).grasp is None


def test_a_goal_that_never_ends_has_a_timeout(cell, arm):
    arm.scene.add_box("part", [WIDTH] * 3, pose(), frame="grasp", stays=True)
    arm.gripper().open()
    cell.spin(0.3)
    cell.set_controller(stall_timeout=1e6)
    end = arm.gripper(timeout=0.5).close()
    assert end.holding and end.position == pytest.approx(GRIP, abs=1e-4)
    with pytest.raises(MotionError, match=r"within 0\.5 s") as raised:
        arm.gripper(open=0.07, timeout=0.5).open()  # past its limit
    assert raised.value.status is Status.NOT_FOLLOWING


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda arm: arm.pick("prat", [TOP]), "no obstacle 'prat'"),
        (lambda arm: arm.pick("part", []), "at least one pose"),
        (lambda arm: arm.pick("part", [TOP, 2 * TOP]), "grasp 1"),
        (lambda arm: arm.pick("part", [TOP] * 1001), "past the limit of 1,000"),
        (lambda arm: arm.pick("part", [TOP], frame="nowhere"), "nowhere"),
        (lambda arm: arm.pick("part", [TOP], lift=-1), "lift must be above 0"),
        (lambda arm: arm.pick("part", [TOP], approach=100), "in metres"),
        (lambda arm: arm.pick("part", [TOP], aproach=0.1), "no option 'aproach'"),
        (lambda arm: arm.pick("part", [TOP], gripper="hand"), "Arm.gripper"),
        (lambda arm: arm.place("part", [THERE]), "is not held"),
        (lambda arm: arm.gripper().move(40), "must be 0.005 to 0.04"),
        (lambda arm: arm.gripper().close(max_effort=-1), "max_effort"),
        (lambda arm: arm.gripper("no such name"), "no valid name"),
        (lambda arm: arm.gripper("hand", joint="other").close(), "positions are not known"),
    ],
)
def test_bad_input_is_named(cell, call, words):
    if "part" not in cell.arm.scene.obstacles:
        cell.arm.scene.add_box("part", SIZE, HERE)
    with pytest.raises(RequestError, match=words):
        call(cell.arm)


def test_an_empty_request_is_refused(cell):
    response = cell.call(PlanPickPlace, "plan_pick_place", PlanPickPlace.Request())
    assert response.status == Status.INVALID_REQUEST and "neither" in response.message


@pytest.mark.slow
def test_an_absent_gripper_is_named(cell):
    with Arm(cell.namespace, timeout=5) as arm, pytest.raises(NodeTimeout, match="/other_hand"):
        arm.gripper("other_hand")


@pytest.mark.slow
def test_a_joint_of_the_node_is_a_gripper():
    with GripperCell(kind=None) as cell, Arm(cell.namespace, timeout=PATIENCE) as arm:
        gripper = arm.gripper("finger")
        end = gripper.close()
        assert not end.holding and end.position == pytest.approx(CLOSED, abs=1e-4)
        with pytest.raises(RequestError, match="needs a gripper action"):
            gripper.close(max_effort=1)
        arm.scene.add_box("part", SIZE, HERE)
        arm.pick("part", HERE @ TOP, gripper=gripper)
        assert gripper.position == pytest.approx(GRIP, abs=1e-4)


@pytest.mark.slow
def test_a_panda_takes_a_part_from_the_side():
    hand = {
        "gripper_action": "franka_gripper/gripper_action",
        "gripper_joint": "panda_finger_joint1",
        "gripper_open": 0.04,
        "gripper_closed": 0.0,
        "tip_link": "panda_hand_tcp",
    }
    ready = {"initial_positions": [0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785]}
    sim = ready | {"gripper_type": "GripperCommand"}
    with Cell(PANDA, QUICK, sim, hand) as cell, Arm(cell.namespace, timeout=PATIENCE) as arm:
        arm.scene.add_box("shelf", (0.1, 0.6, 0.3), pose(0.65, 0, 0.15))
        arm.scene.add_cylinder("can", 0.025, 0.14, pose(0.65, -0.2, 0.37))
        grasps = [pose(yaw=yaw) @ pose(pitch=pi / 2) for yaw in (pi, 0.0)]
        assert arm.pick("can", grasps, frame="can", max_tilt=0.2).grasp == 1
        assert arm.gripper("franka_gripper").position == pytest.approx(0.025, abs=5e-4)
        arm.place("can", pose(0.65, 0.2, 0.37))
        assert arm.tool_pose[:3, 3] == pytest.approx((0.55, 0.2, 0.37), abs=1e-3)


@pytest.mark.parametrize(
    ("opened", "closed", "position", "holds"),
    [
        (0.0, 0.8, 0.7929, False),  # a Robotiq 2F-85 on its own fingers
        (0.0, 0.8, 0.4, True),
        (0.0, 0.8, 0.0, False),  # it has not moved
        (0.04, 0.0, 0.002, True),  # a part that is thinner than the controller's tolerance
        (0.04, 0.0, -0.002, False),
    ],
)
def test_what_counts_as_holding(opened, closed, position, holds):
    settings = GripperSettings(gripper_open=opened, gripper_closed=closed)
    assert settings.holds(position, closed) is holds
