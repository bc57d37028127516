"""Point clouds as obstacles. MuJoCo renders them, and SciPy and Pinocchio judge."""

import copy
import itertools

import numpy as np
import pytest
from scipy.spatial import KDTree

from ik_node import RequestError, Solver, Status
from ik_node.collision import Scene
from ik_node.collision.check.sweep import first_contact
from ik_node.collision.scene.scene import clear_maps, editing, state_of
from ik_node.collision.sensing.voxel_map import centres
from ik_node.config.scene_file import save_scene
from ik_node.planning import Planner
from ik_node.sim.optics import looking_at
from support.cameras import ABOVE, CLEAN, FLOOR, Camera, by_name, in_root
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.problems import sampled
from support.rig import UR_READY
from support.robots import PANDA, UR5, random_q

BOX = {"box": ((0.15, 0.15, 0.3), pose_at(0.5, -0.3, 0.15))}
ROD = {"rod": ((0.01, 0.6), pose_at(0.7, 0.0, 0.3))}
TABLE = {"table": ((0.6, 0.8, 0.2), pose_at(0.55, 0.0, 0.0))}


@pytest.fixture(scope="module")
def robot():
    return UR5.robot()


@pytest.fixture(scope="module")
def bare(robot):
    return Scene(robot, SRDF[UR5])


@pytest.fixture
def scene(bare):
    return copy.copy(bare)


def voxels(scene, name="camera"):
    return state_of(scene).world.maps[name].rows


def above_floor(scene):
    places = centres(voxels(scene))
    return places[places[:, 2] > 0.02]


def look(scene, robot, things, **options):
    Camera(robot, things | FLOOR, sees_robot=False, **options).update(scene)


@pytest.mark.parametrize("arm", [UR5, PANDA], ids=str)
def test_the_engine_agrees_with_coal_on_the_voxels_as_boxes(arm):
    scene = Scene(arm.robot(), SRDF[arm])
    Camera(arm.robot(), BOX | ROD, sees_robot=False).update(scene, resolution=0.1)
    rows = voxels(scene)
    boxes = {
        str(i): (np.maximum(row[3:6] - row[:3], 1e-6), pose_at(*centre))
        for i, (row, centre) in enumerate(zip(rows, centres(rows), strict=True))
    }
    judge = CollisionJudge(arm, SRDF[arm], boxes)
    judge.drop_rigid_pairs()
    chain = arm.chain()
    Q = random_q(chain, np.random.default_rng(0), 200)
    free = scene.is_free(chain, Q)
    assert not any(map(judge.collides, Q[free]))
    assert all(judge.within(q, 0.002) or judge.encloses_a_body(q) for q in Q[~free])
    assert sum("camera" in scene.contact(chain, q) for q in Q[~free]) > 3
    blocks = 0
    for a, b in itertools.pairwise(Q[free][:13]):
        path = np.linspace(a, b, 100)
        block = first_contact(scene, chain, path)
        assert bool(first_contact(scene, chain, [a, b])) == bool(block)
        blocks += block is not None and "camera" in block.bodies
        assert judge.first_collision(path[: block.index + 1] if block else path) is None
    assert blocks


def test_every_point_of_a_surface_is_in_a_voxel(scene, robot):
    points = Camera(robot, BOX | ROD, sees_robot=False, width=320, height=240, **CLEAN).update(
        scene
    )
    rows = voxels(scene)
    inside = (rows[:, None, :3] - 1e-6 <= points) & (points <= rows[:, None, 3:6] + 1e-6)
    assert inside.all(axis=2).any(axis=0).mean() > 0.999
    assert (rows[:, 3:6] - rows[:, :3]).max() <= 0.02


def test_solutions_and_plans_avoid_it_and_a_failure_says_where(scene, robot):
    for eye in ((1.2, 0.3, 1.1), (0.0, -1.2, 0.9), (-0.4, 0.5, 1.0)):
        look(scene, robot, BOX, pose=looking_at(eye, (0.5, -0.3, 0.2)))
    chain = UR5.chain()
    solver = Solver(chain, scene=scene)
    down = np.diag([1.0, -1, -1, 1])
    refused = solver.solve(pose_at(0.5, -0.3, 0.29) @ down)
    assert refused.status is Status.IN_COLLISION
    assert refused.cause.bodies[1] == "camera"
    place = refused.message.partition("what 'camera' has seen at (")[2].partition(")")[0]
    assert np.abs(np.array(place.split(","), float) - (0.5, -0.3, 0.15)).max() < 0.17
    nearest = Solver(chain, mode="closest", scene=scene)
    ends = [nearest.solve(pose_at(*p, 0.12) @ down, UR_READY).q for p in ((0.6, 0), (0.25, -0.55))]
    path = Planner(chain, scene).plan(*ends)
    assert len(path.q) > 2
    assert CollisionJudge(UR5, SRDF[UR5], BOX).first_collision(sampled(path.q)) is None


