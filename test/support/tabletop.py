"""Goals above a table, for an arm with only a description and a tip. Pinocchio judges the moves."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise
from xml.etree import ElementTree

import coal
import numpy as np
import pinocchio as pin
from scipy.optimize import least_squares

from ik_node import Robot, Status
from ik_node.collision import Scene
from ik_node.model.resources import resolve
from ik_node.model.robot import description_of
from support.collision_judge import CollisionJudge
from support.makers import MAKERS
from support.rig import Rig
from support.robots import Arm

STEP = 0.01  # rad between the postures that are judged
CLEAR = 0.003  # m; the node's margin must not be all that a solution lacks

UR5E_WITH_GRIPPER = """<robot xmlns:xacro="http://wiki.ros.org/xacro" name="ur5e">
  <xacro:arg name="name" default="ur5e"/>
  <xacro:arg name="ur_type" default="ur5e"/>
  <xacro:arg name="safety_limits" default="true"/>
  <xacro:include filename="$(find ur_description)/urdf/ur.urdf.xacro"/>
  <xacro:include filename="$(find robotiq_description)/urdf/ur_to_robotiq_adapter.urdf.xacro"/>
  <xacro:include filename="$(find robotiq_description)/urdf/robotiq_2f_85_macro.urdf.xacro"/>
  <xacro:ur_to_robotiq prefix="" parent="tool0" child="mount"/>
  <xacro:robotiq_gripper name="gripper" prefix="" parent="mount" include_ros2_control="false">
    <origin/>
  </xacro:robotiq_gripper>
</robot>"""


@dataclass(frozen=True)
class Tabletop:
    arm: Arm
    ready: tuple[float, ...]
    heights: tuple[float, float]  # m, of the tip
    radii: tuple[float, float]  # m, from the base's axis


def makers_arms(folder):
    """From the makers' files, with `ROS_PACKAGE_PATH` set to IK_NODE_MAKERS."""
    (folder / "ur5e.xacro").write_text(UR5E_WITH_GRIPPER)
    ur5e = plain(folder / "ur5e.xacro", folder, "tool0")
    fr3 = plain(MAKERS / "franka_description/robots/fr3/fr3.urdf.xacro", folder, "fr3_hand_tcp")
    so101 = MAKERS / "SO-ARM100/Simulation/SO101/so101_new_calib.urdf"
    return {
        "UR5e with a Robotiq 2F-85": Tabletop(
            ur5e, (0, -1.57, 1.57, -1.57, -1.57, 0), (0.19, 0.55), (0.25, 0.8)
        ),
        "FR3 with its hand": Tabletop(
            fr3, (0, -0.79, 0, -2.36, 0, 1.57, 0.79), (0.05, 0.45), (0.25, 0.75)
        ),
        "SO-101": Tabletop(
            plain(so101, folder, "gripper_frame_link"), (0, 0, 0, 1.0, 0), (0.03, 0.2), (0.1, 0.35)
        ),
    }


def plain(path, folder, tip, mappings=None):
    """A copy that Pinocchio can read: with its xacro expanded, and whole paths for its meshes."""
    robot = Robot.from_urdf(path, mappings=mappings)
    description = description_of(robot)
    root = ElementTree.fromstring(re.sub(r"<\?xml.*?\?>", "", description.text).strip())
    for link in root.findall("link"):
        for visual in link.findall("visual"):
            link.remove(visual)
    for mesh in root.iter("mesh"):
        mesh.set("filename", str(resolve(mesh.get("filename"), description.path)))
    ElementTree.ElementTree(root).write(folder / f"{tip}.urdf")
    return Arm(robot.name, folder / f"{tip}.urdf", robot.link_names[0], tip)


