"""Independent collision checks, by Pinocchio."""

import itertools

import coal
import numpy as np
import pinocchio as pin

from support.judge import Judge
from support.robots import EXAMPLES, PANDA, UR5

SRDF = {
    PANDA: EXAMPLES / "panda_description/srdf/panda.srdf",
    UR5: EXAMPLES / "ur_description/srdf/ur5.srdf",
}


def pose_at(x, y, z):
    T = np.eye(4)
    T[:3, 3] = x, y, z
    return T


def _is_inside(mesh, point):
    vertices = np.array(mesh.vertices()) - point
    if not ((vertices.min(axis=0) < 0) & (vertices.max(axis=0) > 0)).all():
        return False
    faces = [[mesh.tri_indices(i)[k] for k in range(3)] for i in range(mesh.num_tris)]
    a, b, c = (vertices / np.linalg.norm(vertices, axis=1, keepdims=True))[np.transpose(faces)]
    angles = np.arctan2((a * np.cross(b, c)).sum(axis=1), 1 + (a * b + b * c + c * a).sum(axis=1))
    return abs(angles.sum()) > 1.8 * np.pi  # 2π inside, 0 outside, and less than that in a bin


class CollisionJudge(Judge):
    """An arm against itself and boxes, given as {name: (size, 4×4 pose in the root link)}.

    Every pair counts but those that the SRDF (a path) disables or, without one, those that a
    single joint connects. Joints off the chain are at zero. A coal shape may stand for a size.
    """

    def __init__(self, arm, srdf=None, boxes=None, joint_names=None):
        super().__init__(arm.path, arm.base, arm.tip, joint_names or arm.chain().joint_names)
        packages = [str(EXAMPLES.parents[1]), str(arm.path.parent)]
        self.geometry = pin.buildGeomFromUrdf(
            self.model, str(arm.path), pin.COLLISION, package_dirs=packages
        )
        self.geometry.addAllCollisionPairs()
        joints = [body.parentJoint for body in self.geometry.geometryObjects]
        if srdf:
            pin.removeCollisionPairs(self.model, self.geometry, str(srdf))
        else:
            for a, b in itertools.permutations(range(len(joints)), 2):
                if self.model.parents[joints[a]] == joints[b]:
                    self.geometry.removeCollisionPair(pin.CollisionPair(a, b))
        self._parts = len(joints)
        for name, (size, pose) in (boxes or {}).items():
            shape = size if isinstance(size, coal.CollisionGeometry) else coal.Box(*size)
            box = pin.GeometryObject(name, 0, 0, pin.SE3(np.array(pose)), shape)
            index = self.geometry.addGeometryObject(box)
            for part in np.flatnonzero(joints):
                self.geometry.addCollisionPair(pin.CollisionPair(int(part), index))
        self.results = self.geometry.createData()

    def hold(self, size, T_tip_part):
        """A box on the tip, which must touch nothing but the tip's own body."""
        frame = self.model.frames[self._frames[1]]
        placement = frame.placement * pin.SE3(T_tip_part)
        part = pin.GeometryObject("part", frame.parentJoint, 0, placement, coal.Box(*size))
        others = [body.parentJoint != frame.parentJoint for body in self.geometry.geometryObjects]
        index = self.geometry.addGeometryObject(part)
        for other in np.flatnonzero(others):
            self.geometry.addCollisionPair(pin.CollisionPair(int(other), index))
        self.results = self.geometry.createData()

    def drop_rigid_pairs(self):
        """Those that the chain does not move against each other, such as a gripper's."""
        own = {joint.id for joint in self._joints}

        def carrier(body):
            joint = self.geometry.geometryObjects[body].parentJoint
            while joint and joint not in own:
                joint = self.model.parents[joint]
            return joint

        for a, b in [(pair.first, pair.second) for pair in self.geometry.collisionPairs]:
            if carrier(a) == carrier(b):
                self.geometry.removeCollisionPair(pin.CollisionPair(a, b))
        self.results = self.geometry.createData()

    def encloses_a_body(self, q):
        """Whether a body lies inside a mesh, which coal takes for hollow. By the winding number."""
        state = (self.model, self.data, self.geometry, self.results)
        pin.updateGeometryPlacements(*state, self.configuration(q))
        shapes = [body.geometry for body in self.geometry.geometryObjects]
        for pair in self.geometry.collisionPairs:
            for outer, inner in itertools.permutations((pair.first, pair.second)):
                if isinstance(shapes[outer], coal.BVHModelBase):
                    is_mesh = isinstance(shapes[inner], coal.BVHModelBase)
                    point = self.results.oMg[inner].act(
                        shapes[inner].vertex(0) if is_mesh else np.zeros(3)
                    )
                    if _is_inside(shapes[outer], self.results.oMg[outer].actInv(point)):
                        return True
        return False

    def collides(self, q):
        state = (self.model, self.data, self.geometry, self.results)
        return pin.computeCollisions(*state, self.configuration(q), True)

    def touching(self, q):
        """The numbers of the pairs that collide."""
        state = (self.model, self.data, self.geometry, self.results)
        pin.computeCollisions(*state, self.configuration(q), False)
        return {i for i, each in enumerate(self.results.collisionResults) if each.isCollision()}

    def within(self, q, distance):
        """Whether any pair is closer than this."""
        for request in self.results.collisionRequests:
            request.security_margin = distance
        near = self.collides(q)
        for request in self.results.collisionRequests:
            request.security_margin = 0.0
        return near

    def moving_meshes(self, q):
        """The vertices and the pose of each link's mesh that a joint moves, by its number."""
        state = (self.model, self.data, self.geometry, self.results)
        pin.updateGeometryPlacements(*state, self.configuration(q))
        return {
            i: (body.geometry.vertices(), self.results.oMg[i].homogeneous)
            for i, body in enumerate(self.geometry.geometryObjects)
            if body.parentJoint
        }

    def distance_to_boxes(self, q):
        state = (self.model, self.data, self.geometry, self.results)
        pin.updateGeometryPlacements(*state, self.configuration(q))
        return min(
            pin.computeDistance(self.geometry, self.results, i).min_distance
            for i, pair in enumerate(self.geometry.collisionPairs)
            if pair.second >= self._parts
        )

    def first_collision(self, path):
        """The index of the first row that collides, or None."""
        return next((i for i, q in enumerate(path) if self.collides(q)), None)
