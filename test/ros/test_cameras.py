"""Two cameras through the real node: a fixed one, and one on the wrist."""

import time

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2

from ik_node import Status
from ik_node.msg import MotionState
from support.camera_cell import FAR, CameraCell, patch
from support.ros import stamped


@pytest.fixture(scope="module")
def shared():
    with CameraCell(["fixed", "wrist"], point_cloud_timeout=3.0, obstacle_wait=60.0) as cell:
        yield cell


@pytest.fixture
def cell(shared):
    shared.frames = {"fixed": (FAR, "base_link"), "wrist": (FAR, "tool0")}
    shared.age = 0.0
    assert shared.trigger("clear_point_clouds").success
    shared.wait_until_ready()
    return shared


def occupied(cell, around):
    """Gives the voxels near a place. Elsewhere, a frame of the last test may have come late."""
    heard = cell.listen(PointCloud2, "ik_node/occupied", 1)

    def voxels():
        points = np.frombuffer(heard[-1].data if heard else b"", "<f4").reshape(-1, 3)
        return points[np.linalg.norm(points - around, axis=1) < 0.3]

    return voxels


def test_a_goal_brakes_for_what_appears_and_goes_on_when_that_has_gone(cell):
    target = cell.chain.fk(cell.q + np.array([0.8, 0, 0, 0, 0, 0]))
    cell.scale(0.1)  # so that no load makes the frame come too late
    handle = cell.send_goal(target=stamped(target))
    cell.wait_for(MotionState.MOVING)
    cell.frames["fixed"] = patch(target[:3, 3]), "base_link"
    cell.wait(lambda: "what 'fixed' has seen at" in cell.statuses[-1].message)
    assert list(cell.statuses[-1].bodies)[1] == "fixed"
    cell.scale(1)
    cell.frames["fixed"] = 3 * patch(target[:3, 3], side=0.14), "base_link"
    result = cell.result(handle.get_result_async()).result
    assert result.status == Status.OK
    assert result.message.startswith("arrived; limited by")


def test_a_camera_on_the_wrist_counts_where_it_was_at_its_stamp(cell):
    place = (cell.pose @ (0, 0, 0.2, 1))[:3]
    seen = occupied(cell, place)
    stamp = cell.states[-1].header.stamp
    assert cell.set("ik_node", point_cloud_timeout=60.0).successful
    turned = cell.chain.fk(cell.q - np.array([0.3, 0, 0, 0, 0, 0]))
    assert cell.move_to(target=stamped(turned)).result.success
    cell.wait(lambda: cell.send_frame("wrist", patch((0, 0, 0.2)), "tool0", stamp) or len(seen()))
    assert cell.set("ik_node", point_cloud_timeout=3.0).successful
    assert seen().mean(axis=0) == pytest.approx(place, abs=0.01)


def test_clearing_stops_a_motion(cell):
    target = cell.chain.fk(cell.q - np.array([0, 0, 0, 0, 0, 2.0]))
    handle = cell.send_goal(target=stamped(target), velocity_scale=0.01)
    cell.wait_for(MotionState.MOVING)
    assert cell.trigger("clear_point_clouds").success
    result = cell.result(handle.get_result_async()).result
    assert (result.status, result.message) == (Status.STOPPED, "the point clouds were cleared")


def test_frames_of_megabytes_arrive(cell):
    seen = occupied(cell, (-0.5, 0, 0.3))
    cell.frames["fixed"] = np.tile(patch((-0.5, 0, 0.3)), (60, 1)), "base_link"
    assert len(cell.wait(lambda: seen().tolist())) >= 25


def test_a_silent_camera_halts_the_arm_and_nothing_starts(cell):
    target = cell.chain.fk(cell.q + np.array([0, 0, 0, 0, 0, 2.0]))
    handle = cell.send_goal(target=stamped(target), velocity_scale=0.01)
    cell.wait_for(MotionState.MOVING)
    del cell.frames["wrist"]
    for result in (
        cell.result(handle.get_result_async()).result,
        cell.move_to(target=stamped(target)).result,
    ):
        assert result.status == Status.NOT_READY
        assert "no usable point cloud on 'wrist'" in result.message
    assert cell.solve(target).success


@pytest.mark.parametrize(
    ("scale", "frame", "age", "words"),
    [
        (1000, "base_link", 0, "millimetres"),
        (1, "elsewhere", 0, "'elsewhere'"),
        (np.nan, "base_link", 0, "no measurement"),
        (1, "", 0, "no frame_id"),
        (1, "base_link", 100, "s old"),
    ],
)
def test_a_bad_frame_is_named_and_the_map_stays(cell, scale, frame, age, words):
    seen = occupied(cell, (-0.5, 0, 0.3))
    wall = patch((-0.5, 0, 0.3))
    cell.frames["fixed"] = wall, "base_link"
    cell.wait(lambda: len(seen()))
    before = len(seen())
    cell.frames["fixed"] = scale * 2 * wall, frame
    cell.age = age
    cell.wait(lambda: words in cell.statuses[-1].message)
    assert "is ignored" in cell.statuses[-1].message
    since = time.monotonic()
    cell.wait(lambda: time.monotonic() > since + 0.3)
    assert len(seen()) == before