def test_what_has_gone_is_cleared_by_one_frame(scene, robot):
    look(scene, robot, BOX | ROD)
    assert len(above_floor(scene)) > 100
    look(scene, robot, {}, stray_share=0.0)
    assert len(above_floor(scene)) == 0


@pytest.mark.parametrize("how", ["hidden", "out of view", "no measurement"])
def test_what_cannot_be_seen_is_kept(scene, robot, how):
    look(scene, robot, ROD, **CLEAN)
    before = above_floor(scene)
    if how == "hidden":
        look(scene, robot, {"screen": ((0.02, 1.0, 0.9), pose_at(0.9, 0.1, 0.45))})
    elif how == "out of view":
        look(scene, robot, {}, pose=looking_at((0.0, 0.0, 1.0), (-1.0, 0.0, 0.0)))
    else:
        scene.update_point_cloud("camera", [[np.nan] * 3, [0, 0, 0], [np.inf, 0, 0]], ABOVE)
    assert len(before) > 20
    assert KDTree(above_floor(scene)).query(before)[0].max() < 0.005


def test_a_voxel_shrinks_when_a_thin_thing_in_it_has_gone(scene, robot):
    def top(things):
        Camera(robot, things | FLOOR, sees_robot=False, **CLEAN).update(scene, resolution=0.1)
        return voxels(scene)[:, 5].max()

    table = {"table": ((0.6, 0.8, 0.01), pose_at(0.55, 0.0, 0.1))}
    assert top(table | {"peg": ((0.08, 0.08, 0.09), pose_at(0.55, 0.05, 0.15))}) > 0.19
    assert top(table) < 0.11


@pytest.mark.parametrize("distance", [0.6, 1.0, 1.6])
def test_a_rod_that_gives_no_depth_for_a_frame_stays(scene, robot, distance):
    view = looking_at((0.7 + distance, 0.0, 0.5), (0.7, 0.0, 0.3))
    wall = {"wall": ((0.1, 4, 4), pose_at(-0.5, 0, 0))}
    points = Camera(robot, ROD | wall, view, False, width=640, height=480, **CLEAN).points()
    scene.update_point_cloud("camera", points, view)
    before = centres(voxels(scene))
    points[points[..., 2] < distance + 0.3] = np.nan
    scene.update_point_cloud("camera", points, view)
    rod = before[before[:, 0] > 0]
    assert len(rod) > 20
    assert KDTree(centres(voxels(scene))).query(rod)[0].max() < 0.025


@pytest.mark.parametrize("degrees", [75, 80, 85])
@pytest.mark.parametrize("distance", [0.8, 1.5])
def test_a_plate_that_is_seen_at_a_flat_angle_is_kept(scene, robot, degrees, distance):
    angle = np.radians(degrees)
    eye = (0.6 + distance * np.sin(angle), 0.2, 0.3 + distance * np.cos(angle))
    plate = {"plate": ((0.4, 0.4, 0.002), pose_at(0.6, 0, 0.3))}
    camera = Camera(robot, plate, looking_at(eye, (0.6, 0, 0.3)), False, width=640, height=480)
    points = camera.update(scene)
    assert KDTree(centres(voxels(scene))).query(points)[0].max() < 0.04


def test_other_views_keep_what_one_has_seen_of_an_open_box(scene, robot):
    walls = {
        f"{x}, {y}": ((0.4 - 1.95 * abs(x), 0.4 - 1.95 * abs(y), 0.3), pose_at(0.6 + x, y, 0.35))
        for x, y in ((-0.2, 0), (0.2, 0), (0, -0.2), (0, 0.2))
    }
    optics = {"width": 320, "height": 240, "field_of_view": 1.3, **CLEAN}
    eyes = ((-0.5, 0.9, 1.3), (-0.5, -0.9, 1.3), (1.6, 0.4, 1.7))
    views = [Camera(robot, walls, looking_at(eye, (0.5, 0, 0.4)), False, **optics) for eye in eyes]
    points = np.vstack([view.update(scene) for view in views])
    rows = voxels(scene)
    inside = (rows[:, None, :3] - 1e-3 <= points) & (points <= rows[:, None, 3:6] + 1e-3)
    assert inside.all(axis=2).any(axis=0).mean() > 0.995


