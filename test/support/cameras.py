"""Depth cameras in a workcell, whose rays MuJoCo casts."""

from collections import Counter

import coal
import numpy as np

from ik_node.collision.shapes.box import Box
from ik_node.collision.shapes.cylinder import Cylinder
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.urdf_shapes import collision_shapes
from ik_node.config.node_settings import NodeSettings
from ik_node.model.robot import description_of
from ik_node.sim.camera import DepthCamera
from ik_node.sim.optics import Optics, looking_at
from support.cluttered import Cluttered
from support.collision_judge import SRDF, CollisionJudge, pose_at
from support.rig import UR_READY
from support.robots import UR5

CLEAN = {"depth_noise": 0.0, "stray_share": 0.0}
FLOOR = {"floor": ((8.0, 8.0, 0.1), pose_at(0, 0, -0.06))}
ABOVE = looking_at((1.2, 0.3, 1.1), (0.4, 0.0, 0.2))


class Camera:
    """`things` are by name: a box's size, or a cylinder's radius and length; and a 4×4 pose."""

    def __init__(self, robot, things, pose=ABOVE, sees_robot=True, seed=0, **optics):
        self.pose = pose
        description = description_of(robot)
        self._tree = description.tree
        shapes = [
            Shape(self._tree.root, T, Box(tuple(size)) if len(size) == 3 else Cylinder(*size))
            for size, T in things.values()
        ]
        if sees_robot:
            shapes += collision_shapes(description)
        self._camera = DepthCamera(Optics(**optics), shapes, description, seed)

    def points(self, positions=None):
        return self._camera.points(self.pose, self._tree.link_poses(positions or {}))

    def update(self, scene, positions=None, name="camera", **options):
        points = self.points(positions)
        scene.update_point_cloud(name, points, self.pose, positions=positions, **options)
        return in_root(points, self.pose)


class Watched(Cluttered):
    """A UR5 beside a rod of 2 cm, which only a camera shows: noisy, and 5 mm off its pose."""

    ROD = (0.01, 0.7), pose_at(0.62, 0.0, 0.35)
    EYE = looking_at((1.5, 0.5, 1.3), (0.35, 0.0, 0.3))
    ERROR = pose_at(0.003, -0.003, 0.0027)

    def __init__(self, rate=10, width=320, height=240, **settings):
        self.nearest_to_rod = np.inf
        self._period = 1 / rate
        self._next_frame = np.inf
        super().__init__(UR5, {}, UR_READY + np.array([1.0, 0, 0, 0, 0, 0]), **settings)
        self.recording = False
        things = FLOOR | {"rod": self.ROD}
        self._camera = Camera(UR5.robot(), things, self.EYE, width=width, height=height)
        size, pose = self.ROD
        self._rod = CollisionJudge(UR5, SRDF[UR5], {"rod": (coal.Cylinder(*size), pose)})
        self._floor = CollisionJudge(UR5, SRDF[UR5], FLOOR)
        self._next_frame = self.now
        self.run(0.3)

    def on_cycle(self, before, reference):
        super().on_cycle(before, reference)
        if self.now >= self._next_frame:
            self._next_frame += self._period
            positions = by_name(self.chain, self.q)
            points = self._camera.points(positions)
            self.scene.update_point_cloud(
                "camera",
                points,
                self.ERROR @ self.EYE,
                positions=positions,
                **NodeSettings().cloud_options(),
            )
            self.nearest_to_rod = min(self.nearest_to_rod, self._rod.distance_to_boxes(self.q))

    def wander(self, rng, seconds):
        """Send random goals well above the floor, and count why they end.

        A goal is blocked *for nothing* if its direct path stays 6 cm from the rod.
        """
        counts = Counter()
        end = self.now + seconds
        while self.now < end:
            target = UR_READY + rng.uniform(-1, 1, 6) * (1.3, 0.3, 0.5, 1, 1, 1)
            path = np.linspace(self.q, target, 50)
            if self.chain.fk(path)[:, 2, 3].min() < 0.15 or self._floor.first_collision(path):
                continue
            goal = self.go(target)
            self.run(0.05)
            self.settle()
            if goal.outcome.ok:
                counts["arrived"] += 1
            elif "camera" in goal.outcome.cause.bodies:
                is_near = min(map(self._rod.distance_to_boxes, path)) < 0.06
                counts["for the rod" if is_near else "for nothing"] += 1
        return counts


def in_root(points, pose):
    """The valid points, N×3 in the root link."""
    points = points.reshape(-1, 3).astype(float)
    return points[np.isfinite(points[:, 0])] @ pose[:3, :3].T + pose[:3, 3]


def by_name(chain, q):
    return dict(zip(chain.joint_names, map(float, q), strict=True))
