"""coal's verdict on the engine: no contact may be called free, and nothing 2 mm clear blocked."""

from collections import Counter

import coal
import numpy as np

from ik_node.collision import Scene
from ik_node.model.poses import pose_from_rpy
from support.collision_judge import CollisionJudge
from support.robots import random_q
from support.shaped import as_arrays, bin_triangles, box_triangles

CLEAR = 0.002  # m
HELD = (0.04, 0.06, 0.2)


class RandomCell:
    """An arm among plates, wires, balls, boxes and meshes, with a part in its hand if `holds`."""

    def __init__(self, arm, srdf, seed, obstacles=8, holds=False):
        self.rng = np.random.default_rng(seed)
        self.chain = arm.chain()
        self.scene = Scene(arm.robot(), srdf)
        self._reach = np.abs(self.chain.fk(random_q(self.chain, self.rng, 100))[:, :3, 3]).max()
        kinds = (self._plate, self._wire, self._ball, self._box, self._bin, self._block)
        shapes = {f"it {i}": kinds[(seed + i) % len(kinds)](f"it {i}") for i in range(obstacles)}
        self.judge = CollisionJudge(arm, srdf, shapes, self.chain.joint_names)
        self.judge.drop_rigid_pairs()
        if holds:
            self._hold(arm)

    def verdicts(self, count):
        """How many random configurations are free, blocked, and either of them wrongly."""
        Q = random_q(self.chain, self.rng, count)
        counts = Counter()
        for q, is_free in zip(Q, self.scene.is_free(self.chain, Q), strict=True):
            counts["free" if is_free else "blocked"] += 1
            collides = self.judge.collides(q)
            if is_free and collides:
                counts["wrongly free"] += 1
            elif not (is_free or collides or self.judge.within(q, CLEAR)):
                counts["inside a mesh" if self.judge.encloses_a_body(q) else "wrongly blocked"] += 1
        return counts

    def _pose(self):
        direction = self.rng.normal(size=3)
        place = direction / np.linalg.norm(direction) * self.rng.uniform(0.6, 1.1) * self._reach
        return pose_from_rpy(place, self.rng.uniform(-3, 3, 3))

    def _plate(self, name):
        return self._box(name, (0.5, 0.4, 1e-4))

    def _box(self, name, size=None):
        size = size or tuple(self.rng.uniform(0.02, 0.3, 3))
        self.scene.add_box(name, size, T := self._pose())
        return size, T

    def _wire(self, name):
        radius = self.rng.choice([0.0005, 0.05])
        self.scene.add_cylinder(name, radius, 0.6, T := self._pose())
        return coal.Cylinder(radius, 0.6), T

    def _ball(self, name):
        self.scene.add_sphere(name, 0.08, T := self._pose())
        return coal.Sphere(0.08), T

    def _bin(self, name):
        return self._mesh(name, bin_triangles("sheet"))

    def _block(self, name):
        """A closed, concave mesh, which is thick enough for a finger to be inside it."""
        legs = ((0, 0, 0), (0.3, 0.15, 0.15)), ((0, 0.16, 0), (0.15, 0.3, 0.15))
        return self._mesh(name, box_triangles(*legs))

    def _mesh(self, name, triangles):
        vertices, faces = as_arrays(triangles)
        self.scene.add_mesh(name, (vertices, faces), T := self._pose())
        mesh = coal.BVHModelOBBRSS()
        mesh.beginModel(len(faces), len(vertices))
        mesh.addVertices(np.array(vertices, float))
        mesh.addTriangles(np.array(faces))
        mesh.endModel()
        return mesh, T

    def _hold(self, arm):
        """The judge checks the part against everything that the arm moves it against."""
        T_tip_part = pose_from_rpy((0, 0, 0.2), (0.2, 0.1, 0))
        self.scene.add_box("part", HELD, T_tip_part, link=arm.tip)
        self.judge.hold(HELD, T_tip_part)
        self.judge.drop_rigid_pairs()