class TabletopJudge(CollisionJudge):
    def __init__(self, table):
        super().__init__(table.arm)
        self.table = table
        pairs = list(self.geometry.collisionPairs)
        # Such as the links of a gripper, which the arm does not move against each other.
        for pair in [(pairs[i].first, pairs[i].second) for i in self._near(table.ready)]:
            self.geometry.removeCollisionPair(pin.CollisionPair(*pair))
        self.results = self.geometry.createData()
        self.lower, self.upper = np.array(list(map(self._limits, table.arm.chain().joint_names))).T

    def _near(self, q):
        for request in self.results.collisionRequests:
            request.security_margin = CLEAR
        return self.touching(q)

    def _limits(self, name):
        joint = ElementTree.parse(self.table.arm.path).find(f"joint[@name='{name}']")
        soft = getattr(joint.find("safety_controller"), "attrib", {})
        lower, upper = (float(joint.find("limit").get(end)) for end in ("lower", "upper"))
        lower = max(lower, float(soft.get("soft_lower_limit", lower)))
        return lower, min(upper, float(soft.get("soft_upper_limit", upper)))

    def jacobian(self, q):
        frame = pin.ReferenceFrame.LOCAL_WORLD_ALIGNED
        full = self.configuration(q)
        J = pin.computeFrameJacobian(self.model, self.data, full, self._frames[1], frame)
        return J[:, [joint.idx_v for joint in self._joints]]

    def goal(self, rng):
        """A reachable pose within 120° of straight ahead, whose z axis is within 45° of down."""
        while True:
            T = self.fk(rng.uniform(self.lower, self.upper))
            x, y, z = T[:3, 3]
            (low, high) = self.table.heights
            (near, far) = self.table.radii
            above = low < z < high and near < math.hypot(x, y) < far
            if above and abs(math.atan2(y, x)) < 2.1 and T[2, 2] < -math.cos(math.pi / 4):
                return T

    def changes_branch(self, path):
        """Whether these close postures cross a singularity. An end on one is on both its sides."""
        least = [self._least_singular_value(q) for q in (self.table.ready, *path)]
        regular = np.flatnonzero(np.array(least[1:]) > 0.02 * least[0])
        inner = path[regular[0] : regular[-1] + 1] if len(regular) else []
        return any(self._singular_between(a, b) for a, b in pairwise(inner))

    def _least_singular_value(self, q):
        return np.linalg.svd(self.jacobian(q), compute_uv=False)[-1]

    def _singular_between(self, a, b):
        """Whether the Jacobian turns inside out, however closely one looks."""
        J_a = self.jacobian(a)
        J_b = self.jacobian(b)
        if np.linalg.det(J_a.T @ J_b if len(a) <= 6 else J_a @ J_b.T) > 0:
            return False
        middle = (a + b) / 2
        halves = [(a, middle), (middle, b)]
        return np.abs(b - a).max() < 1e-4 or any(self._singular_between(*half) for half in halves)

    def touches_floor(self, q):
        state = (self.model, self.data, self.geometry, self.results)
        pin.updateGeometryPlacements(*state, self.configuration(q))
        floor = coal.Box(9, 9, 1)
        below = coal.Transform3s(np.eye(3), np.array([0, 0, -0.5]))
        for body, T in zip(self.geometry.geometryObjects, self.results.oMg, strict=True):
            pose = coal.Transform3s(T.rotation, T.translation)
            result = coal.CollisionResult()
            request = coal.CollisionRequest()
            if body.parentJoint and coal.collide(
                body.geometry, pose, floor, below, request, result
            ):
                return True
        return False

    def free_solutions(self, target, start, rng, tries=60):
        """Those that SciPy finds within half a turn of the start, in every joint."""
        lower = np.maximum(self.lower, start - math.pi)
        upper = np.minimum(self.upper, start + math.pi)

        def error(q):
            return pin.log6(pin.SE3(np.linalg.inv(target) @ self.fk(q))).vector

        for seed in rng.uniform(lower, upper, (tries, len(start))):
            found = least_squares(error, seed, bounds=(lower, upper), max_nfev=60)
            if found.cost < 1e-13 and not self.within(found.x, CLEAR):
                yield found.x


def spaced(postures):
    """At most STEP apart in every joint, and not many more than that needs."""
    travel = np.append(0, np.abs(np.diff(postures, axis=0)).max(axis=1).cumsum())
    marks = np.linspace(0, travel[-1], 2 + int(travel[-1] / STEP))
    return np.array([np.interp(marks, travel, joint) for joint in np.transpose(postures)]).T


@dataclass
class Tally:
    arrived: int = 0
    refused: int = 0
    collided: int = 0
    past_a_limit: int = 0
    on_a_limit: int = 0
    changed_branch: int = 0
    changed_needlessly: int = 0
    changed_in_silence: int = 0
    refused_needlessly: int = 0
    touched_floor: int = 0


def simulated(table):
    """A function that moves to a pose, and returns the status, the message and the postures."""
    rig = Rig(table.arm, table.ready, scene=Scene, velocity_scale=1.0)

    def move(target):
        rig.trace.clear()
        rig.commands.clear()
        start = rig.q
        goal = rig.go(target)
        rig.settle()
        assert rig.violations == []
        return goal.outcome.status, goal.outcome.message, [start, *(q for _, q in rig.trace)]

    return move


def tally_goals(table, count, seed, move):
    judge = TabletopJudge(table)
    rng = np.random.default_rng(seed)
    tally = Tally()
    for target in [judge.goal(rng) for _ in range(count)]:
        status, message, postures = move(target)
        start = postures[0]
        end = postures[-1]
        others = judge.free_solutions(target, start, rng)
        if status != Status.OK:
            tally.refused += 1
            tally.refused_needlessly += status != Status.PATH_BLOCKED and any(map(len, others))
            continue
        path = spaced(postures)
        tally.arrived += bool(max(judge.errors(end, target)) < 1e-3)
        tally.collided += judge.first_collision(path) is not None
        tally.past_a_limit += bool((path < judge.lower).any() or (path > judge.upper).any())
        tally.on_a_limit += bool(np.minimum(end - judge.lower, judge.upper - end).min() < 1e-4)
        tally.touched_floor += any(map(judge.touches_floor, [*path[::3], end]))
        if judge.changes_branch(path):
            tally.changed_branch += 1
            tally.changed_in_silence += "branch" not in message
            ways = (spaced([start, q]) for q in others)
            tally.changed_needlessly += not all(map(judge.changes_branch, ways))
    return tally