def test_strays_do_not_gather_in_the_shadow_of_a_rod(scene, robot):
    camera = Camera(robot, ROD | FLOOR, sees_robot=False, width=200, height=150)
    counts = []
    for _ in range(60):
        camera.update(scene)
        counts.append((np.hypot(*(above_floor(scene)[:, :2] - (0.7, 0.0)).T) > 0.025).sum())
    assert np.mean(counts[-10:]) < 1.5 * np.mean(counts[:3]) + 3


def test_a_sparse_wall_behind_a_dense_plate_is_kept(scene):
    def sheet(x, spacing):
        y, z = np.meshgrid(*[np.arange(-0.195, 0.2, spacing)] * 2)
        return np.column_stack([np.full(y.size, x), y.ravel(), z.ravel() + 0.3])

    wall = sheet(0.61, 0.01)
    scene.update_point_cloud("camera", np.vstack([wall, sheet(0.35, 0.002)]), np.eye(4))
    assert KDTree(centres(voxels(scene))).query(wall)[0].max() < 0.03


def test_exemptions_outlast_a_clearing_but_are_not_saved(scene, robot, tmp_path):
    scene.add_box("box", *BOX["box"])
    look(scene, robot, ROD)
    scene.allow_contact("camera", "wrist_3_link")
    clear_maps(scene)
    assert not len(voxels(scene))
    assert state_of(scene).world.allowed
    save_scene(state_of(scene).world, str(tmp_path / "scene.yaml"))
    assert "camera" not in (tmp_path / "scene.yaml").read_text()


def test_lone_points_are_dropped(scene, robot):
    floor = Camera(robot, FLOOR, sees_robot=False).points().reshape(-1, 3)
    rng = np.random.default_rng(0)
    strays = floor[rng.choice(len(floor), 40)] * rng.uniform(0.4, 0.8, (40, 1))
    scene.update_point_cloud("camera", np.vstack([floor, strays]), ABOVE)
    assert len(voxels(scene)) > 1000
    assert len(above_floor(scene)) == 0


def test_a_scan_in_the_root_link_with_one_point_for_each_voxel_is_kept(scene):
    x, y = np.meshgrid(np.arange(0.31, 0.9, 0.02), np.arange(-0.29, 0.3, 0.02))
    scene.update_point_cloud("camera", np.dstack([x, y, np.zeros_like(x)]), np.eye(4))
    assert len(voxels(scene)) >= x.size - 4  # its corners may look like strays


def test_the_robot_a_held_part_and_named_obstacles_are_left_out(scene, robot):
    chain = UR5.chain()
    positions = by_name(chain, UR_READY)
    part = (0.05, 0.05, 0.1), chain.fk(UR_READY) @ pose_at(0, 0, 0.06)
    scene.add_box("box", *BOX["box"])
    scene.add_box("part", *part)
    scene.attach("part", chain.tip, positions)
    camera = Camera(robot, FLOOR | BOX | {"part": part}, width=320, height=240, stray_share=0.0)
    miscalibrated = pose_at(0.003, -0.003, 0.003) @ ABOVE
    points = camera.points(positions)
    scene.update_point_cloud("camera", points, miscalibrated, positions=positions)
    assert (in_root(points, ABOVE)[:, 2] > 0.02).sum() > 5000
    assert len(above_floor(scene)) == 0
    scene.update_point_cloud("camera", points, miscalibrated)
    assert scene.contact(chain, UR_READY)  # without the positions, it cannot know the arm


def test_the_arm_does_not_erase_what_it_comes_near(scene, robot):
    chain = UR5.chain()
    rod = {"rod": ((0.01, 0.3), chain.fk(UR_READY) @ pose_at(0, 0, 0.16))}
    look(scene, robot, rod, **CLEAN)
    before = above_floor(scene)
    Camera(robot, FLOOR | rod, **CLEAN).update(scene, by_name(chain, UR_READY))
    assert KDTree(above_floor(scene)).query(before)[0].max() < 0.005


class Picking:
    """A part on a table that only the camera knows, and the tool above it."""

    def __init__(self, scene, robot, things=(), **attach):
        self.scene = scene
        self.chain = UR5.chain()
        part = (0.04, 0.04, 0.08), pose_at(0.5, 0.0, 0.14)
        self.camera = Camera(robot, TABLE | dict(things), sees_robot=False, width=320, height=240)
        Camera(robot, TABLE | {"part": part}, sees_robot=False).update(scene)
        self.grasp = self.at(0.5, 0.0, 0.0)
        assert scene.distance(self.chain, self.grasp)[0] < 0.012
        scene.add_box("part", *part)
        scene.attach("part", self.chain.tip, by_name(self.chain, self.grasp), **attach)

    def at(self, x, y, height):
        target = pose_at(x, y, 0.19 + height) @ np.diag([1.0, -1, -1, 1])
        return Solver(self.chain, mode="closest").solve(target, UR_READY).q

    def blocked(self, x, y, *heights):
        return first_contact(self.scene, self.chain, [self.at(x, y, z) for z in heights])


def test_a_part_is_lifted_from_a_seen_table_and_set_down_on_it(scene, robot):
    rod = {"rod": ((0.2, 0.02, 0.02), pose_at(0.5, -0.2, 0.2))}
    pick = Picking(scene, robot, rod)
    assert scene.contact(pick.chain, pick.grasp) is None
    assert not pick.blocked(0.5, 0.0, 0.0, 0.02, 0.05, 0.1)
    for _ in range(10):
        pick.camera.update(scene)
    assert not pick.blocked(0.55, 0.15, 0.1, 0.05, 0.02, 0.0)
    assert pick.blocked(0.55, 0.15, 0.05, 0.0, -0.015).bodies == ("part", "camera")
    assert pick.blocked(0.5, -0.2, 0.15, 0.13, 0.11)  # a rod is nothing to set it down on


@pytest.mark.parametrize("supports", [(), ["camera"]])
def test_a_part_that_was_not_picked_from_it_needs_it_named_as_a_support(scene, robot, supports):
    pick = Picking(scene, robot)
    high = by_name(pick.chain, pick.at(0.5, 0.0, 0.2))
    scene.detach("part", high)
    scene.attach("part", pick.chain.tip, high, supports=supports)
    pick.camera.update(scene)
    assert bool(pick.blocked(0.55, 0.15, 0.1, 0.05, 0.0)) == (not supports)


def test_it_is_an_obstacle_by_name(scene, robot):
    chain = UR5.chain()
    look(scene, robot, {"box": ((0.1,) * 3, chain.fk(UR_READY))})
    assert scene.obstacles == ("camera",)
    while bodies := scene.contact(chain, UR_READY):
        assert scene.distance(chain, UR_READY)[0] < 0.0012
        scene.allow_contact(*bodies)
    with pytest.raises(RequestError, match="'camera' is a point cloud"):
        scene.add_box("camera", *BOX["box"])
    with pytest.raises(RequestError, match="'camera' is a point cloud"):
        scene.attach("camera", chain.tip, {})
    assert len(voxels(copy.deepcopy(scene))) == len(voxels(scene))
    scene.remove("camera")
    assert scene.obstacles == ()
    assert not state_of(scene).world.allowed


def test_a_frame_during_an_edit_is_not_lost(scene, robot):
    with editing(scene):
        scene.add_box("box", *BOX["box"])
        look(scene, robot, BOX | ROD, **CLEAN)
    assert scene.obstacles == ("box", "camera")
    assert np.abs(above_floor(scene)[:, :2] - (0.7, 0.0)).max() < 0.02


SPARSE = np.random.default_rng(0).uniform(-0.8, 0.8, (500, 3))
SOLID = np.random.default_rng(0).uniform(-0.5, 0.5, (600_000, 3))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"points": 1000 * SPARSE}, "millimetres"),
        ({"points": 100 * SPARSE}, "centimetres"),
        ({"points": SPARSE, "pose": np.eye(4)}, "too far apart"),
        ({"points": np.ones((5, 4))}, "N×3"),
        ({"points": [[1, 2, 3], [1]]}, "N×3"),
        ({"points": np.broadcast_to(np.ones(3), (10**7 + 1, 3))}, "the limit is 10,000,000"),
        ({"points": SOLID, "pose": np.eye(4), "name": "b", "resolution": 0.002}, "524,288 voxels"),
        ({"resolution": 0.01}, "remove it before"),
        ({"resolution": 1e-4, "name": "b"}, "from 0.002"),
        ({"clearance": -1}, "clearance"),
        ({"pose": np.zeros((4, 4))}, "pose"),
        ({"positions": {"knee": 0.0}}, "knee"),
        ({"name": "box"}, "another obstacle"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_and_the_map_stays(scene, robot, change, words):
    scene.add_box("box", *BOX["box"])
    look(scene, robot, ROD)
    before = state_of(scene)
    with pytest.raises(RequestError, match=words):
        scene.update_point_cloud(**{"name": "camera", "points": SPARSE[:1], "pose": ABOVE} | change)
    assert state_of(scene) is before
